"""Gathers reports as they come, and hands them on as batches."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from bench.check.reports.batch import Batch, last_of_each, with_room
from bench.check.reports.history import DEPTH
from bench.protocol.messages import REPORT_STATE_SIZES, ROW_BYTES, Reports, report_dtype, row_bytes

BATCH_ROWS = 4096
_ROWS_OF_ONE_CELL = DEPTH // 3
_DEEPEST = DEPTH // 2


class _Run(NamedTuple):
    """Consecutive rows of one cell."""

    slot: int
    rows: bytes
    time_s: float


class ReportQueue:
    def __init__(self) -> None:
        self.full = False
        """Whether the reports that cells have sent make up a batch."""
        self._count = 0
        self._counts: dict[int, int] = {}
        self._runs: defaultdict[int, list[_Run]] = defaultdict(list)
        """By the size of a row."""
        self._last: dict[int, Reports] = {}

    def __bool__(self) -> bool:
        return bool(self._runs)

    def add_messages(self, slot: int, messages: list[bytes], time_s: float) -> None:
        for length, alike in groupby(messages, len):
            self._runs[ROW_BYTES[length]].append(_Run(slot, row_bytes(alike, length), time_s))
        self._count += len(messages)
        of_cell = self._counts[slot] = self._counts.get(slot, 0) + len(messages)
        if self._count >= BATCH_ROWS or of_cell >= _ROWS_OF_ONE_CELL:
            self.full = True

    def add_rows(self, slot: int, rows: Reports, time_s: float) -> None:
        self._runs[rows.itemsize].append(_Run(slot, rows.tobytes(), time_s))

    def drain(self) -> Iterator[Batch]:
        by_size, self._runs = self._runs, defaultdict(list)
        self.full, self._count, self._counts = False, 0, {}
        for size in sorted(by_size):
            batch = self._batch(size, sorted(by_size[size], key=lambda run: run.slot))
            if batch.depth <= _DEEPEST:
                yield batch
                continue
            # A late journal comes all at once, and must not overrun the history of its cell.
            ranks = np.arange(len(batch)) - np.searchsorted(batch.slots, batch.slots)
            for part in range(0, batch.depth, _DEEPEST):
                yield batch.only((part <= ranks) & (ranks < part + _DEEPEST))

    def _batch(self, size: int, runs: list[_Run]) -> Batch:
        run_slots, parts, run_times_s = zip(*runs, strict=True)
        counts = np.fromiter(map(len, parts), np.intp, len(parts)) // size
        slots, times_s = np.repeat(run_slots, counts), np.repeat(run_times_s, counts)
        reports = np.frombuffer(bytearray().join(parts), report_dtype(REPORT_STATE_SIZES[size]))
        # Rows are copied as opaque bytes, which numpy does many times faster than field by field.
        raw = reports.view(f"V{size}")
        last = self._last[size] = with_room(self._last.get(size, raw[:0]), int(slots[-1]))
        ends = last_of_each(slots)
        starts = np.append(0, ends[:-1] + 1)
        before = np.empty_like(raw)
        before[1:] = raw[:-1]
        before[starts] = last[slots[starts]]
        last[slots[ends]] = raw[ends]
        return Batch(reports, before.view(reports.dtype), slots, times_s)
