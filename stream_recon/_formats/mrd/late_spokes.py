"""Puts the spokes that a recording holds out of turn back among those of their frames."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from stream_recon._formats.mrd.layout import IS_LATE
from stream_recon._formats.mrd.readouts import NOISE
from stream_recon._formats.mrd.stream import Acquisition, CutShortError, Waveform


class LateSpokes:
    def __init__(self) -> None:
        self._spokes: dict[tuple[int, ...], Acquisition] = {}

    def __len__(self) -> int:
        return len(self._spokes)

    @property
    def places(self) -> int:
        """How many spokes a frame needs room for."""
        return 1 + max((place for *_, place in self._spokes), default=0)

    def set_aside(
        self, messages: Iterable[Acquisition | Waveform]
    ) -> Iterator[Acquisition | Waveform]:
        """The other messages."""
        for message in messages:
            if isinstance(message, Acquisition) and int(message.head["flags"]) & IS_LATE:
                head = message.head.copy()
                head["flags"] ^= np.uint64(IS_LATE)
                self._spokes[_key(head)] = replace(message, head=head)
            else:
                yield message

    def merged(
        self, messages: Iterable[Acquisition | Waveform]
    ) -> Iterator[Acquisition | Waveform]:
        """The messages once more, with each late spoke just before the others of its frame."""
        waiting: dict[int, deque[tuple[int, Acquisition]]] = defaultdict(deque)
        for key in sorted(self._spokes):
            waiting[key[0]].append((key[1], self._spokes[key]))
        cut_short = None
        try:
            for message in LateSpokes().set_aside(messages):
                if isinstance(message, Acquisition) and not int(message.head["flags"]) & NOISE:
                    slice_number, index, *_ = key = _key(message.head)
                    while (due := waiting[slice_number]) and due[0][0] <= index:
                        yield due.popleft()[1]
                    if key in self._spokes:  # it was sent twice
                        continue
                yield message
        except CutShortError as error:
            cut_short = error
        yield from (spoke for rest in waiting.values() for _, spoke in rest)
        if cut_short:
            raise cut_short


def _key(head: np.void) -> tuple[int, ...]:
    """The slice, the frame, the set, and the place among that set's spokes in the frame."""
    counters = head["idx"]
    within = (int(counters[name]) for name in ("contrast", "set", "kspace_encode_step_1"))
    return int(counters["slice"]), int(head["user_int"][0]), *within
