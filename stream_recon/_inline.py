"""Runs one slice's stages in the calling process."""

from collections import deque

import numpy as np

from stream_recon._pipeline import Pipeline, Record, first_record
from stream_recon._scan import Frame
from stream_recon._stages.median import MedianStage

Images = list[tuple[int, np.ndarray]]


class InlineRunner:
    """Frames in, (frame number, image (x, y)) out, by the method that the settings name."""

    def __init__(self, pipeline: Pipeline, noise: np.ndarray | None = None) -> None:
        self._method = pipeline.settings.method
        plans = pipeline.stages[:-1] if self._method == "ame" else pipeline.stages[:1]
        self._stages = [(plan.history, pipeline.build(plan.name, noise)) for plan in plans]
        self._earlier: deque[Record] = deque(maxlen=max(plan.history for plan in plans))
        self._ame = pipeline.build_last()
        self._median = MedianStage()

    def step(self, frame: Frame) -> Images:
        record = first_record(frame)
        for history, stage in self._stages:
            record.update(stage.step(record, list(self._earlier)[-history:] if history else []))
        self._earlier.append(record)
        if self._method == "nlinv":
            return [(frame.index, record["nlinv"])]
        if self._method == "nlinv-med":
            return self._median.step(frame.index, record["nlinv"])
        return [(done.index, done.image) for done in self._ame.step(record)]

    def finish(self) -> Images:
        return self._median.finish() + [(done.index, done.image) for done in self._ame.finish()]
