"""Reports in bulk: from queued messages to arrays in which each row knows the one before it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bench.protocol.messages import REPORT_STATE_SIZES, Reports, report_dtype, report_rows

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
_Item = TypeVar("_Item", bound=np.generic)


@dataclass(frozen=True)
class Batch:
    """Reports of one state size, grouped by cell and in order within each."""

    reports: Reports
    before: Reports
    """The same cell's previous report. All zero, so with update number 0, if there was none."""
    slots: Indices
    times_s: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.slots)

    def only(self, rows: Mask) -> "Batch":
        return Batch(self.reports[rows], self.before[rows], self.slots[rows], self.times_s[rows])

    @classmethod
    def joined(cls, parts: Sequence["Batch"]) -> "Batch":
        """A cell may then have several groups of rows, which are still in order."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            joined_rows([part.reports for part in parts]),
            joined_rows([part.before for part in parts]),
            np.concatenate([part.slots for part in parts]),
            np.concatenate([part.times_s for part in parts]),
        )

    def by_program(self) -> Iterator[tuple[int, "Batch"]]:
        ids = self.reports["program_id"]
        if (ids == ids[0]).all():
            yield int(ids[0]), self
        else:
            for program_id in np.unique(ids).tolist():
                yield program_id, self.only(ids == program_id)


def joined_rows(parts: Sequence[Reports]) -> Reports:
    """Rows are copied as bytes, which is many times faster than field by field."""
    return np.frombuffer(bytearray().join([part.tobytes() for part in parts]), parts[0].dtype)


def picked_rows(reports: Reports, which: Indices | Mask) -> Reports:
    """`reports[which]`, copied as bytes too."""
    return reports.view(f"V{reports.itemsize}")[which].view(reports.dtype)


def last_of_each(slots: Indices) -> Indices:
    """The last row of each run of equal slots."""
    return np.flatnonzero(np.append(slots[1:] != slots[:-1], True))


def first_of_each(keys: NDArray[Any]) -> Iterator[tuple[int, int]]:
    """For each distinct key, its first row and how many rows have it."""
    _, rows, counts = np.unique(keys, return_index=True, return_counts=True)
    return zip(rows.tolist(), counts.tolist(), strict=True)


def with_room(array: NDArray[_Item], slot: int) -> NDArray[_Item]:
    """The array, or a longer copy padded with zeros, so that it has a row for `slot`."""
    if slot < len(array):
        return array
    longer = np.zeros((max(slot + 1, 2 * len(array)), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


class ReportQueue:
    def __init__(self) -> None:
        self.most_of_one_cell = 0
        self._counts: dict[int, int] = {}
        self._messages: list[bytes] = []
        self._runs: list[float] = []
        """Slot, count and time of each `add`, one after the other."""
        self._recomputed: dict[int, list[tuple[int, Reports, float]]] = {}
        """By the size of a row: slot, rows and time of each `add_rows`."""
        self._last: dict[int, Reports] = {}

    def __len__(self) -> int:
        return len(self._messages)

    def add(self, slot: int, messages: list[bytes], time_s: float) -> None:
        self._messages += messages
        self._runs += slot, len(messages), time_s
        count = self._counts[slot] = self._counts.get(slot, 0) + len(messages)
        if count > self.most_of_one_cell:
            self.most_of_one_cell = count

    def add_rows(self, slot: int, rows: Reports, time_s: float) -> None:
        """Reports that are rows already. No message of that cell may be waiting."""
        self._recomputed.setdefault(rows.itemsize, []).append((slot, rows, time_s))

    def drain(self) -> Iterator[Batch]:
        recomputed, self._recomputed = self._recomputed, {}
        for size, runs in sorted(recomputed.items()):
            slots, parts, times_s = zip(*sorted(runs, key=itemgetter(0)), strict=True)
            counts = list(map(len, parts))
            raw = joined_rows(parts).view(f"V{size}")
            yield self._batch(raw, np.repeat(slots, counts), np.repeat(times_s, counts))
        yield from self._drain_messages()

    def _drain_messages(self) -> Iterator[Batch]:
        messages, runs = self._messages, self._runs
        if not messages:
            return
        self._messages, self._runs = [], []
        self._counts, self.most_of_one_cell = {}, 0
        table = np.array(runs, float).reshape(-1, 3)
        run_slots, counts = table[:, :2].T.astype(np.intp)
        slots, times_s = run_slots.repeat(counts), table[:, 2].repeat(counts)
        order = np.argsort(slots, kind="stable")
        lengths = np.fromiter(map(len, messages), np.intp, len(messages))[order]
        # A cell's reports must stay in order, also where it changes between two lengths of one
        # state size.
        sizes = (lengths - 232) // 24
        for size in np.unique(sizes).tolist():
            rows = order[sizes == size]
            chosen = [messages[row] for row in rows.tolist()]
            if np.ptp(lengths[sizes == size]):
                chosen = [report_rows([message]).tobytes() for message in chosen]
            reports = report_rows(chosen)
            yield self._batch(reports.view(f"V{reports.itemsize}"), slots[rows], times_s[rows])

    def _batch(self, raw: Reports, slots: Indices, times_s: NDArray[np.float64]) -> Batch:
        # Rows are copied as opaque bytes, which numpy does many times faster than field by field.
        last = with_room(self._last.get(raw.itemsize, raw[:0]), int(slots[-1]))
        self._last[raw.itemsize] = last
        ends = last_of_each(slots)
        starts = np.append(0, ends[:-1] + 1)
        before = np.empty_like(raw)
        before[1:] = raw[:-1]
        before[starts] = last[slots[starts]]
        last[slots[ends]] = raw[ends]
        dtype = report_dtype(REPORT_STATE_SIZES[raw.itemsize])
        return Batch(raw.view(dtype), before.view(dtype), slots, times_s)
