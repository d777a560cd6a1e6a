"""What the checker learnt from some events, for those who want more than the verdict."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.check.cells import Cells, CellView
from bench.check.reports.batch import Batch
from bench.protocol.messages import Reply, Reports


class ClockReading(NamedTuple):
    """A cell's time, with the rig's time and the stamp at that moment."""

    view: CellView
    boot: int
    epoch: int
    cell_us: int
    time_s: float
    stamp_s: float
    gateway: tuple[int, int] | None
    """If the cell is relayed: its gateway's boot, and the low word of that one's time."""


@dataclass(slots=True)
class News:
    cells: Cells
    replies: list[tuple[str, Reply]] = field(default_factory=list)
    """Each with its cell's address."""
    clocks: list[ClockReading] = field(default_factory=list)
    batches: list[Batch] = field(default_factory=list)

    def reports(self) -> Iterator[tuple[NDArray[np.str_], Reports]]:
        """For each batch, every row's cell ID, and the rows of `report_dtype`."""
        for batch in self.batches:
            slots, which = np.unique(batch.slots, return_inverse=True)
            yield np.array([self.cells.id_at(slot) for slot in slots])[which], batch.reports
