"""`ame-now`: the forward sweep's image, finished as soon as it exists."""

from collections.abc import Sequence

import numpy as np

from stream_recon._acquisition.scan import Record
from stream_recon._estimators.calming import Calming
from stream_recon._estimators.passes import Step
from stream_recon._estimators.shared import shown
from stream_recon._solver.operators import Operators


class Now:
    def __init__(
        self, sweep: Step, operators: Operators, calming: Calming, smoothing: float
    ) -> None:
        self._sweep, self._operators = sweep, operators
        self._calming, self._smoothing = calming, smoothing

    def step(self, record: Record, earlier: Sequence[Record]) -> Record:
        fields = self._sweep.step(record, earlier)
        # Even unseen, so that the images do not depend on when somebody began to watch.
        calm = {**record, "estimate": self._calming.step(fields["filtered"], record)}
        if record["shows_now"]:
            return {**fields, "now": shown(self._operators, calm, self._smoothing)[0]}
        return {**fields, "now": np.zeros([self._operators.matrix] * 2, np.float32)}
