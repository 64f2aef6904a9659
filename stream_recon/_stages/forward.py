"""AME's forward sweep, in the recursive presets: each frame from its own and all earlier spokes."""

from stream_recon._presets import RecursiveRecipe
from stream_recon._stages.contract import Declaration, Declared, Setup, Stage
from stream_recon._stages.nlinv import PROBLEM

READS: Declared = {**PROBLEM, "index": "int64", "flows_here": "float32 flows_here 2 side side"}
WRITES: Declared = {
    "filtered": "complex64 side side",  # the image
    "expected": "complex64 side side",  # the last one, deformed to this frame
    "change": "float32 side side",  # the local energy of their difference
    "steadied": "float32 blocks points 16",  # the samples without the motion within the frame
}


def declare(setup: Setup) -> Declaration | None:
    if setup.settings.method != "ame" or not isinstance(setup.recipe.scheme, RecursiveRecipe):
        return None
    return Declaration("forward", READS, WRITES, build, cost=0.86)


def build(setup: Setup, *_: object) -> Stage:
    from stream_recon._estimators.forward import ForwardSweep
    from stream_recon._solver.operators import Operators

    recipe, settings = setup.recipe, setup.settings
    assert isinstance(recipe.scheme, RecursiveRecipe)
    operators = Operators(setup.shape, recipe.operators)
    return ForwardSweep(
        operators, recipe.scheme, settings.window[0] < 0, settings.stop == "discrepancy"
    )
