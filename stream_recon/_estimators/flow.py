"""The flows between each frame's estimate and those of the frames before it."""

from collections.abc import Sequence

import numpy as np

from stream_recon._acquisition.scan import Record
from stream_recon._numerics.flow import estimate_flow, magnitudes
from stream_recon._presets import FlowRecipe, hurried_flow


class Flows:
    """`flows_here[n]` deforms the record n + 1 places back into this one, and `flows_back[n]` this
    one into that. Where there is no such record, the flow is zero.

    corrects: whether to start from the flows that the record has already.
    """

    def __init__(
        self, recipe: FlowRecipe, flows_here: int, flows_back: int, corrects: bool = False
    ) -> None:
        self._corrects = corrects
        self._recipe, self._flows_here, self._flows_back = recipe, flows_here, flows_back

    def step(self, record: Record, earlier: Sequence[Record]) -> Record:
        here = np.zeros((self._flows_here, 2, *record["estimate"].shape), np.float32)
        back = np.zeros((self._flows_back, 2, *record["estimate"].shape), np.float32)
        recipe = hurried_flow(self._recipe, int(record["haste"]))
        for n, other in enumerate([] if record["is_start"] else reversed(earlier)):
            image, own = magnitudes(other["estimate"], record["estimate"])
            if record["scale"] != other["scale"]:
                image *= float(record["scale"] / other["scale"])
            if n < len(here):
                # After a pass of AME, small objects no longer leave a trail that leads to them.
                guess = record["flows_here"][n] if self._corrects else None
                here[n] = estimate_flow(image, own, recipe, guess)
            if n < len(back):
                guess = record["flows_back"][n] if self._corrects else None
                back[n] = estimate_flow(own, image, recipe, guess)
        return {"flows_here": here, "flows_back": back}
