"""Each departure from the paper, undone one at a time, and what that does to the images."""

from dataclasses import replace
from typing import Any

import numpy as np

from stream_recon import reconstruct
from stream_recon._presets import RECIPES, Recipe
from stream_recon._settings import Preset

_STEPS = ("scheme.nlinv.refine", "scheme.forward.refine", "scheme.backward")


def _in_every_step(**values: float) -> dict[str, float]:
    return {f"{step}.{name}": value for step in _STEPS for name, value in values.items()}


# (preset, method): the scans, and for each change the constants that it sets.
DEPARTURES: dict[tuple[Preset, str], tuple[list[str], dict[str, dict[str, Any]]]] = {
    ("realtime", "ame"): (
        ["tubes, 1.0 Hz", "tongue", "heart"],
        {
            "10 virtual coils": {"operators.virtual_coils": 10},
            "The paper's gridding kernel": {
                "operators.oversampling": 1.5,
                "operators.kernel_width": 6,
                "operators.kernel_beta": 13.8551,
            },
            "Ramp capped at 1": {"operators.ramp_cap": 1.0},
            "The same gain everywhere": _in_every_step(streaks=100.0, floor=10.0, smoothing=0.0),
            "No denoising": _in_every_step(smoothing=0.0),
            "Every step length measured": _in_every_step(least_curvature=0.0),
            "Coil step in every frame": {"scheme.coil_period": 1},
            "No backward sweep": {"scheme.trust": 0.0},
            "No motion within a frame": {"scheme.motion_order": 0},
            "Flow at full resolution": {"flow.warps": (3, 3, 3, 3)},
            "Flow with lambda 0.02": {"flow.smoothness": 0.02},
            "Flow with mu 1": {"flow.artefact_smoothness": 1.0},
            "No flow": {"flow.warps": (0,)},
        },
    ),
    ("paper", "nlinv"): (
        ["tongue"],
        {
            "6 Newton steps of up to 10 iterations": {
                "scheme.steps": 6,
                "scheme.iterations": 10,
                "scheme.reduction": 0.5,
            },
            "An undamped prior": {"scheme.damping": 1.0},
        },
    ),
}


def reconstruct_with(
    constants: dict[str, Any], samples: np.ndarray, trajectory: np.ndarray, **settings: Any
) -> np.ndarray:
    """constants: new values for the preset's recipe, by dotted name."""
    preset = settings["preset"]
    usual: Recipe = RECIPES[preset]
    try:
        for name, value in constants.items():
            RECIPES[preset] = _replaced(RECIPES[preset], name, value)
        return reconstruct(samples, trajectory, **settings)
    finally:
        RECIPES[preset] = usual


def _replaced(recipe: Any, name: str, value: Any) -> Any:
    first, _, rest = name.partition(".")
    return replace(
        recipe, **{first: _replaced(getattr(recipe, first), rest, value) if rest else value}
    )
