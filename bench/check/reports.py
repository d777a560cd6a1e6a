"""Collects reports and judges them in batches, since numpy is fast only on many at once."""

from collections import deque
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
from numpy.typing import NDArray

from bench.check.batch import Batch, ReportQueue
from bench.check.coverage import Exercise
from bench.check.findings import FindingLog
from bench.check.history import DEPTH
from bench.check.roster import Roster
from bench.check.tapped import TappedQueue
from bench.check.traffic import TrafficJudge
from bench.check.updates import UpdateJudge
from bench.program import Program
from bench.protocol import LinkFrame
from bench.protocol.messages import Reports

ReportsCallback = Callable[[NDArray[np.str_], Reports], None]

_BATCH_ROWS = 4096
_HELD_DEPTH = DEPTH * 3 // 4
# Reports kept for a program that is still being read back. Older ones go unchecked.
_HELD_ROWS = 100_000


@cache
def _keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it keeps freed memory for the next batch, instead of
    handing it back and having each page faulted in again. The block is never touched."""
    np.empty(16 << 20, np.uint8)


class ReportJudge:
    def __init__(
        self, roster: Roster, log: FindingLog, programs: Mapping[int, Program], tolerance: float
    ) -> None:
        _keep_freed_memory()
        self.queue = ReportQueue(_BATCH_ROWS, DEPTH // 3)
        self.tapped = TappedQueue()
        self.on_batch: Callable[[Batch], None] | None = None
        self.exercise = Exercise()
        self._roster = roster
        self._log = log
        self._programs = programs
        self._updates = UpdateJudge(roster, log, tolerance)
        self._traffic: dict[int, TrafficJudge] = {}
        self._held: deque[tuple[int, Batch]] = deque()
        """What waits to be judged, or for its program, with that program's ID."""
        self._taken: dict[int, list[Batch]] = {}
        """By state size, what has been taken in but is not in the history yet."""
        self._rows = self._depth = 0
        """The rows taken in since the last `judge`, and a bound on those of any one cell. Beside
        the relay it is twice too high, which leaves room in the history for late journals."""

    def traffic(self, state_size: int) -> TrafficJudge:
        if state_size not in self._traffic:
            self._traffic[state_size] = TrafficJudge(state_size, self._roster, self._log)
        return self._traffic[state_size]

    def add_ghost(self, frame: LinkFrame) -> None:
        self._file_taken()
        self.traffic(len(frame.state)).add_ghost(frame)

    def take_in(self, on_reports: ReportsCallback | None, now_s: float) -> None:
        """Pass on what is queued, and hold it for `judge`."""
        for batch in self.queue.drain():
            depth = int(np.bincount(batch.slots).max())
            # What is held is judged before these rows can push its states out of the history.
            if self._depth and (self._depth + depth > _HELD_DEPTH or self._rows >= _BATCH_ROWS):
                self.judge(now_s)
            self._rows, self._depth = self._rows + len(batch), self._depth + depth
            self._taken.setdefault(batch.reports["state"].shape[1], []).append(batch)
            if self.on_batch:
                self.on_batch(batch)
            if on_reports:
                slots, which = np.unique(batch.slots, return_inverse=True)
                on_reports(np.array([self._roster.id_at(s) for s in slots])[which], batch.reports)

    def judge(self, now_s: float) -> None:
        self._file_taken()
        held, self._held = self._held, deque()
        self._rows = self._depth = 0
        ready: dict[tuple[int, int], list[Batch]] = {}
        for program_id, batch in held:
            if program_id in self._programs:
                ready.setdefault((program_id, batch.reports["state"].shape[1]), []).append(batch)
            else:
                self._held.append((program_id, batch))
        for (program_id, state_size), parts in ready.items():
            program, batch = self._programs[program_id], Batch.joined(parts)
            self._updates.judge(program, batch)
            self.exercise.add(program, batch)
            self.traffic(state_size).judge(program, batch)
        rows = sum(len(batch) for _, batch in self._held)
        while rows > _HELD_ROWS or len(self._held) > DEPTH:
            rows -= len(self._held.popleft()[1])
        for tapped in self.tapped.drain():
            self.traffic(tapped.frames["state"].shape[1]).add_tapped(tapped)
        for traffic in self._traffic.values():
            traffic.settle_waiting(now_s)

    def _file_taken(self) -> None:
        for state_size, parts in self._taken.items():
            self.traffic(state_size).history.add_reports(batch := Batch.joined(parts))
            self._held.extend(batch.by_program())
        self._taken.clear()
