"""Decides when a board may be erased: one tries the image, and the rest follow if it passes.

Boards enter BOOTSEL beforehand, which changes nothing on them. A host enumerates devices one by
one, so that is done while the canary is busy.
"""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

from bench.flash.rows import Row, Stage
from bench.flash.steps import FinalError, Steps
from bench.fleet import Entry

# Boards that start together share the bus, end together, and then queue to be enumerated.
_SPACING_S = 0.1


class Candidate(Protocol):
    """What the gate needs to know of a board's job."""

    row: Row
    entry: Entry
    booted: bool


class Gate:
    def __init__(self, jobs: Sequence[Candidate], now: Callable[[], float]) -> None:
        self._jobs, self._now = jobs, now
        self._canary: Candidate | None = None
        self._admitted_s = -math.inf

    @property
    def verdict(self) -> bool | None:
        """Whether the image is good, once a canary that was started on it has ended."""
        canary = self._canary
        return canary.row.ok if canary and canary.booted and canary.row.stage.final else None

    def refuse_if_condemned(self) -> None:
        if self.verdict is False:
            raise FinalError(
                "not written, because the canary failed on this image; "
                "another run tries another board",
                blame=False,
            )

    def wait(self, job: Candidate) -> Steps[None]:
        while self.verdict is None:
            if self._elect(job):
                return
            yield None
        self.refuse_if_condemned()
        turn_s = self._admitted_s = max(self._admitted_s + _SPACING_S, self._now())
        while self._now() < turn_s:
            yield None

    def _elect(self, job: Candidate) -> bool:
        """The first to be ready, unless one with a better record is on its way."""
        # One that ended without a verdict never ran the image, and says nothing about it.
        if self._canary is None or self._canary.row.stage.final:
            rivals = [j for j in self._jobs if j.row.stage in (Stage.REBOOTING, Stage.WAITING)]
            if all(job.entry.failures <= other.entry.failures for other in rivals):
                self._canary = job
        return self._canary is job
