"""Whether too many of a link's frames have failed.

An *incident* is the failures of one moment. A finding takes several, or else so many failed frames
that chance is ruled out. With a limit of 0, one frame will do. Where hands are at work, an incident
may be a tile that was lifted and put straight back, so the worst is let go.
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
    moving: bool
    frames: int = 0
    failed: int = 0
    incidents: int = 0
    worst: int = 0
    """The most frames that failed in one incident."""
    _incident_us: float = -math.inf
    _latest: int = 0

    def add_good(self, count: int) -> None:
        self.frames += count

    def add_failed(self, count: int, time_us: int, blur_us: int = 0) -> None:
        """`blur_us` is how much later than it happened a failure can be told of."""
        if time_us - self._incident_us >= _INCIDENT_US + blur_us:
            self.incidents, self._incident_us, self._latest = self.incidents + 1, time_us, 0
        self.frames += count
        self.failed += count
        self._latest += count
        self.worst = max(self.worst, self._latest)

    @property
    def above_limit(self) -> bool:
        return self.failed > self.limit * self.frames

    @property
    def repeated(self) -> bool:
        return self.incidents >= _INCIDENTS

    @property
    def is_suspect(self) -> bool:
        """Whether failures have come again and again, but too few of them for a finding."""
        is_above = self._counted > self.limit * self.frames
        return is_above and self.incidents > 1 + self.moving and not self.too_many

    @property
    def too_many(self) -> bool:
        """The verdict at the end of a run."""
        if not self.limit:
            return self.failed > 0
        if self.repeated:
            return self._counted > self.limit * self.frames
        return not self.moving and self._is_surprising

    @property
    def beyond_chance(self) -> bool:
        """The verdict in mid-run, where a share that is above the limit may yet fall below it."""
        return self.repeated and self._is_surprising if self.limit else self.failed > 0

    @property
    def _counted(self) -> int:
        return self.failed - self.worst * self.moving

    @property
    def _is_surprising(self) -> bool:
        failed, allowed = self._counted, self.limit * self.frames
        # The exponent of Chernoff's bound on the tail of a Poisson distribution.
        return (
            failed > allowed and failed * math.log(failed / allowed) - failed + allowed >= _SURPRISE
        )


def percent(share: float) -> str:
    return "100%" if share > 0.995 else f"{float(f'{100 * share:.2g}'):g}%"
