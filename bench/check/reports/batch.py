"""Reports in bulk: arrays in which each row knows the one before it, and helpers for them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from bench.protocol.messages import Reports

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Keys = NDArray[np.uint64]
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

    @cached_property
    def depth(self) -> int:
        """The most rows that one cell has."""
        return int(np.bincount(self.slots).max())

    @cached_property
    def peers(self) -> Reports:
        """The ports of all rows in one line, in which numpy is quicker: four to a row."""
        ports = self.reports["ports"]
        return ports.view(f"V{4 * ports.itemsize}").copy().view(ports.dtype).reshape(-1)

    @cached_property
    def peer_keys(self) -> Keys:
        """The key of the state that was used from each of `peers`."""
        return state_keys(self.peers["epoch"], self.peers["update"])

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


def state_keys(epochs: NDArray[np.uint32], updates: NDArray[np.uint32]) -> Keys:
    """Epoch and update number in one word, which names one state of one cell."""
    halves = np.empty((*epochs.shape, 2), "<u4")
    halves[..., 0], halves[..., 1] = updates, epochs
    return halves.view("<u8")[..., 0]


def joined_rows(parts: Sequence[NDArray[_Item]]) -> NDArray[_Item]:
    """Rows are copied as bytes, which is many times faster than field by field.
    The result has one axis."""
    return np.frombuffer(bytearray().join(cast("Sequence[bytes]", parts)), parts[0].dtype)


def picked_rows(reports: Reports, which: Indices | Mask) -> Reports:
    """`reports[which]`, copied as bytes too."""
    return reports.view(f"V{reports.itemsize}")[which].view(reports.dtype)


def put_rows(table: NDArray[_Item], at: Indices, rows: NDArray[_Item]) -> None:
    """`table[at] = rows`, copied as bytes too."""
    blob = f"V{table.strides[0]}"
    table.view(blob)[:, 0][at] = rows.view(blob)[:, 0]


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
