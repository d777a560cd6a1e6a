"""One direction of one link: the frames sent, each beside what arrived of it."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass

from bench.layout import Port
from bench.protocol import LinkFrame, TapFrame

# The two taps come over two cables, so the newest frames may not have been heard at both ends.
_IN_FLIGHT = 2


class Fate(enum.StrEnum):
    INTACT = "✓ intact"
    BROKEN = "✗ broken"
    MISSING = "? missing"
    SENT = "· sent"


@dataclass(frozen=True)
class Crossing:
    """An end that has no cable, or did not see the frame, has None."""

    fate: Fate
    sent: TapFrame | None
    received: TapFrame | None

    @property
    def frame(self) -> LinkFrame | None:
        return next((end.frame for end in (self.sent, self.received) if end and end.frame), None)


@dataclass(frozen=True)
class End:
    cell: str
    port: Port


@dataclass(frozen=True)
class Traffic:
    """`references` has, by update number, the reference's bytes for the sender's state."""

    sender: End | None
    receiver: End | None
    crossings: tuple[Crossing, ...]
    references: dict[int, bytes]


def pair_up(sent: Sequence[TapFrame], received: Sequence[TapFrame] | None) -> list[Crossing]:
    """Oldest first. `received` is None if that end is not tapped.

    Good frames match by their bytes. The broken words between two of them are shared out among
    the frames that were sent in between.
    """
    if received is None:
        return [Crossing(Fate.SENT if t.frame else Fate.BROKEN, t, None) for t in sent]
    numbers = {tapped.data: number for number, tapped in enumerate(sent)}
    crossings: list[Crossing] = []
    junk: list[TapFrame] = []
    last: int | None = None
    for tapped in received:
        if tapped.frame is None:
            junk.append(tapped)
            continue
        number = numbers.get(tapped.data)
        between = () if last is None or number is None else sent[last + 1 : number]
        crossings += _casualties(between, junk)
        crossings.append(Crossing(Fate.INTACT, None if number is None else sent[number], tapped))
        junk, last = [], last if number is None else number
    return crossings + _casualties(sent[0 if last is None else last + 1 : -_IN_FLIGHT], junk)


def _casualties(sent: Sequence[TapFrame], junk: Sequence[TapFrame]) -> list[Crossing]:
    if not sent:
        return [Crossing(Fate.BROKEN, None, tapped) for tapped in junk]
    data = b"".join(tapped.data for tapped in junk)
    crossings = []
    for number, tapped in enumerate(sent, 1):
        size = len(data) if number == len(sent) else len(tapped.data)
        share, data = data[:size], data[size:]
        arrived = TapFrame(share, None) if share else None
        crossings.append(Crossing(Fate.BROKEN if share else Fate.MISSING, tapped, arrived))
    return crossings
