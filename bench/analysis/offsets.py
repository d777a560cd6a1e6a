"""How far one clock is ahead of another, from messages whose delay is unknown but never negative.

Each message gives an upper bound on the offset. A crystal hardly changes its rate, so a prompt
message also bounds the offset at other times, more loosely the further away they are. The past
gives one such bound and the future another, and the estimate is the larger of the two. A delay
comes and goes, so both sides see through it. An offset that moves and stays moved, as when a
clock is faulty, is followed at once, because one side never contradicts it.
"""

from array import array
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Seconds = NDArray[np.float64]

# Two crystals within 50 ppm, with as much again to spare.
_CRYSTALS = 200e-6
# Samples that lie this close to a line are on it.
_STRAIGHT_S = 50e-6
# Messages do not overtake each other. One that seems to has a wrong time, as a relayed cell's can
# have just after its gateway has restarted.
_OVERTAKING_S = 0.05
_LONGEST_GAP_S = 8.0
_END_S = 4.0
_END_SAMPLES = 400


@dataclass(frozen=True)
class Fit:
    own_s: Seconds
    offsets_s: Seconds

    def other(self, own_s: Seconds) -> Seconds:
        """What the other clock read at these times of the first."""
        return own_s + np.interp(own_s, self.own_s, self.offsets_s)


class Samples:
    """Keeps only the samples that say something: from healthy clocks, one in several seconds."""

    def __init__(self) -> None:
        self._own_s, self._offsets_s = array("d"), array("d")
        self.gateway_s = array("d")

    def add(self, sent_s: float, heard_s: float, gateway_s: float = 0.0) -> None:
        """A message left at `sent_s` on the first clock, and came at `heard_s` on the other.

        For a relayed cell, `gateway_s` is what its gateway's clock read at `sent_s`.
        """
        times, offsets, offset_s = self._own_s, self._offsets_s, heard_s - sent_s
        if times and sent_s <= times[-1]:
            return
        if times and heard_s < times[-1] + offsets[-1] - _OVERTAKING_S:
            return
        while len(times) >= 2 and (span_s := sent_s - times[-2]) <= _LONGEST_GAP_S:
            before, last = offsets[-2], offsets[-1]
            between = before + (offset_s - before) * (times[-1] - times[-2]) / span_s
            steady = abs(offset_s - before) <= _CRYSTALS * span_s + _STRAIGHT_S
            if last < (between - _STRAIGHT_S if steady else max(before, offset_s)):
                break
            del times[-1], offsets[-1], self.gateway_s[-1]
        times.append(sent_s)
        offsets.append(offset_s)
        self.gateway_s.append(gateway_s)

    def pairs(self) -> tuple[Seconds, Seconds]:
        """When each sample that was kept was sent, and when it was heard."""
        sent_s = np.array(self._own_s)
        return sent_s, sent_s + np.array(self._offsets_s)


def fit(sent_s: Seconds, heard_s: Seconds) -> Fit:
    """From one sample or more, in the order in which they were sent."""
    offsets_s = heard_s - sent_s
    # The ends have only one side, so the trend next to each stands in for the other.
    ends = _last_offset(-sent_s[::-1], offsets_s[::-1]), _last_offset(sent_s, offsets_s)
    offsets_s[0], offsets_s[-1] = ends
    slack_s = _CRYSTALS * (sent_s - sent_s[0])
    by_past = np.minimum.accumulate(offsets_s - slack_s) + slack_s
    by_future = np.minimum.accumulate((offsets_s + slack_s)[::-1])[::-1] - slack_s
    return Fit(sent_s, np.maximum(by_past, by_future))


def _last_offset(times_s: Seconds, offsets_s: Seconds) -> float:
    """The offset at the last sample, which may itself have come late."""
    x, y = times_s[-_END_SAMPLES:] - times_s[-1], offsets_s[-_END_SAMPLES:]
    if len(x) < 3:
        return float(y.min())
    line = np.interp(x[-4:], x[-4:][[0, -1]], y[-4:][[0, -1]])
    if len(x) >= 4 and np.abs(y[-4:] - line).max() <= _STRAIGHT_S:
        return float(y[-1])
    # Of the lines from an earlier sample to a later one, the lowest lies under them all.
    middle = max(x[0], -_END_S) / 2
    early = x < middle
    slopes = (y[~early] - y[early, None]) / (x[~early] - x[early, None])
    at_middle = y[early, None] + slopes * (middle - x[early, None])
    lowest = at_middle.argmin()
    return float(min(y[-1], at_middle.flat[lowest] - slopes.flat[lowest] * middle))
