"""Follows what the program is about: agreement, phase spread, or else plain throughput."""

import math
from collections import Counter, deque
from collections.abc import Mapping, Sequence

from bench.check import CellView
from bench.reference import phase_spread
from bench.text import printable
from bench.tui.core.snapshot import Trend

WINDOW_S = 60.0
_SPACING_S = 0.09
_WIDEST_SPREAD = 0.5


class TrendWatch:
    def __init__(self) -> None:
        self._title = ""
        self._points: deque[tuple[float, float]] = deque()

    def sample(
        self, time_s: float, views: Sequence[CellView], labels: Mapping[str, str], rate_hz: float
    ) -> Trend:
        if labels:
            label, count = Counter(labels.values()).most_common(1)[0]
            summary = f"{count:,} of {len(labels):,} say {printable(label)}"
            return self._add("Agreement", time_s, count / len(labels), summary, 1.0)
        if phases := [phase for view in views if (phase := view.phase) is not None]:
            spread = phase_spread(phases)
            value = min(spread, _WIDEST_SPREAD) if math.isfinite(spread) else _WIDEST_SPREAD
            return self._add("Phase spread", time_s, value, f"{spread:.3f}", _WIDEST_SPREAD)
        highest = max([1.0, rate_hz, *(v for _, v in self._points if self._title == "Updates")])
        step = 10 ** math.floor(math.log10(highest))
        top = step * (highest // step + 1)
        return self._add("Updates", time_s, rate_hz, f"{rate_hz:,.0f} a second", top)

    def _add(self, title: str, time_s: float, value: float, summary: str, top: float) -> Trend:
        if title != self._title:
            self._title = title
            self._points.clear()
        if not self._points or time_s - self._points[-1][0] >= _SPACING_S:
            self._points.append((time_s, value))
        while self._points[0][0] < time_s - WINDOW_S:
            self._points.popleft()
        return Trend(title, summary, top, tuple(self._points))
