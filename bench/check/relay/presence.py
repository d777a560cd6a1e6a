"""Relayed cells that are no longer heard, and neighbours that the relay never reaches.

A tile that has been lifted and one that has hung look the same to the rest. On a still table such a
cell is a finding, unless a declared move has taken it away. Where hands are at work, the bench
cannot tell. Only the cell at the break is blamed, not those behind it.
"""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from bench.check.cells import Cells, CellView
from bench.check.declarations import Declarations
from bench.check.liveness import SILENCE_S
from bench.check.relay.inbox import Sender
from bench.check.settings import Settings
from bench.check.verdict.excuses import Excuse, ExcuseKind
from bench.check.verdict.findings import Finding, FindingKind, FindingLog
from bench.check.verdict.outcome import Cause, Uncertainty, unsettled
from bench.events import Departure
from bench.layout import Port
from bench.protocol import Ability

# A tile that has just been put down takes this long, at most, to be heard through the relay. One
# that speaks the relay may first have to get over another host.
_JOINING_S = 2.0
_SPEAKING_S = 5.0
# One that has been in the tree is quicker, and by then has been silent for longer than this too.
_REJOINING_S = 1.5
_IDLE_PAGE_S = 2.0
# For the finding of a tile or link that made others look for a new way.
_CAUSE_S = 3.0


class _Heard(NamedTuple):
    """A cell that does not answer is heard by this neighbour, and has been since then."""

    listener: CellView
    port: Port
    since_s: float


