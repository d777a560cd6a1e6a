"""A run's reports, kept in a temporary file and found again by time and by cell.

They stay in the batches in which the checker had them. Memory holds an index of those, and as many
of them as one moment can need.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.analysis.clocks import Clocks
from bench.analysis.offsets import Seconds
from bench.analysis.scratch import Scratch
from bench.check.reports.batch import picked_rows
from bench.errors import BenchError
from bench.protocol.messages import Reports, report_dtype

Numbers = NDArray[np.intp]


@dataclass(frozen=True)
class Rows:
    """Updates with one size of state. `cells` are indices into `Updates.ids`."""

    cells: Numbers
    times_s: Seconds
    reports: Reports

    def __len__(self) -> int:
        return len(self.cells)

    def only(self, which: NDArray[Any]) -> "Rows":
        return Rows(self.cells[which], self.times_s[which], picked_rows(self.reports, which))

    def by_cell(self) -> Iterator[tuple[int, Numbers]]:
        return _groups(self.cells)

    def last_of_each(self) -> "Rows":
        return self.only(last_of_each(self.cells, self.times_s))


@dataclass(frozen=True, slots=True)
class _Batch:
    dtype: np.dtype[np.void]
    cells: NDArray[np.uint16]


class Updates:
    """`add` all reports, then `seal`, then ask."""

    def __init__(self, clocks: Clocks) -> None:
        self.ids: list[str] = []
        self.state_size = 1
        """The largest."""
        self._clocks = clocks
        self._numbers: dict[str, int] = {}
        self._batches: list[_Batch] = []
        self._scratch = Scratch()

    def close(self) -> None:
        self._scratch.close()

    def add(self, cell_ids: NDArray[np.str_], reports: Reports) -> None:
        names, which = np.unique(cell_ids, return_inverse=True)
        numbers = [self._numbers.setdefault(name, len(self._numbers)) for name in names.tolist()]
        cells = np.array(numbers, np.uint16)
        self._scratch.append(cells[which].tobytes() + reports.tobytes())
        state_size = reports["state"].shape[1]
        self._batches.append(_Batch(report_dtype(state_size), cells))
        self.state_size = max(self.state_size, state_size)

    def seal(self) -> None:
        """Index the batches by time, now that the clocks have had all their samples."""
        self.ids = list(self._numbers)
        if unknown := [cell_id for cell_id in self.ids if not self._clocks.knows(cell_id)]:
            raise BenchError(f"the recording never tells the time of cell {unknown[0]}")
        self._first_s, self._last_s = np.empty((2, len(self._batches)))
        self.begun_s = np.full(len(self.ids), np.inf)
        """When each cell did its first update."""
        for number in range(len(self._batches)):
            rows = self._read(number)
            self._first_s[number], self._last_s[number] = rows.times_s.min(), rows.times_s.max()
            np.minimum.at(self.begun_s, rows.cells, rows.times_s)
        over = np.searchsorted(np.sort(self._last_s), np.sort(self._first_s))
        cache_size = 2 + int((np.arange(len(over)) - over).max(initial=0))
        self._rows = lru_cache(cache_size)(self._read)

    def between(
        self, after_s: float, until_s: float, cells: Numbers | None = None
    ) -> Iterator[Rows]:
        """The updates after one time and up to another, in the order in which they came."""
        for number in np.flatnonzero((self._last_s > after_s) & (self._first_s <= until_s)):
            if cells is not None and not np.isin(cells, self._batches[number].cells).any():
                continue
            rows = self._rows(int(number))
            wanted = (rows.times_s > after_s) & (rows.times_s <= until_s)
            if cells is not None:
                wanted &= np.isin(rows.cells, cells)
            if wanted.any():
                yield rows if wanted.all() else rows.only(wanted)

    def latest(self, until_s: float) -> list[Rows]:
        """Each cell's last update up to a time."""
        best_s = np.where(self.begun_s <= until_s, -np.inf, np.inf)
        holder = np.full(len(self.ids), -1)
        found: list[Rows] = []
        begun = np.flatnonzero(self._first_s <= until_s)
        for number in begun[np.argsort(-self._last_s[begun], kind="stable")].tolist():
            last_s = self._last_s[number]
            if best_s.min() >= last_s:
                break
            if best_s[self._batches[number].cells].min() < last_s:
                rows = self._rows(number)
                better = (rows.times_s <= until_s) & (rows.times_s > best_s[rows.cells])
                rows = rows.only(better).last_of_each()
                best_s[rows.cells], holder[rows.cells] = rows.times_s, len(found)
                found.append(rows)
        return [rows.only(holder[rows.cells] == n) for n, rows in enumerate(found)]

    def _read(self, number: int) -> Rows:
        batch, data = self._batches[number], self._scratch.read(number)
        count = len(data) // (batch.cells.itemsize + batch.dtype.itemsize)
        cells = np.frombuffer(data, batch.cells.dtype, count).astype(np.intp)
        reports = np.frombuffer(data, batch.dtype, count, count * batch.cells.itemsize)
        times_s, epochs, times_us = np.empty(count), reports["epoch"], reports["time_us"]
        for cell, rows in _groups(cells):
            times_s[rows] = self._clocks.times_s(self.ids[cell], epochs[rows], times_us[rows])
        return Rows(cells, times_s, reports)


def last_of_each(cells: Numbers, *ranks: NDArray[Any]) -> Numbers:
    """For each cell, the row that ranks highest. The last rank given counts most."""
    order = np.lexsort((*ranks, cells))
    return order[np.flatnonzero(np.diff(cells[order], append=-1))]


def _groups(cells: Numbers) -> Iterator[tuple[int, Numbers]]:
    order = np.argsort(cells, kind="stable")
    starts = np.flatnonzero(np.diff(cells[order], prepend=-1)).tolist()
    for start, end in zip(starts, [*starts[1:], len(order)], strict=False):
        yield int(cells[order[start]]), order[start:end]
