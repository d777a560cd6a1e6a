"""Holds batches until enough have come, since numpy is fast only on many reports at once, and then
has `updates` and `traffic` judge them."""

from collections import deque
from collections.abc import Iterable, Mapping

from bench.check.cells import Cells
from bench.check.reports.batch import Batch
from bench.check.reports.history import DEPTH
from bench.check.reports.queue import BATCH_ROWS
from bench.check.reports.tapped import TappedBatch
from bench.check.reports.traffic import TrafficJudge, Uncompared
from bench.check.reports.updates import Checked, UpdateJudge
from bench.check.verdict.coverage import Exercise
from bench.check.verdict.findings import FindingLog
from bench.program import Program
from bench.protocol import LinkFrame

_HELD_DEPTH = DEPTH * 3 // 4
# Reports kept for a program that is still being read back. Older ones go unchecked.
_HELD_ROWS = 100_000


class ReportJudge:
    def __init__(
        self, cells: Cells, log: FindingLog, programs: Mapping[int, Program], tolerance: float
    ) -> None:
        self.exercise = Exercise()
        self._cells = cells
        self._log = log
        self._programs = programs
        self._updates = UpdateJudge(cells, log, tolerance)
        self._traffic: dict[int, TrafficJudge] = {}
        self._held: deque[tuple[int, Batch]] = deque()
        """What waits to be judged, or for its program, with that program's ID."""
        self._taken: dict[int, list[Batch]] = {}
        """By state size, what has been added but is not in the history yet."""
        self._rows = self._depth = 0
        """The rows added since the last `judge`, and a bound on those of any one cell. Beside
        the relay it is twice too high, which leaves room in the history for late journals."""

    def __bool__(self) -> bool:
        """Whether it holds reports that `judge` would judge."""
        return bool(self._taken) or any(program in self._programs for program, _ in self._held)

    def has_room(self, batch: Batch) -> bool:
        """Whether these rows would leave the states of those that are held in the history."""
        fits = self._depth + batch.depth <= _HELD_DEPTH and self._rows < BATCH_ROWS
        return fits or not self._depth

    def add(self, batch: Batch) -> None:
        self._rows, self._depth = self._rows + len(batch), self._depth + batch.depth
        self._taken.setdefault(batch.reports["state"].shape[1], []).append(batch)

    def add_ghost(self, slot: int, frame: LinkFrame) -> None:
        self._file_taken()
        self._traffic_of(len(frame.state)).add_ghost(slot, frame)

    def judge(self, tapped: Iterable[TappedBatch], now_s: float) -> list[Checked | Uncompared]:
        self._file_taken()
        held, self._held = self._held, deque()
        self._rows = self._depth = 0
        ready: dict[tuple[int, int], list[Batch]] = {}
        for program_id, batch in held:
            if program_id in self._programs:
                ready.setdefault((program_id, batch.reports["state"].shape[1]), []).append(batch)
            else:
                self._held.append((program_id, batch))
        checked: list[Checked | Uncompared] = []
        for (program_id, state_size), parts in ready.items():
            program, batch = self._programs[program_id], Batch.joined(parts)
            checked += self._updates.judge(program, batch)
            self.exercise.add(program, batch)
            self._traffic_of(state_size).judge(program, batch)
        rows = sum(len(batch) for _, batch in self._held)
        while rows > _HELD_ROWS or len(self._held) > DEPTH:
            rows -= len(self._held.popleft()[1])
        for frames in tapped:
            self._traffic_of(frames.frames["state"].shape[1]).add_tapped(frames)
        for traffic in self._traffic.values():
            checked += traffic.settle_waiting(now_s)
        return checked

    def _traffic_of(self, state_size: int) -> TrafficJudge:
        if state_size not in self._traffic:
            self._traffic[state_size] = TrafficJudge(state_size, self._cells, self._log)
        return self._traffic[state_size]

    def _file_taken(self) -> None:
        for state_size, parts in self._taken.items():
            self._traffic_of(state_size).remember(batch := Batch.joined(parts))
            self._held.extend(batch.by_program())
        self._taken.clear()
