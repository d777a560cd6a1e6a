"""All cells' outputs at one moment. Journals end at different times, so the latest will not do."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from bench.check import CellView, News
from bench.check.reports.batch import Batch
from bench.check.reports.compare import expected_of
from bench.protocol.messages import Floats, Reports

# More than the longest interval between two pages, with the wait for their neighbours'.
_KEPT_S = 5.0


class Recent:
    def __init__(self) -> None:
        self._batches: deque[tuple[float, Batch]] = deque()
        self._offsets_s: dict[CellView, float] = {}
        self._relays = False

    def hear(self, news: News) -> None:
        self._relays = self._relays or any(reading.view.gateway for reading in news.clocks)
        if not self._relays:
            return
        for reading in news.clocks:
            self._offsets_s[reading.view] = reading.stamp_s - reading.cell_us / 1e6
        for batch in news.batches:
            self._batches.append((time_s := float(batch.times_s.max()), batch))
            while self._batches[0][0] < time_s - _KEPT_S:
                self._batches.popleft()

    def outputs(self, views: Sequence[CellView], name: str) -> list[Floats] | None:
        """This output of each cell, at the last moment that is known of all. None if there is no
        such moment, as when a cell is paused."""
        timed = []
        for view in views:
            reports = self._rows_of(view)
            if reports is None or view.status.paused:
                return None
            timed.append((view, reports, reports["time_us"] / 1e6 + self._offsets_s[view]))
        moment_s = min((times_s[-1] for *_, times_s in timed), default=0.0)
        outputs = []
        for view, reports, times_s in timed:
            at = int(np.searchsorted(times_s, moment_s, "right")) - 1
            if at < 0 or view.program is None:
                return None
            outcome = expected_of(view.program, reports[at : at + 1], view.chip_id)
            outputs.append(outcome.outputs[name][0])
        return outputs

    def _rows_of(self, view: CellView) -> Reports | None:
        parts = [
            batch.reports[(batch.slots == view.slot) & (batch.reports["epoch"] == view.epoch)]
            for _, batch in self._batches
        ]
        parts = [part for part in parts if len(part)]
        return np.concatenate(parts) if parts and view in self._offsets_s else None
