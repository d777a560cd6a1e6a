"""On a still table, a neighbour that comes or goes is a finding.

A dying contact and a lifted tile leave the same evidence, so only a declaration excuses it. But the
neighbour may also have restarted, hung or been muted, which it tells of later, or which is a
finding of its own. So each change waits a moment for such an explanation.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.check.cells import Cells, CellView
from bench.check.declarations import Declarations
from bench.check.verdict.findings import Finding, FindingKind, FindingLog
from bench.check.verdict.outcome import Uncertainty, unsettled
from bench.events import Departure
from bench.layout import PORTS, Port
from bench.protocol import Peer, Status
from bench.protocol.messages import PEER_PRESENT, Reports, format_id

# A port notices a loss after its timeout of 500 ms, and contacts bounce as tiles meet.
_NOTICED_S = 0.9
# Long enough for the map to raise a finding that says more, such as which way the link is dead.
_WAIT_S, _RELAYED_WAIT_S = 1.0, 2.5
_PATIENCE_S = 8.0
# What happened just before a cell was first heard shows this much later: a neighbour that was
# turned by its test controls, and one that fell silent.
_EARLIER_TURN_US, _EARLIER_LOSS_US = 150_000, 650_000


class _Change(NamedTuple):
    finding: Finding
    other: str
    since_s: float
    """It happened after this time, and before that of the finding."""
    came: bool
    by_hand: bool
    """Whether the port has another partner than before, which no command or restart explains."""
    may_return: bool
    """Whether one of those may have broken the link, so that only staying away is a fault."""


class _Update(NamedTuple):
    total: int
    time_us: int
    neighbours: NDArray[np.uint64]
    """The chip ID on each port, or 0."""


class ContactWatch:
    def __init__(self, cells: Cells, log: FindingLog, declarations: Declarations) -> None:
        self._cells = cells
        self._log = log
        self._declarations = declarations
        self._changes: list[tuple[CellView, _Change]] = []
        self._renewed_s: dict[str, float] = {}
        """When each cell last told of ports that were muted or turned."""
        self._restarted_s: dict[str, float] = {}
        self._met: dict[str, tuple[float, int]] = {}
        """When each cell was first heard, by the rig's clock and by its own."""
        self._last: dict[tuple[CellView, Port], tuple[str, Port]] = {}
        """The last neighbour to have left each port, and its port."""
        self._journalled: dict[CellView, _Update] = {}
        """Each relayed cell's last confirmed one."""

    def meet(self, view: CellView, status: Status, time_s: float) -> None:
        self._met[view.id] = time_s, status.time_us

    def status(self, view: CellView, before: Status, time_s: float) -> None:
        status, since_s = view.status, view.since_s - _NOTICED_S
        if status.packed_controls[:2] != before.packed_controls[:2]:
            self._renewed_s[view.id] = time_s
        if status.boot != before.boot:
            self._restarted_s[view.id] = time_s
        for port, now, then in zip(PORTS, status.ports, before.ports, strict=True):
            if now.cell_id == then.cell_id and (now.port == then.port or not now.cell_id):
                continue
            if then.cell_id:
                self._last[view, port] = then.cell_id, then.port
            # A cell that writes its flash or restarts may fall silent, but comes back as it was.
            by_hand = bool(now.cell_id) and (now.cell_id, now.port) != self._last.get((view, port))
            if then.cell_id and not self._began_earlier(view, status.time_us, now):
                self._note(view, port, then.cell_id, _WENT, since_s, time_s, by_hand=by_hand)
            if now.cell_id and not self._is_new(view.id, since_s):
                by_hand &= (view, port) in self._last or now.cell_id in self._met
                self._note(view, port, now.cell_id, _CAME, since_s, time_s, by_hand=by_hand)

    def journalled(self, view: CellView, rows: Reports, time_s: float) -> None:
        """A relayed cell that does not hear its parent can send no status. If it hears it again
        soon enough, only its journal shows the gap."""
        peers = rows["ports"]
        there = peers["chip_id"] * (peers["port"] >= PEER_PRESENT)
        times_us = rows["time_us"]
        earlier = self._journalled.get(view)
        self._journalled[view] = _Update(int(rows["total"][-1]), int(times_us[-1]), there[-1])
        if not (earlier and earlier.total + 1 == rows["total"][0]):
            earlier = _Update(0, int(times_us[0]), there[0])  # Lost updates date nothing.
        if (there == earlier.neighbours).all():
            return
        for port, chip_id in zip(PORTS, earlier.neighbours.tolist(), strict=True):
            if chip_id and (without := np.flatnonzero(there[:, port] != chip_id)).size:
                at_us = int(times_us[without[0] - 1]) if without[0] else earlier.time_us
                since_s = view.heard_s - (view.time_us - at_us) / 1e6 - _NOTICED_S - view.interval_s
                is_known = any(v is view and c.finding.port == port for v, c in self._changes)
                is_known |= self._log.has(view.id, port, FindingKind.LINK)
                if not (is_known or at_us - self._met[view.id][1] <= _EARLIER_LOSS_US):
                    self._note(view, port, format_id(chip_id), _WENT, since_s, time_s)

    def _note(
        self,
        view: CellView,
        port: Port,
        other: str,
        words: str,
        since_s: float,
        time_s: float,
        *,
        by_hand: bool = False,
    ) -> None:
        if self._is_by_user(view, other, since_s):
            return
        is_asked = not by_hand and self._is_disturbed(view, other, since_s)
        if not (is_asked and words is _CAME):
            finding = view.finding(FindingKind.LINK, words.format(other), time_s, port)
            change = _Change(finding, other, since_s, words is _CAME, by_hand, is_asked)
            self._changes.append((view, change))

    def _is_by_user(self, view: CellView, other: str, since_s: float) -> bool:
        """Whether either tile was moved on record, or this one's ports were muted or turned."""
        was_moved = any(self._declarations.was_moved(i, since_s) for i in (view.id, other))
        return was_moved or self._is_renewed(view.id, since_s)

    def _is_disturbed(self, view: CellView, other: str, since_s: float) -> bool:
        return any(self._declarations.is_disturbed(i, since_s) for i in (view.id, other))

    def _began_earlier(self, view: CellView, at_us: int, successor: Peer) -> bool:
        shows_us = _EARLIER_TURN_US if successor.cell_id else _EARLIER_LOSS_US
        return 0 <= at_us - self._met[view.id][1] <= shows_us

    def _is_new(self, cell_id: str, since_s: float) -> bool:
        return cell_id in self._met and self._met[cell_id][0] >= since_s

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

    def _may_return(self, change: _Change) -> bool:
        """A neighbour tells of its restart only after it was missed."""
        has_restarted = self._restarted_s.get(change.other, -math.inf) >= change.since_s
        return change.may_return or (has_restarted and not change.by_hand)

    def _may_be_late(self, view: CellView, change: _Change) -> bool:
        """Whether something declared would explain it if the cell's clock were slow."""
        return self._is_disturbed(view, change.other, change.since_s - 2 * _NOTICED_S)

    def _is_explained(self, view: CellView, change: _Change) -> bool:
        other = self._cells.by_id.get(change.other)
        if self._may_return(change):
            is_back = (change.finding.port, change.other) in view.neighbours.items()
            if change.came or is_back:
                return True
            if not view.present or self._is_by_user(view, change.other, change.since_s):
                return True
        elif self._log.has(view.id, None, FindingKind.TIMING) and self._may_be_late(view, change):
            return True
        if other is None:
            return False
        if self._is_renewed(other.id, change.since_s):
            return True
        if change.came and self._is_new(other.id, change.since_s):
            return True
        if other.heard_s > change.finding.time_s:
            return False
        has_stopped = self._log.has(other.id, None, FindingKind.SILENT)
        return has_stopped or other.departure is Departure.RELEASED

    def _is_due(self, view: CellView, change: _Change, time_s: float) -> bool:
        other, seen_s = self._cells.by_id.get(change.other), change.finding.time_s
        relayed = view.gateway or (other and other.gateway) or view.route
        wait_s = _RELAYED_WAIT_S if relayed else _WAIT_S
        if not change.may_return and self._may_be_late(view, change):
            wait_s *= 2  # For the clock to be judged.
        if time_s - seen_s < wait_s:
            return False
        calm_s = view.heard_s - _NOTICED_S - _RELAYED_WAIT_S
        if self._may_return(change) and self._is_disturbed(view, change.other, calm_s):
            return False
        return not other or other.heard_s > seen_s or time_s - seen_s > _PATIENCE_S


_ADVICE = "the contact is bad, or a tile was moved. If hands are at work, say so with --moving"
_WENT = f"lost its neighbour {{}}: {_ADVICE}"
_CAME = f"began to hear cell {{}}: {_ADVICE}"
