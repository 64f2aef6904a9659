"""Runs AME's passes, and turns their estimates into finished frames."""

from collections.abc import Sequence

import numpy as np

from stream_recon._acquisition.scan import Finished, Record
from stream_recon._estimators.passes import Pass
from stream_recon._estimators.phase_reference import PhaseReference
from stream_recon._estimators.shared import shown
from stream_recon._numerics.motion import motion_of
from stream_recon._solver.operators import Operators


class Finishing:
    def __init__(
        self, operators: Operators, passes: Sequence[Pass], smoothing: float, is_full: bool
    ) -> None:
        self._operators, self._passes, self._smoothing = operators, passes, smoothing
        self._reference = PhaseReference(operators) if is_full else None

    def step(self, record: Record) -> list[Finished]:
        return self._run([{name: field.copy() for name, field in record.items()}], finish=False)

    def finish(self) -> list[Finished]:
        return self._run([], finish=True)

    def _run(self, records: list[Record], finish: bool) -> list[Finished]:
        for each in self._passes:
            records = [done for record in records for done in each.step(record)]
            records += each.finish() if finish else []
        return list(map(self._finished, records))

    def _finished(self, record: Record) -> Finished:
        magnitude, image = shown(self._operators, record, self._smoothing)
        motion = motion_of(record["flows_here"][0], len(magnitude))
        fields = {"image": magnitude, "motion": motion, "eddy": record["eddy"]}
        if self._reference:
            fields["phase"] = np.angle(image * self._reference.turn(record))
            fields |= {name: record[name] for name in ("coils", "mixing")}
        return Finished(int(record["index"]), fields)
