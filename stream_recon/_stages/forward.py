"""AME's forward sweep: each frame from its own spokes and, through the flow, all earlier ones."""

from collections.abc import Sequence

from stream_recon._numerics.warp import warp
from stream_recon._presets import RecursiveRecipe
from stream_recon._scan import Record
from stream_recon._solver.operators import Operators
from stream_recon._stages.chain import Chain, UnitMaps, noise_of
from stream_recon._stages.within_frame import steadied


class ForwardStage:
    """Leaves `filtered`, the image; `expected`, the last one deformed to this frame; `change`,
    the local energy of their difference; and `steadied`, the samples that it was fitted to."""

    def __init__(
        self, operators: Operators, recipe: RecursiveRecipe, use_past: bool, discrepancy: bool
    ) -> None:
        self._operators, self._recipe = operators, recipe
        self._use_past, self._discrepancy = use_past, discrepancy
        self._maps = UnitMaps(operators)
        self._chain: Chain | None = None
        self._index, self._scale = 0, 1.0

    def step(self, record: Record, earlier: Sequence[Record]) -> Record:
        recipe, flow = self._recipe, record["flows_here"][0]
        index, scale = int(record["index"]), float(record["scale"])
        term, maps = self._operators.term(record), self._maps.of(record["coils"])
        if self._chain is None or record["is_start"]:
            expected = prior = record["estimate"]
            self._chain = Chain(recipe.forward, self._discrepancy, prior)
        else:
            self._chain.rescale(scale / self._scale)
            expected = warp(self._chain.image, flow, recipe.cubic_slope)
            prior = expected if self._use_past else record["estimate"]
            velocity = flow / (index - self._index)
            term = steadied(term, len(record["present"]), maps, prior, velocity, recipe)
        self._chain.advance(term, maps, prior, noise_of(record))
        self._index, self._scale = index, scale
        return {
            "filtered": self._chain.image,
            "expected": expected,
            "change": self._chain.change,
            "steadied": term.samples,
        }
