"""What NLINV and the forward sweep share: a series of images, each refined from the one before."""

from weakref import WeakValueDictionary

import numpy as np

from stream_recon._numerics.coil_maps import normalise
from stream_recon._presets import ChainRecipe
from stream_recon._scan import Record
from stream_recon._solver.operators import Operators, Term
from stream_recon._solver.refine import local_change, refine

_FRAMES_WITHOUT_MEMORY = 3  # their change is the image appearing, not motion
_maps_in_use: WeakValueDictionary[tuple[int, bytes], np.ndarray] = WeakValueDictionary()


class Chain:
    def __init__(self, recipe: ChainRecipe, discrepancy: bool, image: np.ndarray) -> None:
        self._recipe, self._discrepancy = recipe, discrepancy
        self.image, self.age = image, 0
        self.change = self._memory = np.zeros(image.shape, np.float32)

    def advance(self, term: Term, maps: np.ndarray, expected: np.ndarray, noise: float) -> None:
        """expected: what the last image would look like in this frame."""
        recipe = self._recipe
        prior, extra_gain = recipe.damping * expected, recipe.first_gain * recipe.settling**self.age
        self.image = refine(
            term, maps, prior, self._memory, noise, recipe.refine, extra_gain, self._discrepancy
        )
        self.change = local_change(self.image - prior, recipe.refine.reach_px)
        if self.age >= _FRAMES_WITHOUT_MEMORY:
            self._memory = recipe.fading * self._memory + (1 - recipe.fading) * self.change
        self.age += 1

    def rescale(self, factor: float) -> None:
        if factor != 1:
            self.image, self._memory = factor * self.image, factor**2 * self._memory


class UnitMaps:
    """A record's coil maps with a root sum of squares of 1.

    They seldom differ from the last, or from those of another stage in this process.
    """

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self._coils = self._maps = np.empty(0)

    def of(self, coils: np.ndarray) -> np.ndarray:
        if not np.array_equal(coils, self._coils):
            key = self._operators.matrix, coils.tobytes()
            if (maps := _maps_in_use.get(key)) is None:
                maps = _maps_in_use[key] = normalise(self._operators.basis.expand(coils))
            self._coils, self._maps = coils.copy(), maps
        return self._maps


def noise_of(record: Record) -> float:
    return float(record["noise"][0])
