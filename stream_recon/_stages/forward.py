"""AME's forward sweep, in the recursive presets: each frame from its own and all earlier spokes."""

from typing import TYPE_CHECKING

from stream_recon._presets import RecursiveRecipe
from stream_recon._stages.contract import Declaration, Declared, Setup, Stage
from stream_recon._stages.nlinv import PROBLEM

if TYPE_CHECKING:
    from stream_recon._estimators.calming import Calming

READS: Declared = {
    **PROBLEM,
    "index": "int64",
    "is_hurried": "bool",
    "shows_now": "bool",
    "flows_here": "float32 flows_here 2 side side",
}
_WRITES: Declared = {
    "filtered": "complex64 side side",  # the image
    "expected": "complex64 side side",  # the last one, deformed to this frame
    "change": "float32 side side",  # the local energy of their difference
}
_FOR_A_ROUGH_REFIT: Declared = {"gradient": "complex64 side side"}  # at the prior
_FOR_A_REFIT: Declared = {"steadied": "float32 blocks points 16"}  # samples, as if in mid-frame
_LIVE: Declared = {"now": "float32 matrix matrix"}


def writes(setup: Setup) -> Declared:
    """For the backward sweep."""
    scheme = setup.recipe.scheme
    assert isinstance(scheme, RecursiveRecipe)
    return {**_WRITES, **(_FOR_A_ROUGH_REFIT if scheme.is_rough else _FOR_A_REFIT)}


def declare(setup: Setup) -> Declaration | None:
    if not setup.has_sweeps:
        return None
    fields = writes(setup) if setup.is_stored else {**writes(setup), **_LIVE}
    return Declaration("forward", READS, fields, build_first, cost=1.0)


def build_first(setup: Setup, *_: object) -> Stage:
    """That of the first pass, whose images can be shown at once."""
    from stream_recon._estimators.now import Now
    from stream_recon._solver.operators import Operators

    if setup.is_stored:
        return build(setup)
    recipe = setup.recipe
    return Now(
        build(setup),
        Operators(setup.shape, recipe.operators),
        calming(setup),
        recipe.final_smoothing,
    )


def calming(setup: Setup) -> "Calming":
    from stream_recon._estimators.calming import Calming

    scheme, has_past = setup.recipe.scheme, setup.settings.window[0] < 0
    assert isinstance(scheme, RecursiveRecipe)
    return Calming(scheme.steadiness * has_past, scheme.gain.reach_px)


def build(setup: Setup) -> Stage:
    from stream_recon._estimators.forward import ForwardSweep
    from stream_recon._solver.operators import Operators

    recipe, settings = setup.recipe, setup.settings
    assert isinstance(recipe.scheme, RecursiveRecipe)
    operators = Operators(setup.shape, recipe.operators)
    return ForwardSweep(
        operators, recipe.scheme, settings.window[0] < 0, settings.stop == "discrepancy"
    )
