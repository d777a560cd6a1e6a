"""The cells seen so far. Each has a slot: its row in the checker's arrays."""

import numpy as np
from numpy.typing import NDArray

from bench.check.batch import Indices
from bench.check.view import CellView
from bench.protocol.messages import format_id

# Twice the largest layout, so that cells can come and go.
MAX_SLOTS = 8192


class Roster:
    def __init__(self) -> None:
        self.views: dict[int, CellView] = {}
        """By slot. A ghost has a slot but no view."""
        self.by_id: dict[str, CellView] = {}
        """Of cells that share an ID, the first."""
        self._chip_ids: list[int] = []
        self._slots: dict[int, int] = {}
        self._sorted: tuple[NDArray[np.uint64], Indices] | None = None
        self._chip_id_array: NDArray[np.uint64] | None = None

    def slot_for(self, chip_id: int, *, duplicate: bool = False) -> int | None:
        """The cell's slot, new if need be, or None if all are taken."""
        if chip_id in self._slots and not duplicate:
            return self._slots[chip_id]
        if len(self._chip_ids) >= MAX_SLOTS:
            return None
        self._slots.setdefault(chip_id, len(self._chip_ids))
        self._chip_ids.append(chip_id)
        self._sorted = self._chip_id_array = None
        return len(self._chip_ids) - 1

    def add(self, view: CellView) -> None:
        self.views[view.slot] = view
        self.by_id.setdefault(view.id, view)

    def present(self, cell_id: str | None) -> CellView | None:
        view = self.by_id.get(cell_id or "")
        return view if view and view.present else None

    def id_at(self, slot: int) -> str:
        return format_id(self._chip_ids[slot])

    def chip_ids_at(self, slots: Indices) -> NDArray[np.uint64]:
        if self._chip_id_array is None:
            self._chip_id_array = np.array(self._chip_ids, np.uint64)
        return self._chip_id_array[slots]

    def slots_of(self, chip_ids: NDArray[np.uint64]) -> Indices:
        """-1 for an unknown cell."""
        if self._sorted is None:
            ids = sorted(self._slots)
            self._sorted = np.array(ids, np.uint64), np.array([self._slots[i] for i in ids])
        known, slots = self._sorted
        at = np.minimum(np.searchsorted(known, chip_ids), len(known) - 1)
        return np.where(known[at] == chip_ids, slots[at], -1)
