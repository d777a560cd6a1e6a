"""The spells in which a channel's level is not known. They are no evidence against a link."""

import numpy as np

from bench.capture.frames import Stretch
from bench.capture.signals import Times, Trace
from bench.capture.uart import BAUD, GLITCH_BITS

# A simulator's wire can be unknown for a moment at each edge, which hides no bit.
_SHORTEST_S = GLITCH_BITS / BAUD


class Gaps:
    """Gaps are rows of a start and an end, in order of time."""

    def __init__(self) -> None:
        self.total_s = 0.0
        self._open_s: Times = np.empty(0)  # The start of a gap that has not ended yet.
        self._recent: Times = np.empty((0, 2))

    def take(self, trace: Trace) -> Times:
        """The gaps that end in this trace. Call it once for each trace, in order."""
        if trace.unknown is None:
            return np.empty((0, 2))
        changes = np.diff(trace.unknown, prepend=bool(len(self._open_s)))
        bounds_s = np.concatenate([self._open_s, trace.times_s[changes]])
        whole = len(bounds_s) // 2 * 2
        gaps, self._open_s = bounds_s[:whole].reshape(-1, 2), bounds_s[whole:]
        gaps = gaps[gaps[:, 1] - gaps[:, 0] >= _SHORTEST_S]
        self.total_s += float(np.diff(gaps).sum())
        self._recent = np.concatenate([self._recent, gaps])
        return gaps

    def finish(self, end_s: float) -> Times:
        """The gap in which the capture ends, if there is one."""
        return self.take(Trace(np.array([end_s]), np.zeros(1, bool), np.zeros(1, bool)))

    def explain(self, stretch: Stretch, word_s: float) -> bool:
        """Whether a bad stretch lies in a gap, or is a piece of a frame that a gap has cut."""
        slack_s = 0.0 if stretch.promised_words == len(stretch.words) else word_s
        after = np.searchsorted(self._recent[:, 1], stretch.start_s - slack_s)
        starts_s = np.concatenate([self._recent[after : after + 1, 0], self._open_s])
        return bool((starts_s < stretch.end_s + slack_s).any())

    def forget(self, before_s: float) -> None:
        self._recent = self._recent[np.searchsorted(self._recent[:, 1], before_s) :]
