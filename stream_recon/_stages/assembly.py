"""Builds the stages that a `Pipeline` describes. Importing this compiles or loads every kernel."""

from dataclasses import replace

import numpy as np

from stream_recon import _kernel_cache
from stream_recon._pipeline import Pipeline, Stage
from stream_recon._preparation.preparer import Preparer
from stream_recon._presets import NewtonRecipe, RecursiveRecipe
from stream_recon._scan import Record
from stream_recon._solver.operators import Operators
from stream_recon._stages.ame import AmeStage, WindowPass, WindowSolver
from stream_recon._stages.backward import BackwardSweep
from stream_recon._stages.flow import FlowStage
from stream_recon._stages.forward import ForwardStage
from stream_recon._stages.joint import JointWindow
from stream_recon._stages.nlinv import AlternatingChain, JointChain, NlinvStage
from stream_recon._stages.whole_scan import WholeScan

_kernel_cache.mark_complete()


def build(pipeline: Pipeline, name: str, noise: np.ndarray | None, resume: Record | None) -> Stage:
    recipe, settings = pipeline.recipe, pipeline.settings
    scheme, discrepancy = recipe.scheme, settings.stop == "discrepancy"
    if name == "flow":
        return FlowStage(recipe.flow, *pipeline.flow_counts)
    operators = Operators(pipeline.shape, recipe.operators)
    if name == "forward" and isinstance(scheme, RecursiveRecipe):
        return ForwardStage(operators, scheme, settings.window[0] < 0, discrepancy)
    preparer = Preparer(pipeline.shape, recipe.operators, noise, _known_eddy(pipeline, resume))
    if isinstance(scheme, NewtonRecipe):
        return NlinvStage(preparer, operators, JointChain(operators, scheme, discrepancy))
    return NlinvStage(preparer, operators, AlternatingChain(operators, scheme, discrepancy))


def build_last(pipeline: Pipeline) -> AmeStage:
    """The first pass's earlier stages are the pipeline's own. Further passes bring theirs."""
    recipe, settings = pipeline.recipe, pipeline.settings
    scheme, discrepancy = recipe.scheme, settings.stop == "discrepancy"
    operators = Operators(pipeline.shape, recipe.operators)
    if series := pipeline.series:
        series = replace(series, rounds=series.rounds * settings._pass_count)
        fine = Operators(
            pipeline.shape, replace(recipe.operators, ramp_cap=series.ramp_cap), series.zoom
        )
        return AmeStage(operators, [WholeScan(fine, series, discrepancy)])
    passes = []
    for n in range(settings._pass_count):
        before: list[tuple[Stage, int]] = []
        if n:
            flow = FlowStage(recipe.flow, *pipeline.flow_counts, corrects=True)
            before.append((flow, max(pipeline.flow_counts)))
            before += [
                (build(pipeline, each.name, None, None), 0) for each in pipeline.stages[2:-1]
            ]
        solver: WindowSolver
        if isinstance(scheme, NewtonRecipe):
            solver = JointWindow(operators, scheme, discrepancy)
        else:
            solver = BackwardSweep(operators, scheme, discrepancy)
        passes.append(WindowPass(before, solver, settings.window))
    return AmeStage(operators, passes)


def _known_eddy(pipeline: Pipeline, resume: Record | None) -> np.ndarray | None:
    given = pipeline.settings.gradient_delay
    if given != "auto":
        return np.zeros(5) if given == "off" else np.r_[given, 0.0, 0.0]
    return resume["eddy"].copy() if resume is not None and resume["eddy"].any() else None
