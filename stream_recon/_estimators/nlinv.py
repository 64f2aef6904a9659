"""NLINV: the first estimate of each frame, and its coil maps, from its own spokes alone."""

from collections.abc import Sequence

import numpy as np

from stream_recon._acquisition.placement import has_jumped
from stream_recon._acquisition.scan import Record
from stream_recon._estimators.shared import DAMPING, UnitMaps, noise_of, shown
from stream_recon._numerics.coil_maps import root_sum_of_squares
from stream_recon._preparation.preparer import Preparer
from stream_recon._presets import START, NewtonRecipe, RecursiveRecipe
from stream_recon._solver.gauss_newton import irgnm
from stream_recon._solver.operators import Operators, Term
from stream_recon._solver.refine import local_energy, refine, refine_coils

_COIL_PERIODS = ((8, 1), (39, 3), (np.inf, 8))  # up to each age, the frames between the coils' steps
_FIRST_IMAGE_STEPS = 3
_COIL_INERTIA = 0.05
_RESTART_RATIO = 4.0  # of the unexplained part of the data to its usual size
_RESTART_EXCESS = 0.02


class JointChain:
    """The paper's method. Each frame's image and coils are the next one's start and prior."""

    def __init__(self, operators: Operators, recipe: NewtonRecipe, discrepancy: bool) -> None:
        self._operators, self._recipe, self._discrepancy = operators, recipe, discrepancy
        self._previous: tuple[np.ndarray, np.ndarray] | None = None
        self._has_forgotten = False

    def solve(self, terms: Sequence[Term], own: int) -> tuple[np.ndarray, np.ndarray]:
        """The image times the coils' root sum of squares, and the coils, of terms[own]."""
        ones, no_coils = self._operators.first_guess()
        if not terms[own].samples.any():
            return 0 * ones, no_coils
        basis, previous = self._operators.basis, self._previous
        previous = previous or (ones * terms[own].support, no_coils)
        image, coils = irgnm(terms, basis, previous, self._recipe, self._discrepancy)
        self._previous = image, coils[own]
        return image * root_sum_of_squares(basis.expand(coils[own])), coils[own]

    def step(self, term: Term, record: Record) -> tuple[np.ndarray, np.ndarray, bool]:
        is_start, self._has_forgotten = self._has_forgotten, False
        return *self.solve([term], 0), is_start

    def forget(self) -> None:
        self._previous, self._has_forgotten = None, True


class AlternatingChain:
    """Starts as the paper's method does. Then image and coils take their steps in turn.

    When the coils suddenly explain the data badly, as after moving the slice, it starts again.
    """

    def __init__(self, operators: Operators, recipe: RecursiveRecipe, discrepancy: bool) -> None:
        self._operators, self._recipe, self._discrepancy = operators, recipe, discrepancy
        self._maps = UnitMaps(operators)
        self._image, self._coils = operators.first_guess()
        self._age = 0  # frames since the start
        self._scale = self._usually_unexplained = 1.0

    def step(self, term: Term, record: Record) -> tuple[np.ndarray, np.ndarray, bool]:
        """The image, the coils that it was fitted with, and whether it starts a new series."""
        if not term.samples.any():
            self._age = 0
            return np.zeros_like(self._image), self._coils, True
        recipe, scale, noise = self._recipe, float(record["scale"]), noise_of(record)
        if self._age:
            prior, maps = self._image * (DAMPING * scale / self._scale), self._maps.of(self._coils)
            self._image = refine(
                term, maps, prior, noise, recipe.nlinv, recipe.gain, discrepancy=self._discrepancy
            )
        else:
            self._start(term, noise)
        self._age, self._scale, coils = self._age + 1, scale, self._coils
        is_due = self._age % next(period for age, period in _COIL_PERIODS if self._age <= age) == 0
        if is_due and not self._coils_follow(term):
            self._age = 0
            return self.step(term, record)
        return self._image, coils, self._age == 1

    def forget(self) -> None:
        self._age = 0

    def _coils_follow(self, term: Term) -> bool:
        """Takes a step on the coils, and says whether the old ones explained the data as usual."""
        inertia = _COIL_INERTIA / (1 + 30 * 0.6**self._age)
        self._coils, unexplained = refine_coils(
            term, self._operators.basis, self._image, self._coils, inertia, steps=1
        )
        # A start fits its own frame unusually well, so the frame after it sets the level.
        usual = self._usually_unexplained if self._age > 2 else unexplained
        self._usually_unexplained = usual + (unexplained - usual) / min(self._age, 4)
        return unexplained <= _RESTART_RATIO * usual + _RESTART_EXCESS

    def _start(self, term: Term, noise: float) -> None:
        image, self._coils = JointChain(self._operators, START, False).solve([term], 0)
        for _ in range(2):  # the maps' shading has moved into the image
            self._coils, _ = refine_coils(term, self._operators.basis, image, self._coils, 1e-5, 3)
        # That image has streaks, but it shows where there is signal.
        gains, maps = self._recipe.gain, self._maps.of(self._coils)
        self._image = np.zeros_like(image)
        for _ in range(_FIRST_IMAGE_STEPS):
            signal = local_energy(image, gains.reach_px)
            image = self._image = refine(
                term, maps, self._image, noise, self._recipe.first, gains, signal
            )


class Nlinv:
    def __init__(
        self,
        preparer: Preparer,
        operators: Operators,
        chain: JointChain | AlternatingChain,
        smoothing: float,
    ) -> None:
        self._preparer, self._operators, self._chain = preparer, operators, chain
        self._smoothing = smoothing
        self._placement = np.zeros((3, 3), np.float32)

    def step(self, record: Record, earlier: Sequence[Record]) -> Record:
        if has_jumped(self._placement, record["placement"]):
            self._chain.forget()
        self._placement = record["placement"].copy()
        prepared = self._preparer.step(record)
        image, coils, is_start = self._chain.step(self._operators.term(prepared), prepared)
        fields = {**prepared, "estimate": image, "coils": coils, "is_start": np.array(is_start)}
        return {**fields, "nlinv": shown(self._operators, fields, self._smoothing)[0]}
