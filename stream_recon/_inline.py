"""Runs the stages in the calling process."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

import numpy as np

from stream_recon._acquisition.scan import Finished, Frame, Record
from stream_recon._estimators.median import MedianOfFrames
from stream_recon._pipeline import Pipeline, warm_up


class InlineRunner:
    """One slice's frames in, and finished frames out, by the method that the settings name."""

    def __init__(self, pipeline: Pipeline, noise: np.ndarray | None = None) -> None:
        warm_up()
        self._pipeline = pipeline
        plans = [plan for plan in pipeline.stages if not plan.is_last]
        self._stages = [(plan.history, pipeline.build(plan.name, noise)) for plan in plans]
        self._earlier: deque[Record] = deque(maxlen=max(plan.history for plan in plans))
        self._last = pipeline.build_last() if pipeline.stages[-1].is_last else None
        self._median = MedianOfFrames(pipeline.settings.method == "nlinv-med")

    def step(self, frame: Frame) -> list[Finished]:
        record = self._pipeline.first_record(frame, () if self._last else ("nlinv",))
        for history, stage in self._stages:
            record.update(stage.step(record, list(self._earlier)[-history:] if history else []))
        self._earlier.append(record)
        if self._last:
            return self._median.step(self._last.step(record))
        nlinv = Finished(frame.index, {"image": record["nlinv"], "eddy": record["eddy"]})
        return self._median.step([nlinv])

    def finish(self) -> list[Finished]:
        return self._median.step(self._last.finish() if self._last else []) + self._median.finish()


def run_inline(
    frames: Iterable[Frame], pipeline: Pipeline, noise: np.ndarray | None
) -> Iterator[tuple[int, Finished]]:
    """(slice, finished frame), in order within each slice."""
    runners: dict[int, InlineRunner] = defaultdict(lambda: InlineRunner(pipeline, noise))
    for frame in frames:
        yield from ((frame.slice, done) for done in runners[frame.slice].step(frame))
    for slice_number, runner in runners.items():
        yield from ((slice_number, done) for done in runner.finish())
