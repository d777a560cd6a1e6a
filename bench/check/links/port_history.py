"""One port, status by status: which of its failed frames count against the link.

Moving a tile spoils frames too. So a failure counts only if it came well inside a *stay*, a time
through which one neighbour was there: not just after it came, and only once it has been heard again
a while later. Two things need no such care, since no hand causes them: failures that go on without
a break, and a neighbour that keeps coming back for a frame or two.

Times are the cell's `watched_us`. Nothing here depends on how often statuses come.
"""

import math
from collections import deque
from typing import NamedTuple

from bench.check.links.tally import Tally, percent
from bench.layout import Port
from bench.protocol import Peer

_HANDLING_US = 600_000
_BREAK_US = 300_000
_GLIMPSE_FRAMES = 2
# A running cell can send five times the frames of a paused one.
_ONE_SIDED_FRAMES, _ONE_SIDED_RATIO = 15, 6
_ONE_SIDED_STEPS = 5  # More than one lift takes, so that the far end has had time to tell of it.
_ONE_SIDED_INCIDENTS = 3
_SUSPECT_FRAMES = 6
# A cell whose clock is slow sends fewer frames, and is slower to empty its port.
_UNEVEN_LIFT = 3
# An epoch grows by one at a time, and starts at random after a restart.
_EPOCH_STEPS = 1000
# Longer than a neighbour takes to restart, with its pins undriven.
_GARBLED_US = 2_000_000
# A running neighbour sends ten frames a second or more.
_GARBLED_HZ = 4


class Step(NamedTuple):
    """What a port counted between two statuses. `tapped` is the damage that the tap saw."""

    start_us: int
    end_us: int
    good: int
    bad: int
    missed: int
    tapped: int
    disturbed: bool = False
    """Whether something was declared that breaks this link for a moment."""


