"""What a bad network or receiver does to spokes on their way to the server."""

import heapq
import itertools
import math
import random
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from stream_recon import InputError
from stream_recon._wire import Spoke, Start

_SPIKE_FACTOR = 1000


@dataclass(frozen=True)
class Faults:
    """The chance of each fault, for each spoke or frame."""

    lose: float = 0.0
    lose_frames: float = 0.0
    repeat: float = 0.0
    reorder: float = 0.0
    delay: float = 0.0
    corrupt: float = 0.0
    delay_ms: float = 100.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            high = 60_000 if name == "delay_ms" else 1
            if not 0 <= (value := getattr(self, name)) <= high:
                raise InputError(
                    f"--{name.replace('_', '-')} must be from 0 to {high}, not {value}"
                )


class Delivery(NamedTuple):
    """Times are in TRs from the start."""

    sent: float
    due: float
    spoke: Spoke
    cut_short: bool = False


def deliveries(
    spokes: Iterable[tuple[float, Spoke]],
    start: Start,
    faults: Faults,
    seed: int,
    counts: Counter[str],
) -> Iterator[Delivery]:
    """The spokes in the order of their sending, with at most one fault each, added to `counts`."""
    dice = random.Random(seed)
    lost_frames: dict[int, tuple[int, bool]] = {}
    held: list[tuple[float, int, Delivery]] = []
    for order, (due, spoke) in enumerate(spokes):
        while held and held[0][0] <= due:
            yield heapq.heappop(held)[2]
        frame = spoke.number // start.shape.spokes_per_frame
        if lost_frames.get(spoke.slice, (-1,))[0] != frame:
            lost_frames[spoke.slice] = frame, dice.random() < faults.lose_frames

        delivery = Delivery(due, due, spoke)
        if lost_frames[spoke.slice][1] or dice.random() < faults.lose:
            counts["lost"] += 1
        elif dice.random() < faults.repeat:
            counts["repeated"] += 1
            yield from itertools.repeat(delivery, 2)
        elif dice.random() < faults.reorder:
            counts["reordered"] += 1
            sent = due + 1.001  # just after its slice's next spoke
            heapq.heappush(held, (sent, order, delivery._replace(sent=sent)))
        elif dice.random() < faults.delay:
            counts["delayed"] += 1
            sent = due + faults.delay_ms / start.tr_ms
            heapq.heappush(held, (sent, order, delivery._replace(sent=sent)))
        elif dice.random() < faults.corrupt:
            kind = dice.choice(["cut short", "with NaN", "with a spike"])
            counts[kind] += 1
            yield _corrupted(delivery, kind, dice)
        else:
            yield delivery
    yield from (delivery for _, _, delivery in sorted(held))


def _corrupted(delivery: Delivery, kind: str, dice: random.Random) -> Delivery:
    if kind == "cut short":
        return delivery._replace(cut_short=True)
    data = delivery.spoke.data.copy()
    value = math.nan if kind == "with NaN" else _SPIKE_FACTOR * np.abs(data).max()
    data[:, dice.randrange(data.shape[1])] = value
    return delivery._replace(spoke=delivery.spoke._replace(data=data))
