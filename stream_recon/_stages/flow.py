"""The flows between each frame's estimate and those of the frames before it."""

from collections.abc import Sequence

import numpy as np

from stream_recon._numerics.flow import estimate_flow
from stream_recon._presets import FlowRecipe
from stream_recon._scan import Record

_BRIGHTEST = 0.999  # the quantile of the pixels that is scaled to 1


class FlowStage:
    """`flows_here[n]` deforms the record n + 1 places back into this one, and `flows_back[n]` this
    one into that. Where there is no such record, the flow is zero."""

    def __init__(self, recipe: FlowRecipe, flows_here: int, flows_back: int) -> None:
        self._recipe, self._flows_here, self._flows_back = recipe, flows_here, flows_back

    def step(self, record: Record, earlier: Sequence[Record]) -> Record:
        own = np.abs(record["estimate"])
        here = np.zeros((self._flows_here, 2, *own.shape), np.float32)
        back = np.zeros((self._flows_back, 2, *own.shape), np.float32)
        brightest = np.partition(own, rank := int(_BRIGHTEST * own.size), axis=None)[rank]
        if brightest > 0 and not record["is_start"]:
            own /= brightest
            for n, other in enumerate(reversed(earlier)):
                image = np.abs(other["estimate"])
                image *= np.float32(record["scale"] / other["scale"] / brightest)
                if n < len(here):
                    here[n] = estimate_flow(image, own, self._recipe)
                if n < len(back):
                    back[n] = estimate_flow(own, image, self._recipe)
        return {"flows_here": here, "flows_back": back}