class PortHistory:
    def __init__(self, peer: Peer, limit: float, moving: bool) -> None:
        self.neighbour: tuple[str, Port] | None = None
        """The last one heard, and its port. It may have left."""
        self.present = False
        self.tally = Tally(limit, moving)
        """The frames that count, from this neighbour."""
        self.handled = False
        """Whether failures or an absence were put down to a moved tile."""
        self.noisy = False
        self._failing_steps = self.frames_seen = self.failures_seen = 0
        """From this neighbour, whether or not they may have been a hand's doing."""
        self.in_stays = Tally(limit, moving)
        """Those of them that came while the port was not empty."""
        self.in_brief_gaps = 0
        """Those that emptied it so briefly that the far end may not have told the same."""
        self.blur_us = 0
        """In the relay, one incident cuts more frames, and is told of in parts."""
        self._counts_of: tuple[str, Port] | None = None
        """The neighbour that the counts are of. They outlast a restart, as the far end's do."""
        self._limit, self._moving = limit, moving
        self._stretch = Tally(limit, moving)
        """Since the share was last within the limit, so that a good past hides nothing."""
        self._streak = Tally(limit, moving)
        self._unconfirmed: deque[tuple[int, int]] = deque()
        self._counted = (0, 0, 0)
        self._epoch = self._stay_good = 0
        self._stay_us = self._failed_us = self._noise_us = self._left_us = -math.inf
        self._noise_began_us = self._noise = 0
        self._damaged = False
        self.advance(peer, Step(0, 0, 0, 0, 0, 0))
        self._stay_us, self._stay_good = -math.inf, _GLIMPSE_FRAMES + 1

    @property
    def waiting(self) -> bool:
        """Whether it holds failures that the next statuses will count or let go."""
        return bool(self._unconfirmed)

    @property
    def standing(self) -> tuple[int, int]:
        """The frames so far, and the failed ones. A failing link's latest failures are believed."""
        if self._streak.repeated and self._streak.failed > self.tally.failed:
            return self._streak.frames, self._streak.failed
        latest = sum(failed for failed, _ in self._unconfirmed) if self.tally.failed else 0
        return self.tally.frames + latest, self.tally.failed + latest

    @property
    def incidents(self) -> int:
        return max(self.tally.incidents, self._streak.incidents)

    @property
    def worst(self) -> int:
        return max(self.tally.worst, self._streak.worst)

    def is_failing(self, now_us: int) -> bool:
        """Whether its latest frames have failed more often than they may, and may go on so."""
        return self._streak.above_limit and (self.waiting or now_us - self._failed_us <= _BREAK_US)

    def in_noise(self, now_us: int) -> bool:
        return not self.present and now_us - self._noise_us <= _BREAK_US

    def forget_neighbour(self) -> None:
        """The cell has restarted or turned its ports, so whoever it hears next has just come."""
        self._leave()
        self.neighbour = None

    def lose_sight(self) -> None:
        """The cell went unheard for a while, in which its neighbour may have left and come back."""
        if self.present:
            self._leave()
            self._stay_good = _GLIMPSE_FRAMES + 1

    def forget_noise(self) -> None:
        self._noise_us = -math.inf

    def advance(self, peer: Peer, step: Step) -> str | None:
        """Returns what is wrong with the link, if this step adds to that."""
        if self.neighbour and peer.cell_id in (None, self.neighbour[0]) and not step.disturbed:
            failed = max(step.bad, step.missed) if peer.cell_id or step.good else 0
            self.frames_seen += step.good + failed
            self.failures_seen += failed
            self._failing_steps += failed > 0
        if peer.cell_id is None:
            self._stay_good += step.good
            if not self.present:
                return self._hear_noise(step)
            self._leave()
            self._left_us = step.end_us
            return None
        same = (peer.cell_id, peer.port) == self.neighbour
        restarted = (peer.epoch - self._epoch) % 2**32 > _EPOCH_STEPS
        self._epoch = peer.epoch
        if same and self.present and not restarted:
            return self._stay(peer, step)
        flickers = same and not (restarted or step.disturbed) and self._stay_good <= _GLIMPSE_FRAMES
        self.handled |= self.neighbour is not None and not (same and restarted)
        if same and not restarted and step.end_us - self._left_us <= _BREAK_US:
            self.in_brief_gaps += max(step.bad, step.missed)
        self._arrive(peer, step)
        if flickers and (failed := max(step.bad, step.missed)):
            self._damaged = step.bad > 0
            self._count_good(step.good)
            return self._count_failed(failed, step.end_us)
        return None

    def final_verdict(self) -> str | None:
        return self._words(self.tally) if self.tally.too_many else None

    def one_sided_verdict(self, far: "PortHistory") -> str | None:
        """A hand breaks a link both ways, so it does not explain failures at one end alone."""
        if self._failing_steps < _ONE_SIDED_STEPS:
            return None
        excess = self.failures_seen - _ONE_SIDED_RATIO * far.failures_seen
        if self._streak.incidents == 1:  # It may be a lift, of which the far end has yet to tell.
            excess -= self._streak.failed
        elif self._streak.incidents >= _ONE_SIDED_INCIDENTS:
            # A long lift costs both ends many frames, which must not hide a run of failures.
            in_streak = self._streak.failed - _ONE_SIDED_RATIO * far.in_stays.failed
            excess = max(excess, min(in_streak, self.failures_seen - far.failures_seen))
        if self.in_stays.incidents >= _ONE_SIDED_INCIDENTS:
            # A link that is bad enough to empty the port now and then has no long run of them.
            in_stays = self.in_stays.failed - _ONE_SIDED_RATIO * far.in_stays.failed
            in_all = self.failures_seen - _UNEVEN_LIFT * far.failures_seen
            excess = max(excess, min(in_stays - self.in_stays.worst, in_all))
        is_fault = excess >= _ONE_SIDED_FRAMES and self._seen.above_limit
        return self._words(self._seen) if is_fault else None

    def seems_one_sided(self, far: "PortHistory") -> bool:
        """Short of that verdict, as when statuses are far apart: whether no lift explains it."""
        excess = self.in_stays.failed - _ONE_SIDED_RATIO * far.failures_seen
        return self.present and excess >= _SUSPECT_FRAMES and self._seen.above_limit

    @property
    def _seen(self) -> Tally:
        return Tally(self._limit, self._moving, self.frames_seen, self.failures_seen)

    def _leave(self) -> None:
        self.present = False
        self._unconfirmed.clear()

    def _arrive(self, peer: Peer, step: Step) -> None:
        self.neighbour = (peer.cell_id or "", peer.port)
        if self.neighbour != self._counts_of:
            self._failing_steps = self.frames_seen = self.failures_seen = self.in_brief_gaps = 0
            self.in_stays = Tally(self._limit, self._moving)
            self._counts_of = self.neighbour
            self.tally = Tally(self._limit, self._moving)
            self._stretch = Tally(self._limit, self._moving)
        self.present, self.noisy = True, False
        self._unconfirmed.clear()
        self._counted, self._stay_us, self._stay_good = (0, 0, 0), step.end_us, step.good
        self._failed_us = self._noise_us = -math.inf

    def _stay(self, peer: Peer, step: Step) -> str | None:
        # A damaged frame shows in all three counts, though perhaps not in the same step.
        before, (bad, missed, tapped) = max(self._counted), self._counted
        self._counted = (bad + step.bad, missed + step.missed, tapped + step.tapped)
        self._stay_good += step.good
        failed = max(self._counted) - before
        if failed:
            self.in_stays.add_failed(failed, step.end_us, self.blur_us)
        if failed and (step.disturbed or (self._moving and failed > _GLIMPSE_FRAMES)):
            # A tile can be lifted and put back before its neighbours have missed it.
            self._unconfirmed.clear()
            self._stay_us = step.end_us
        settled = step.start_us - self._stay_us > _HANDLING_US
        if settled or not failed:
            self._count_good(step.good)
        self._streak.add_good(step.good)
        trouble = None
        if failed:
            self._damaged = step.bad + step.tapped > 0
            trouble = None if step.disturbed else self._extend_streak(step, failed)
            if settled:
                self._unconfirmed.append((failed, step.end_us))
            else:
                self.handled = True
        heard_us = step.end_us - 1000 * peer.age_ms
        while self._unconfirmed and heard_us - self._unconfirmed[0][1] >= _HANDLING_US:
            trouble = self._count_failed(*self._unconfirmed.popleft()) or trouble
        return trouble

    def _extend_streak(self, step: Step, failed: int) -> str | None:
        if step.start_us - self._failed_us > _BREAK_US:
            self._streak = Tally(self._limit, self._moving, step.good)
        self._failed_us = step.end_us
        self._streak.add_failed(failed, step.end_us, self.blur_us)
        damning = self._streak.repeated and self._streak.beyond_chance
        return self._words(self._streak) if damning else None

    def _count_good(self, good: int) -> None:
        self.tally.add_good(good)
        self._stretch.add_good(good)

    def _count_failed(self, failed: int, time_us: int) -> str | None:
        if not self._stretch.above_limit:
            self._stretch = Tally(self._limit, self._moving)
        self.tally.add_failed(failed, time_us, self.blur_us)
        self._stretch.add_failed(failed, time_us, self.blur_us)
        return self._words(self._stretch) if self._stretch.beyond_chance else None

    def _hear_noise(self, step: Step) -> str | None:
        if step.good or not (noise := max(step.bad, step.tapped)):
            return None
        if step.start_us - self._noise_us > _BREAK_US:
            self._noise_began_us, self._noise = step.start_us, 0
        self.noisy, self._noise_us, self._noise = True, step.end_us, self._noise + noise
        lasted_us = step.end_us - self._noise_began_us
        if (
            lasted_us < _GARBLED_US
            or self._noise < _GARBLED_HZ * lasted_us / 1e6
            or self._limit == 1
        ):
            return None
        return (
            "all frames arrive damaged: the line is garbled; or, if the neighbour has no "
            "firmware, RX needs a 4.7 kΩ pull-up"
        )

    def _words(self, tally: Tally) -> str:
        what = "frames arrive damaged" if self._damaged else "frames go missing"
        share, limit = percent(tally.failed / tally.frames), f"{100 * self._limit:g}%"
        counts = f"{tally.failed:,} of {tally.frames:,} failed"
        return f"{what}: {counts}, which is {share}, and the limit is {limit}"
