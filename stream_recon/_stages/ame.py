"""Holds each frame back until its later neighbours are in, and finishes its image."""

from dataclasses import replace
from typing import TYPE_CHECKING

from stream_recon._presets import NewtonRecipe, RecursiveRecipe, SeriesRecipe
from stream_recon._stages import flow, forward
from stream_recon._stages.contract import Declaration, Declared, LastStage, Setup
from stream_recon._stages.nlinv import PROBLEM

if TYPE_CHECKING:
    from stream_recon._estimators.passes import Pass

READS: Declared = {
    **PROBLEM,
    **flow.WRITES,
    "index": "int64",
    "is_hurried": "bool",
    "mixing": "complex64 coils virtual_coils",
    "eddy": "float64 5",
}
WRITES: Declared = {
    "image": "float32 matrix matrix",
    "motion": "float32 2 matrix matrix",  # pixels along x and y moved since the frame before
    "eddy": "float64 5",
}
WRITES_IN_FULL: Declared = {
    **WRITES,
    "phase": "float32 matrix matrix",
    "coils": "float32 blocks terms terms 16",
    "mixing": "complex64 coils virtual_coils",
}

_MOST_LACK = 3


def declare(setup: Setup) -> Declaration | None:
    if setup.ends_with_nlinv:
        return None
    has_sweep, passes = setup.has_sweeps, setup.settings.passes
    return Declaration(
        "ame",
        {**READS, **forward.writes(setup)} if has_sweep else READS,
        WRITES_IN_FULL if setup.is_full else WRITES,
        build,
        cost=0.6 + 1.9 * (passes - 1) if has_sweep and not _series(setup) else 5 * passes,
        is_last=True,
    )


def build(setup: Setup, *_: object) -> LastStage:
    from stream_recon._estimators.finishing import Finishing
    from stream_recon._solver.operators import Operators

    passes = _passes(setup) if setup.is_ame else []
    operators = Operators(setup.shape, setup.recipe.operators)
    return Finishing(operators, passes, setup.recipe.final_smoothing, setup.is_full)


def _series(setup: Setup) -> SeriesRecipe | None:
    """How to solve for many frames at once, where that is wanted."""
    scheme, (first, last) = setup.recipe.scheme, setup.settings.window
    applies = setup.is_stored and setup.settings.method == "ame" and first < 0 < last
    if not (applies and isinstance(scheme, RecursiveRecipe) and (series := scheme.series)):
        return None
    # With too few spokes the flow would follow streaks, and so keep them in the images.
    spokes = setup.shape.spokes_per_frame * setup.sizes["virtual_coils"] ** 0.5
    lack = min(max(series.enough_spokes * setup.shape.matrix / spokes, 1), _MOST_LACK)
    smoothness, least_px = lack * series.flow.smoothness, lack * series.flow.least_px
    wary_flow = replace(series.flow, smoothness=smoothness, least_px=least_px)
    return replace(series, temporal=lack * series.temporal, flow=wary_flow)


def _passes(setup: Setup) -> "list[Pass]":
    """The first pass's flow and forward sweep are stages. Further passes bring their own."""
    from stream_recon._estimators.backward import BackwardSweep
    from stream_recon._estimators.joint import JointWindow
    from stream_recon._estimators.passes import WindowPass
    from stream_recon._estimators.whole_scan import WholeScan
    from stream_recon._solver.operators import Operators

    recipe, settings = setup.recipe, setup.settings
    scheme, discrepancy = recipe.scheme, settings.stop == "discrepancy"
    if series := _series(setup):
        fine = Operators(
            setup.shape, replace(recipe.operators, ramp_cap=series.ramp_cap), series.zoom
        )
        return [
            WholeScan(fine, replace(series, rounds=series.rounds * settings.passes), discrepancy)
        ]
    operators, passes = Operators(setup.shape, recipe.operators), []
    is_now = settings.method == "ame-now"
    window = (settings.window[0], 0) if is_now else settings.window
    for n in range(1 if is_now else settings.passes):
        before = [(flow.build(setup, corrects=True), flow.history(setup))] if n else []
        if isinstance(scheme, NewtonRecipe):
            passes.append(WindowPass(before, JointWindow(operators, scheme, discrepancy), window))
        else:
            before += [(forward.build(setup), 0)] if n else []
            sweep = BackwardSweep(
                operators, scheme, forward.calming(setup), window[0] < 0, discrepancy
            )
            passes.append(WindowPass(before, sweep, window))
    return [*passes]
