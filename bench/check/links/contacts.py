"""On a still table, a neighbour that comes or goes is a finding.

A dying contact and a lifted tile leave the same evidence, so only a declaration excuses it. But the
neighbour may also have restarted, hung or been muted, which it tells of later, or which is a
finding of its own. So each change waits a moment for such an explanation.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from bench.check.cells import Cells, CellView
from bench.check.declarations import Declarations
from bench.check.verdict.findings import Finding, FindingKind, FindingLog
from bench.check.verdict.outcome import Uncertainty, unsettled
from bench.events import Departure
from bench.layout import PORTS, Port
from bench.protocol import Status

# A port notices a loss after its timeout of 500 ms, and contacts bounce as tiles meet.
_NOTICED_S = 0.9
# Long enough for the map to raise a finding that says more, such as which way the link is dead.
_WAIT_S, _RELAYED_WAIT_S = 1.0, 2.5
_PATIENCE_S = 8.0


class _Change(NamedTuple):
    finding: Finding
    other: str
    since_s: float
    """It happened after this time, and before that of the finding."""


class ContactWatch:
    def __init__(self, cells: Cells, log: FindingLog, declarations: Declarations) -> None:
        self._cells = cells
        self._log = log
        self._declarations = declarations
        self._changes: list[tuple[CellView, _Change]] = []
        self._renewed_s: dict[str, float] = {}
        """When each cell was first heard, or told of a restart or of ports that were muted."""

    def renew(self, view: CellView, time_s: float) -> None:
        self._renewed_s[view.id] = time_s

    def status(self, view: CellView, before: Status, time_s: float) -> None:
        status, since_s = view.status, view.since_s - _NOTICED_S
        if (status.boot, status.packed_controls[:2]) != (before.boot, before.packed_controls[:2]):
            self.renew(view, time_s)
        if self._is_renewed(view.id, since_s) or self._declarations.is_disturbed(view.id, since_s):
            return
        for port, now, then in zip(PORTS, status.ports, before.ports, strict=True):
            if now.cell_id == then.cell_id and (now.port == then.port or not now.cell_id):
                continue
            for other, words in ((then.cell_id, _WENT), (now.cell_id, _CAME)):
                if other and not self._declarations.is_disturbed(other, since_s):
                    finding = view.finding(FindingKind.LINK, words.format(other), time_s, port)
                    self._changes.append((view, _Change(finding, other, since_s)))

    def tick(self, time_s: float) -> None:
        changes, self._changes = self._changes, []
        for view, change in changes:
            if self._is_explained(view, change):
                continue
            if not self._is_due(view, change, time_s):
                self._changes.append((view, change))
            elif not self._log.has(view.id, change.finding.port, FindingKind.LINK, but="contact"):
                self._log.add("contact", change.finding)

    def unsettled(self) -> Iterator[Uncertainty]:
        places: dict[tuple[str, Port | None], None] = dict.fromkeys(
            (view.id, change.finding.port) for view, change in self._changes
        )
        for cell_id, port in places:
            if not self._log.has(cell_id, port, FindingKind.LINK):
                yield unsettled(
                    FindingKind.LINK, "a neighbour had just come or gone", cell_id, port
                )

    def _is_renewed(self, cell_id: str, since_s: float) -> bool:
        return self._renewed_s.get(cell_id, -math.inf) >= since_s

    def _is_explained(self, view: CellView, change: _Change) -> bool:
        other = self._cells.by_id.get(change.other)
        if other is None:
            return False
        if self._is_renewed(other.id, change.since_s):
            return True
        if other.heard_s > change.finding.time_s:
            return False
        has_stopped = self._log.has(other.id, None, FindingKind.SILENT)
        return has_stopped or other.departure is Departure.RELEASED

    def _is_due(self, view: CellView, change: _Change, time_s: float) -> bool:
        other, seen_s = self._cells.by_id.get(change.other), change.finding.time_s
        relayed = view.gateway or (other and other.gateway) or view.route
        if time_s - seen_s < (_RELAYED_WAIT_S if relayed else _WAIT_S):
            return False
        return not other or other.heard_s > seen_s or time_s - seen_s > _PATIENCE_S


_ADVICE = "the contact is bad, or a tile was moved. If hands are at work, say so with --moving"
_WENT = f"lost its neighbour {{}}: {_ADVICE}"
_CAME = f"began to hear cell {{}}: {_ADVICE}"
