"""The AME stage: holds each frame back until its window is complete, and runs further passes."""

from collections import deque
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from stream_recon._pipeline import Finished, Stage
from stream_recon._scan import Record
from stream_recon._solver.operators import Operators

_RAW_FIELDS = ("samples", "trajectory", "nlinv")


class WindowSolver(Protocol):
    def solve(self, window: Sequence[Record], own: int) -> np.ndarray:
        """The image of window[own], complex64 (side, side)."""


class Pass(Protocol):
    """Takes records, and returns them some frames later with a better `estimate`."""

    def step(self, arrived: Record) -> list[Record]: ...

    def finish(self) -> list[Record]: ...


class WindowPass:
    """A pass that solves for each frame once its window is complete.

    before: stages that each record passes first, with the number of earlier ones that they read.
    """

    def __init__(
        self, before: Sequence[tuple[Stage, int]], solver: WindowSolver, window: tuple[int, int]
    ) -> None:
        self._before, self._solver, self._window = before, solver, window
        history = max([1, -window[0], *(history for _, history in before)])
        self._records: deque[Record] = deque(maxlen=history + 1 + window[1])
        self._held = 0

    def step(self, arrived: Record) -> list[Record]:
        record = dict(arrived)
        for stage, history in self._before:
            record.update(stage.step(record, list(self._records)[-history:] if history else []))
        self._records.append(record)
        self._held += 1
        return self._release(int(record["index"]) - self._window[1])

    def finish(self) -> list[Record]:
        return self._release(int(self._records[-1]["index"])) if self._records else []

    def _release(self, last_index: int) -> list[Record]:
        done: list[Record] = []
        while self._held and (record := self._records[-self._held])["index"] <= last_index:
            first, last = (record["index"] + reach for reach in self._window)
            window = [other for other in self._records if first <= other["index"] <= last]
            own = sum(bool(other["index"] < record["index"]) for other in window)
            done.append({**record, "estimate": self._solver.solve(window, own)})
            self._held -= 1
        return done


class AmeStage:
    def __init__(self, operators: Operators, passes: Sequence[Pass]) -> None:
        self._operators, self._passes = operators, passes

    def step(self, record: Record) -> list[Finished]:
        kept = {name: field.copy() for name, field in record.items() if name not in _RAW_FIELDS}
        return self._run([kept], finish=False)

    def finish(self) -> list[Finished]:
        return self._run([], finish=True)

    def _run(self, records: list[Record], finish: bool) -> list[Finished]:
        for each in self._passes:
            records = [done for record in records for done in each.step(record)]
            records += each.finish() if finish else []
        return [
            Finished(
                int(record["index"]),
                self._operators.pixels(record["estimate"], float(record["scale"])),
                # A flow points from where things are to where they were.
                -self._operators.crop(record["flows_here"][0]),
            )
            for record in records
        ]
