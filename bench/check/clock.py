"""Whether a cell's clock runs at the rate of the host's.

A message's stamp minus the cell's time is a constant plus a delay that is never negative, so the
smallest offset in each window of time follows the clocks and hardly the load. Drift moves it
steadily; a stall moves it in one jump.

A host that falls steadily behind looks just like slow clocks. Only a round trip tells them apart:
a cell reads its clock after the question was sent, and before the answer is read.
"""

import math
from collections import deque
from itertools import pairwise

_WINDOWS = 7
_RARE_S = 1.0
_NO_POINT = (math.inf, 0.0)
# What two good clocks may differ by over a span, with the host's slewed to a time server's.
_SLACK_S = 0.05
_SLACK_SHARE = 0.002


class _Scale:
    def __init__(self, window_s: float, threshold: float) -> None:
        self.slopes: deque[float] = deque(maxlen=2 * _WINDOWS)
        """How fast the offset grew, as of each of the last windows."""
        self.trend = 0.0
        """The last slope, if it was steady and past the threshold."""
        self.lowest = _NO_POINT
        """The smallest offset in the open window, and the cell's time then."""
        self.closes_s = -math.inf
        self._window_s = window_s
        self._threshold = threshold
        self._points: deque[tuple[float, float]] = deque(maxlen=_WINDOWS)

    def close(self, cell_s: float) -> bool:
        """End the window, and say whether the clock drifts."""
        points = self._points
        points.append(last := self.lowest)
        self.lowest, self.closes_s = _NO_POINT, cell_s + self._window_s
        if len(points) < _WINDOWS:
            return False
        first = points[0]
        slope = _slope(first, last)
        self.slopes.append(slope)
        self.trend = 0.0
        if abs(slope) < self._threshold:
            return False
        middle = points[_WINDOWS // 2]
        halves = (_slope(first, middle) / slope, _slope(middle, last) / slope)
        jump = max(abs(b[0] - a[0]) for a, b in pairwise(points))
        if min(halves) > 0.6 and jump < abs(last[0] - first[0]) / 2:
            self.trend = slope
        # Below -0.6 the host may be reading a backlog.
        return bool(self.trend) and slope >= -0.6

    def has_begun_to_drift(self) -> bool:
        """It takes two slopes alike, or one where readings are rare, as in a large relay."""
        points = list(self._points)[-3:]
        needed = 1 if len(points) > 1 and points[-1][1] - points[-2][1] >= _RARE_S else 2
        slopes = [_slope(a, b) for a, b in pairwise(points)][-needed:]
        return len(slopes) == needed and max(min(slopes), -max(slopes)) >= self._threshold


def _slope(start: tuple[float, float], end: tuple[float, float]) -> float:
    span_s = end[1] - start[1]
    return (end[0] - start[0]) / (span_s if span_s > 1e-3 else 1e-3)


class ClockWatch:
    """Finds a gross error in under two seconds, and one of 1% in half a minute."""

    def __init__(self) -> None:
        self.scales = (_Scale(0.16, 0.08), _Scale(4.0, 0.01))

    def drifting_scale(self, stamp_s: float, cell_us: int) -> int | None:
        cell_s = cell_us / 1e6
        quick, slow = self.scales
        point = stamp_s - cell_s, cell_s
        if point < quick.lowest:
            quick.lowest = point
        if point < slow.lowest:
            slow.lowest = point
        gross = cell_s >= quick.closes_s and quick.close(cell_s)
        slight = cell_s >= slow.closes_s and slow.close(cell_s)
        return 0 if gross else 1 if slight else None

    @property
    def trend(self) -> float:
        """How fast the offset is growing, if it does so steadily; else 0."""
        return self.scales[0].trend or self.scales[1].trend


class RoundTrips:
    """Bounds on how far a cell's clock has fallen behind the host's since the first round trip."""

    def __init__(self) -> None:
        self._first: tuple[float, float, float] | None = None
        self._least_s, self._most_s, self._slack_s = -math.inf, math.inf, 0.0

    def add(self, asked_s: float, answered_s: float, cell_us: int) -> None:
        early_s, late_s = asked_s - cell_us / 1e6, answered_s - cell_us / 1e6
        if self._first is None:
            self._first = early_s, late_s, asked_s
            return
        first_early_s, first_late_s, first_asked_s = self._first
        self._least_s, self._most_s = early_s - first_late_s, late_s - first_early_s
        self._slack_s = _SLACK_S + _SLACK_SHARE * (asked_s - first_asked_s)

    def confirm(self, trend: float) -> bool:
        """Whether the clock is surely off, and in the direction of this trend."""
        behind, ahead = self._least_s > self._slack_s, self._most_s < -self._slack_s
        return (behind and trend > 0) or (ahead and trend < 0)

    @property
    def acquit(self) -> bool:
        """Whether the clock is surely right."""
        return -self._slack_s <= self._least_s and self._most_s <= self._slack_s
