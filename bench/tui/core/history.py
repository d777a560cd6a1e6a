"""The recent reports of every cell, and those that led up to each finding."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from bench.check import Finding
from bench.check.reports.batch import joined_rows
from bench.protocol.messages import Reports

DEPTH = 160
_EVIDENCE_DEPTH = 48
_BATCHES_KEPT = 256
_ROWS_KEPT = 80_000
_FINDINGS_KEPT = 1000


class History:
    def __init__(self) -> None:
        self._leds: dict[str, NDArray[np.uint8]] = {}
        self.brightest: dict[str, NDArray[np.uint8]] = {}
        """Of each cell's last batch. A flash of one update would mostly fall between paints."""
        self._batches: deque[tuple[dict[str, tuple[int, int]], Reports]] = deque()
        self._rows = 0
        self._evidence: dict[object, Reports | None] = {}

    def add(self, ids: NDArray[np.str_], reports: Reports) -> None:
        """A batch has each cell's rows together, oldest first."""
        ends = np.append(np.flatnonzero(ids[1:] != ids[:-1]) + 1, len(ids))
        cells, stops = ids[ends - 1].tolist(), ends.tolist()
        self._leds.update(zip(cells, reports["leds"][ends - 1], strict=True))
        count = len(reports)
        ranks = reports["leds"].max(axis=1).astype(np.int64) * count + np.arange(count)
        peaks = np.maximum.reduceat(ranks, [0, *stops[:-1]]) % count
        self.brightest.update(zip(cells, reports["leds"][peaks], strict=True))
        spans = dict(zip(cells, zip([0, *stops], stops, strict=False), strict=True))
        self._batches.append((spans, reports))
        self._rows += len(reports)
        while len(self._batches) > _BATCHES_KEPT or self._rows - len(reports) > _ROWS_KEPT:
            self._rows -= len(self._batches.popleft()[1])

    def leds_before(self, updates: int) -> dict[str, NDArray[np.uint8]]:
        """As they were this many updates ago, as far as the last batch goes back."""
        if not updates or not self._batches:
            return self._leds
        spans, reports = self._batches[-1]
        rows = {cell: max(start, stop - 1 - updates) for cell, (start, stop) in spans.items()}
        return self._leds | {cell: reports["leds"][row] for cell, row in rows.items()}

    def recent(self, cell_id: str, until: int | None = None, count: int = DEPTH) -> Reports | None:
        """A cell's last reports of one program; with `until`, those up to that update."""
        parts: list[Reports] = []
        for spans, reports in reversed(self._batches):
            if cell_id not in spans:
                continue
            rows = reports[slice(*spans[cell_id])]
            if until is not None and not parts:
                hits = np.flatnonzero(rows["update"] == until)
                if not len(hits):
                    continue
                rows = rows[: hits[-1] + 1]
            if parts and rows.dtype is not parts[0].dtype:
                break
            parts.append(rows)
            count -= len(rows)
            if count <= 0:
                parts[-1] = rows[-count:]
                break
        if not parts:
            return None
        joined = joined_rows(parts[::-1])
        same: Reports = joined[joined["program_id"] == joined["program_id"][-1]]
        return same

    def keep_evidence(self, finding: Finding) -> None:
        """Call it while the finding's update is still recent."""
        if (key := finding.key) not in self._evidence and len(self._evidence) < _FINDINGS_KEPT:
            self._evidence[key] = self.recent(finding.cell or "", finding.update, _EVIDENCE_DEPTH)

    def evidence(self, finding: Finding) -> Reports | None:
        return self._evidence.get(finding.key)
