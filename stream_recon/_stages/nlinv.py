"""NLINV: the first estimate of each frame, and its coil maps, from its own spokes alone."""

from collections.abc import Sequence

import numpy as np

from stream_recon._numerics.coil_maps import root_sum_of_squares
from stream_recon._preparation.preparer import Preparer
from stream_recon._presets import NewtonRecipe, RecursiveRecipe
from stream_recon._scan import Record
from stream_recon._solver.gauss_newton import irgnm
from stream_recon._solver.operators import Operators, Term
from stream_recon._solver.refine import local_change, refine, refine_coils
from stream_recon._stages.chain import Chain, UnitMaps, noise_of

_SETTLING_FRAMES = 8  # until then, the coils take a step in every frame
_SIGNAL_REACH_PX = 3.0
_COIL_INERTIA = 0.05
_RESTART_RATIO = 4.0  # of the unexplained part of the data to its usual size
_RESTART_EXCESS = 0.02


class JointChain:
    """The paper's method. Each frame's image and coils are the next one's start and prior."""

    def __init__(self, operators: Operators, recipe: NewtonRecipe, discrepancy: bool) -> None:
        self._operators, self._recipe, self._discrepancy = operators, recipe, discrepancy
        self._previous: tuple[np.ndarray, np.ndarray] | None = None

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
        return *self.solve([term], 0), False


class AlternatingChain:
    """Starts as the paper's method does. Then image and coils take their steps in turn.

    When the coils suddenly explain the data badly, as after moving the slice, it starts again.
    """

    def __init__(self, operators: Operators, recipe: RecursiveRecipe, discrepancy: bool) -> None:
        self._operators, self._recipe, self._discrepancy = operators, recipe, discrepancy
        self._maps = UnitMaps(operators)
        self._chain: Chain | None = None
        self._coils = operators.first_guess()[1]
        self._scale = self._usually_unexplained = 1.0

    def step(self, term: Term, record: Record) -> tuple[np.ndarray, np.ndarray, bool]:
        """The image, the coils that it was fitted with, and whether it starts a new series."""
        if not term.samples.any():
            self._chain = None
            return 0 * self._operators.first_guess()[0], self._coils, True
        chain, scale = self._chain or self._start(term, record), float(record["scale"])
        chain.rescale(scale / self._scale if chain.age else 1)
        self._chain, self._scale, coils = chain, scale, self._coils
        chain.advance(term, self._maps.of(coils), chain.image, noise_of(record))
        if chain.age <= _SETTLING_FRAMES or chain.age % self._recipe.coil_period == 0:
            inertia = _COIL_INERTIA / (1 + 30 * 0.6**chain.age)
            self._coils, unexplained = refine_coils(
                term, self._operators.basis, chain.image, coils, inertia, steps=1
            )
            # A start fits its own frame unusually well, so the frame after it sets the level.
            usual = self._usually_unexplained if chain.age > 2 else unexplained
            if unexplained > _RESTART_RATIO * usual + _RESTART_EXCESS:
                self._chain = None
                return self.step(term, record)
            self._usually_unexplained = usual + (unexplained - usual) / min(chain.age, 4)
        return chain.image, coils, chain.age == 1

    def _start(self, term: Term, record: Record) -> Chain:
        joint = JointChain(self._operators, self._recipe.start, discrepancy=False)
        image, self._coils = joint.solve([term], 0)
        for _ in range(2):  # the maps' shading has moved into the image
            self._coils, _ = refine_coils(term, self._operators.basis, image, self._coils, 1e-5, 3)
        signal, maps = local_change(image, _SIGNAL_REACH_PX), self._maps.of(self._coils)
        image = refine(term, maps, 0 * image, signal, noise_of(record), self._recipe.first)
        return Chain(self._recipe.nlinv, self._discrepancy, image)


class NlinvStage:
    def __init__(
        self, preparer: Preparer, operators: Operators, chain: JointChain | AlternatingChain
    ) -> None:
        self._preparer, self._operators, self._chain = preparer, operators, chain

    def step(self, record: Record, earlier: Sequence[Record]) -> Record:
        fields = self._preparer.step(record)
        image, coils, is_start = self._chain.step(self._operators.term(fields), fields)
        return {
            **fields,
            "estimate": image,
            "coils": coils,
            "is_start": np.array(is_start),
            "nlinv": self._operators.pixels(image, float(fields["scale"])),
        }