class Presence:
    def __init__(
        self, cells: Cells, log: FindingLog, settings: Settings, declarations: Declarations
    ) -> None:
        self._cells = cells
        self._log = log
        self._settings = settings
        self._declarations = declarations
        self._heard: dict[str, _Heard] = {}
        self._blamed: set[str] = set()
        self._neighbours: dict[CellView, dict[Port, str]] = {}
        self._outage: Finding | None = None
        """It counts unless another finding explains it soon."""
        self._stirred_s: dict[str, float] = {}
        """When each cell last came into reach, or a hand or a known fault changed its neighbours.
        The latest is last."""

    def returned(self, view: CellView, time_s: float) -> None:
        """A cell that was out of reach is back before anybody could say what had become of it. If
        nothing explains that, the first to return is the one at the break."""
        since_s, gateway = view.heard_s - SILENCE_S, view.gateway
        is_still = self._settings.departures_are_faults and not self._settings.moving
        if not (is_still and gateway and gateway.present and not gateway.gateway) or self._log:
            return
        if not (self._outage or self._declarations.broke_ways(since_s, time_s)):
            message = (
                f"was out of reach for {time_s - view.heard_s:.1f} s: a link on its way to the "
                "cable was dead, or a tile was moved"
            )
            self._outage = view.finding(FindingKind.SILENT, message, time_s)

    def arrived(self, view: CellView, time_s: float, *, restarted: bool, had_cable: bool) -> None:
        """The cell is heard through the relay, for the first time or again."""
        self._blamed.discard(view.id)
        self._stir(view, time_s)
        is_watching = self._settings.moving and not self._settings.departures_are_faults
        if not restarted and (had_cable or is_watching):
            self._log.withdraw("gone", FindingKind.SILENT, view.id)

    def survey(self, time_s: float) -> None:
        """After any change of the wiring, find the cells that are heard but do not answer."""
        before, self._heard = self._heard, {}
        earlier = self._neighbours
        self._neighbours = {v: v.neighbours for v in self._cells.views.values() if v.present}
        for view, neighbours in self._neighbours.items():
            if (self._settings.moving or self._log) and neighbours != earlier.get(view):
                self._stir(view, time_s)
            for port, cell_id in neighbours.items():
                if not self._cells.present(cell_id):
                    known = before.get(cell_id)
                    if known and (known.listener, known.port) == (view, port):
                        self._heard[cell_id] = known
                    self._heard.setdefault(cell_id, _Heard(view, port, time_s))

    def is_overdue(self, sender: Sender, time_s: float) -> bool:
        route = sender.gateway.route
        page_s = sender.interval_s if route is None or route.round else _IDLE_PAGE_S
        return time_s - sender.heard_s >= SILENCE_S + 2 * page_s and sender.is_quiet(time_s)

    def judge(self, senders: Collection[Sender], time_s: float, *, jammed: bool) -> None:
        """On links that are `jammed`, a cell takes longer to find a new way."""
        if self._outage and (self._log or time_s >= self._outage.time_s + _CAUSE_S):
            if not self._log:
                self._log.add("gone", self._outage)
            self._outage = None
        parcels_s = {sender.cell.id: sender.heard_s for sender in senders if sender.cell}
        for cell_id, heard in self._unanswering():
            if (route := heard.listener.route) and heard.port in route.joined:
                continue  # It may be waiting its turn on a full link, so it stays unsettled.
            if time_s - parcels_s.get(cell_id, -math.inf) < _JOINING_S:
                continue  # It does answer, and only its status is still on the way.
            if heard.listener.heard_s > self._due_s(cell_id, heard, jammed):
                self._does_not_answer(cell_id, heard, time_s)
        for sender, view in self._unexplained(senders):
            if view.present or view.id in self._heard or not self._may_blame(view):
                continue
            # Only a cell that has spoken since can say what became of this one.
            since_s = sender.heard_s + sender.interval_s + SILENCE_S
            for witness, where in self._witnesses(sender, view, senders):
                if witness.heard_s > max(since_s, self._moved_s(view.id, witness.id) + _JOINING_S):
                    self._vanished(view, where, time_s)
                    break

    def unsettled(self, senders: Collection[Sender], time_s: float) -> Iterator[Uncertainty]:
        if self._outage and (returned := self._outage.cell):
            yield unsettled(FindingKind.SILENT, "it had just been out of reach", returned)
        for cell_id, _ in self._unanswering():
            yield unsettled(FindingKind.SILENT, "it was heard, but had not answered yet", cell_id)
        for sender, view in self._unexplained(senders):
            if sender.is_quiet(time_s) and view.id not in self._heard:
                awaited = self._may_blame(view) and any(self._witnesses(sender, view, senders))
                if view.present or awaited:
                    yield unsettled(FindingKind.SILENT, "its journal was overdue", view.id)

    def uncertainties(self, senders: Collection[Sender]) -> Iterator[Uncertainty]:
        for sender, view in self._unexplained(senders):
            if not (view.present or self._was_taken_away(sender, view, senders)):
                message = "it was out of reach at the end, so it may have been lifted or have hung"
                yield Uncertainty(Cause.AWAY, message, view.id, might_be=FindingKind.SILENT)

    def excuses(self, senders: Collection[Sender]) -> Iterator[Excuse]:
        for sender, view in self._unexplained(senders):
            if not view.present and self._was_taken_away(sender, view, senders):
                message = "it was left without a way to a cable, so it was not watched to the end"
                yield Excuse(ExcuseKind.CUT_OFF, message, view.id)
            if view.route and view.route.crowded:
                message = "its program leaves the links no gap, so the relay delayed some states"
                yield Excuse(ExcuseKind.CROWDED, message, view.id)

    def _stir(self, view: CellView, time_s: float) -> None:
        self._stirred_s.pop(view.id, None)
        self._stirred_s[view.id] = time_s

    def _unexplained(self, senders: Collection[Sender]) -> Iterator[tuple[Sender, CellView]]:
        return ((s, s.cell) for s in senders if s.cell and s.cell.id not in self._blamed)

    def _unanswering(self) -> Iterator[tuple[str, _Heard]]:
        """Those of the cells that are heard, and do not answer, that the relay should reach."""
        for cell_id, heard in self._heard.items():
            view = self._cells.by_id.get(cell_id)
            if view and not view.gateway and view.departure is not Departure.RELEASED:
                continue  # It has lost its cable, which is a finding of its own.
            may_be_lent = not (self._settings.departures_are_faults or (view and view.gateway))
            relays = self._settings.relay or heard.listener.route
            if relays and not may_be_lent and cell_id not in self._blamed:
                yield cell_id, heard

    def _due_s(self, cell_id: str, heard: _Heard, jammed: bool) -> float:
        route, port = heard.listener.route, heard.port
        is_new = route and port in route.speaking and cell_id not in self._cells.by_id
        wait_s = _SPEAKING_S if is_new else _JOINING_S
        moved_s = self._moved_s(cell_id, heard.listener.id)
        since_s, view = heard.since_s, self._cells.by_id.get(cell_id)
        if view and view.gateway:
            # While nothing else happens, the time that it took to miss the cell counts too.
            # That it has lost a neighbour itself may be this very fault.
            others_s = (s for i, s in reversed(self._stirred_s.items()) if jammed or i != cell_id)
            calm_s = max(view.heard_s, next(others_s, -math.inf), self._declarations.latest_s)
            since_s, wait_s = min(since_s, calm_s), wait_s if jammed else _REJOINING_S
        return max(since_s, moved_s) + wait_s + heard.listener.interval_s

    def _moved_s(self, *cell_ids: str) -> float:
        return max(self._declarations.moved_s.get(cell_id, -math.inf) for cell_id in cell_ids)

    def _may_blame(self, view: CellView) -> bool:
        """The monitor knows of every hand that moves an emulated tile, and of none on a table."""
        if self._settings.departures_are_faults:
            return not self._settings.moving
        return view.id in self._declarations.places

    def _was_taken_away(self, sender: Sender, view: CellView, senders: Collection[Sender]) -> bool:
        if not self._settings.departures_are_faults:
            return True
        last_s = view.heard_s - SILENCE_S, sender.heard_s + sender.interval_s + SILENCE_S
        is_declared = self._declarations.broke_ways(*last_s)
        return is_declared and not any(self._witnesses(sender, view, senders))

    def _witnesses(
        self, sender: Sender, view: CellView, senders: Collection[Sender]
    ) -> Iterator[tuple[CellView, str]]:
        """The cells that would hear it if it were well, each with words for where."""
        if self._declarations.moved_s:
            for witness in map(self._cells.present, self._declarations.beside(view.id)):
                if witness:
                    yield witness, f"by cell {witness.id}, which it touches"
            return
        for peer in view.status.ports:
            if witness := self._cells.present(peer.cell_id):
                yield witness, f"at port {peer.port.name} of cell {witness.id}"
        # With the port to its parent muted, it cannot say who that is. It is then the cell at the
        # break if nothing nearer the gateway has changed.
        if view.parent not in view.neighbours and sender.gateway.present:
            absent = (s.cell for s in senders if s.cell and not s.cell.present)
            if not any(other.hops < view.hops for other in absent):
                yield sender.gateway, "through the relay"

    def _does_not_answer(self, cell_id: str, heard: _Heard, time_s: float) -> None:
        self._blamed.add(cell_id)
        listener, port, _ = heard
        view = self._cells.by_id.get(cell_id)
        hears = f"cell {listener.id} hears it at port {port.name}"
        if view and view.gateway:
            message = f"goes one way only: {hears}, but it no longer answers through that cell"
            facing = listener.status.ports[port].port
            self._log.add("map", view.finding(FindingKind.LINK, message, time_s, facing))
            return
        if Ability.RELAY not in listener.status.abilities:
            message = f"cannot be reached: {hears}, but has the relay switched off"
        else:
            message = (
                f"cannot be reached, nor can what lies behind it: {hears}, but it does not answer. "
                "It cannot hear, has the relay switched off, or belongs to another host or program"
            )
        finding = Finding(kind=FindingKind.SILENT, message=message, time_s=time_s, cell=cell_id)
        self._log.add("gone", finding)

    def _vanished(self, view: CellView, where: str, time_s: float) -> None:
        self._blamed.add(view.id)
        if not view.status.powering_off:
            why = "it has stopped or been taken away, or that link is dead"
            message = f"is no longer heard {where}: {why}"
            self._log.add("gone", view.finding(FindingKind.SILENT, message, time_s))
