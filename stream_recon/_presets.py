"""The presets: every constant of the solver, the operators and the stages. docs/method.md says
what each does, and how it was chosen."""

from dataclasses import dataclass, replace

from stream_recon._settings import Preset


@dataclass(frozen=True)
class OperatorRecipe:
    virtual_coils: int
    oversampling: float  # of the FFT grid, over the modelled area
    kernel_width: int
    kernel_beta: float
    ramp_cap: float  # of the density weights, in cycles per field of view. 0 for no weights.
    convolution: bool  # whether the normal operator convolves with the point-spread function


@dataclass(frozen=True)
class NewtonRecipe:
    """The iteratively regularised Gauss-Newton method, for data with a norm of 100."""

    steps: int
    alpha: float  # in the first step
    reduction: float  # the paper's q
    iterations: int  # the most conjugate gradients in a step
    tolerance: float  # of the gradient's norm, relative to the first
    damping: float = 1.0  # of the previous frame, as the prior
    coil_alpha: float = 1.0  # the coils' alpha over the image's: the square of the paper's a
    precondition: bool = False  # whether the coils' finer terms converge as fast as the coarse


@dataclass(frozen=True)
class RefineRecipe:
    """Reweighted Gauss-Newton steps on the image alone. `refine` has the formulas."""

    rounds: int
    iterations: int
    least_curvature: float  # assumed in the last iteration. 0 measures it, for one more operator.
    alpha: float
    probe: float  # how much of the gradient counts as change
    reach_px: float  # over which change is averaged
    streaks: float  # their level, as a part of the largest change
    floor: float  # the gain where nothing changes
    smoothing: float  # the weight of total variation, in levels of noise and streaks
    smoothing_gain: float  # the gain at which it has half of that weight
    sparsity: float  # the weight of |image|, relative to that of total variation
    phase: float  # likewise, of the distance from the positive real axis
    denoising: int  # iterations
    memory: float  # how much change in other frames counts


@dataclass(frozen=True)
class ChainRecipe:
    """Refines each frame from the one before."""

    refine: RefineRecipe
    damping: float
    fading: float  # of the memory of change, in each frame
    first_gain: float  # added in the first frame after a start
    settling: float  # how that addition fades in each frame


@dataclass(frozen=True)
class FlowRecipe:
    """For images whose brightest parts are about 1."""

    smoothness: float  # the paper's lambda
    artefact_smoothness: float  # the paper's mu. Infinity leaves the artefact field out.
    warps: tuple[int, ...]  # for each level of the pyramid, finest first
    iterations: int  # after each warp
    step: float  # the primal step, in pixels. The dual step follows from it.
    blur_px: float  # of the images, before all else
    least_px: float  # smaller motion counts as none


@dataclass(frozen=True)
class RecursiveRecipe:
    """Earlier frames enter through a warped prior, and later ones through a backward sweep."""

    start: NewtonRecipe
    first: RefineRecipe  # the first image again, from zero, where the start found signal
    nlinv: ChainRecipe
    coil_period: int  # frames from one step on the coils to the next, once they have settled
    forward: ChainRecipe
    backward: RefineRecipe
    trust: float  # the most of a later frame's change that is carried back
    distrust: float  # how fast that falls where the flow explains the later frame badly
    calm: float  # the change, in noise variances, below which the flow explains everything
    motion_order: int  # of the Taylor series for the motion within a frame
    cubic_slope: float


@dataclass(frozen=True)
class Recipe:
    operators: OperatorRecipe
    flow: FlowRecipe
    scheme: NewtonRecipe | RecursiveRecipe


_FORWARD = RefineRecipe(
    rounds=1,
    iterations=2,
    least_curvature=0.7,
    alpha=0.8,
    probe=0.9,
    reach_px=2.4,
    streaks=0.03,
    floor=0.05,
    smoothing=1.2,
    smoothing_gain=30,
    sparsity=0.1,
    phase=3.2,
    denoising=2,
    memory=0.5,
)
_NLINV = replace(
    _FORWARD,
    alpha=2.2,
    probe=1.1,
    floor=0.2,
    smoothing=1.5,
    smoothing_gain=48,
    phase=2.0,
    denoising=1,
    memory=0.37,
)
_BACKWARD = replace(
    _FORWARD,
    iterations=1,
    least_curvature=1.0,
    alpha=2.5,
    probe=0.95,
    reach_px=2.0,
    streaks=0.05,
    floor=0.03,
    smoothing=0.6,
    phase=1.25,
    denoising=1,
    memory=1.6,
)
_FIRST = replace(
    _BACKWARD,
    rounds=3,
    iterations=4,
    least_curvature=0.0,
    alpha=0.4,
    probe=0.0,
    floor=0.2,
    smoothing=0.4,
    smoothing_gain=0.01,
    phase=2.0,
    denoising=3,
    memory=1.0,
)
_RECURSIVE = RecursiveRecipe(
    start=NewtonRecipe(5, 1.0, 0.3, 4, 0.0, coil_alpha=0.01, precondition=True),
    first=_FIRST,
    nlinv=ChainRecipe(_NLINV, damping=0.997, fading=0.5, first_gain=10, settling=0.7),
    coil_period=3,
    forward=ChainRecipe(_FORWARD, damping=0.999, fading=0.5, first_gain=10, settling=0.7),
    backward=_BACKWARD,
    trust=0.94,
    distrust=0.31,
    calm=0.01,
    motion_order=1,
    cubic_slope=-0.7,
)
_REALTIME = Recipe(
    OperatorRecipe(8, 8 / 7, 4, 7.9, ramp_cap=2.0, convolution=False),
    FlowRecipe(0.06, 6.0, (0, 3, 2, 2), 16, step=0.0625, blur_px=1.05, least_px=0.05),
    _RECURSIVE,
)
_THOROUGH = replace(_FORWARD, rounds=3, iterations=4, alpha=0.3, least_curvature=0.0, denoising=6)
_BEST = Recipe(
    replace(_REALTIME.operators, virtual_coils=16, ramp_cap=1.5),
    FlowRecipe(0.055, 6.0, (3, 4, 3, 3), 30, step=0.0625, blur_px=0.8, least_px=0.05),
    replace(
        _RECURSIVE,
        nlinv=replace(_RECURSIVE.nlinv, refine=replace(_THOROUGH, rounds=2, iterations=3)),
        coil_period=1,
        forward=replace(_RECURSIVE.forward, refine=_THOROUGH),
        backward=replace(_BACKWARD, rounds=2, iterations=3, least_curvature=0.0, denoising=6),
        motion_order=2,
    ),
)
_PAPER = Recipe(
    OperatorRecipe(10, 1.5, 6, 13.8551, ramp_cap=0.0, convolution=True),
    FlowRecipe(0.06, 1.0, (3, 3, 3, 3), 30, step=0.1, blur_px=0.7, least_px=0.0),
    NewtonRecipe(4, 1.0, 1 / 3, 5, 0.1, damping=0.97),
)
RECIPES: dict[Preset, Recipe] = {"realtime": _REALTIME, "paper": _PAPER, "best": _BEST}

COIL_TERMS = 24
SOBOLEV_B = 220 / 128**2  # for k in cycles per field of view
SOBOLEV_M = 32
DATA_NORM = 100.0


def modelled_side(matrix: int) -> int:
    """Bodies reach beyond the field of view, so the model does too."""
    return 4 * -(-matrix * 21 // 64)
