"""Whether too many of a link's frames have failed.

An *incident* is the failures of one moment. One incident may be a tile that was lifted and put
straight back, so the worst is let go, and a verdict takes several. With a limit of 0, any will do.
"""

import math
from dataclasses import dataclass

_INCIDENTS = 4
_INCIDENT_US = 200_000
# A link that is within its limit fails so often with a chance below exp(-10), or 1 in 22,000.
_SURPRISE = 10.0


@dataclass
class Tally:
    limit: float
    frames: int = 0
    failed: int = 0
    _incidents: int = 0
    _incident_us: float = -math.inf
    _latest: int = 0
    _worst: int = 0

    def add_good(self, count: int) -> None:
        self.frames += count

    def add_failed(self, count: int, time_us: int, blur_us: int = 0) -> None:
        """`blur_us` is how much later than it happened a failure can be told of."""
        if time_us - self._incident_us >= _INCIDENT_US + blur_us:
            self._incidents, self._incident_us, self._latest = self._incidents + 1, time_us, 0
        self.frames += count
        self.failed += count
        self._latest += count
        self._worst = max(self._worst, self._latest)

    @property
    def above_limit(self) -> bool:
        return self.failed > self.limit * self.frames

    @property
    def repeated(self) -> bool:
        return self._incidents >= _INCIDENTS

    @property
    def too_many(self) -> bool:
        """The verdict at the end of a run."""
        if not self.limit:
            return self.failed > 0
        return self.repeated and self.failed - self._worst > self.limit * self.frames

    @property
    def beyond_chance(self) -> bool:
        """The verdict in mid-run, where a share that is above the limit may yet fall below it."""
        if not (self.too_many and self.limit):
            return self.too_many
        failed, allowed = self.failed - self._worst, self.limit * self.frames
        # The exponent of Chernoff's bound on the tail of a Poisson distribution.
        return failed * math.log(failed / allowed) - (failed - allowed) >= _SURPRISE


def percent(share: float) -> str:
    return "100%" if share > 0.995 else f"{float(f'{100 * share:.2g}'):g}%"
