"""Whether a cell's clock runs at the rate of the host's.

A message's stamp minus the cell's time is a constant plus a delay that is never negative, so the
smallest offset in each window of time follows the clocks and hardly the load. Drift moves it
steadily; a stall moves it in one jump.
"""

import math
from collections import deque
from itertools import pairwise

_WINDOWS = 7


class _Scale:
    def __init__(self, window_s: float, threshold: float) -> None:
        self.slopes: deque[float] = deque(maxlen=2 * _WINDOWS)
        """How fast the offset grew, as of each of the last windows."""
        self._window_s = window_s
        self._threshold = threshold
        self._lowest = (math.inf, 0.0)
        self._closes_s = -math.inf
        self._points: deque[tuple[float, float]] = deque(maxlen=_WINDOWS)

    def drifts(self, offset_s: float, cell_s: float) -> bool:
        self._lowest = min(self._lowest, (offset_s, cell_s))
        if cell_s < self._closes_s:
            return False
        self._points.append(self._lowest)
        self._lowest, self._closes_s = (math.inf, 0.0), cell_s + self._window_s
        if len(self._points) < _WINDOWS:
            return False
        first, middle, last = self._points[0], self._points[_WINDOWS // 2], self._points[-1]
        slope = _slope(first, last)
        self.slopes.append(slope)
        # Below -0.6 the host is reading a backlog.
        if abs(slope) < self._threshold or slope < -0.6:
            return False
        halves = (_slope(first, middle) / slope, _slope(middle, last) / slope)
        jump = max(abs(b[0] - a[0]) for a, b in pairwise(self._points))
        return min(halves) > 0.6 and jump < abs(last[0] - first[0]) / 2


def _slope(start: tuple[float, float], end: tuple[float, float]) -> float:
    return (end[0] - start[0]) / max(end[1] - start[1], 1e-3)


class ClockWatch:
    """Finds a gross error in under two seconds, and one of 1% in half a minute."""

    def __init__(self) -> None:
        self.scales = (_Scale(0.16, 0.08), _Scale(4.0, 0.01))

    def drifting_scale(self, stamp_s: float, cell_us: int) -> int | None:
        cell_s = cell_us / 1e6
        quick, slow = self.scales
        found = quick.drifts(stamp_s - cell_s, cell_s), slow.drifts(stamp_s - cell_s, cell_s)
        return found.index(True) if True in found else None
