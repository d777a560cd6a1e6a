"""Relayed cells that are no longer heard, and neighbours that never were.

A tile that has been lifted and one that has hung look the same to the rest. So such a cell is a
finding, unless a hand is known to have moved it, and the finding is withdrawn if the cell
comes back without having restarted. Only the cell at the break is blamed, not those behind it.
"""

from collections.abc import Collection, Iterator

from bench.check.cells import Cells, CellView, Loss
from bench.check.liveness import SILENCE_S, Liveness
from bench.check.relay.inbox import Sender
from bench.check.settings import Settings
from bench.check.verdict.excuses import Excuse, ExcuseKind
from bench.check.verdict.findings import Finding, FindingKind, FindingLog
from bench.events import Placed
from bench.layout import Port
from bench.protocol import Ability

# A tile that has just been put down takes this long, at most, to be heard through the relay.
_JOINING_S = 1.5
_NEVER_S = 10.0
_IDLE_PAGE_S = 2.0


class Presence:
    def __init__(
        self, cells: Cells, log: FindingLog, liveness: Liveness, settings: Settings
    ) -> None:
        self._placed: dict[str, Placed] = {}
        """When a hand last moved each tile, and to where."""
        self._cells = cells
        self._log = log
        self._liveness = liveness
        self._settings = settings
        self._first_s: dict[CellView, float] = {}
        self._heard_by_s: dict[str, float] = {}
        """Since when each cell that does not answer has been heard by a neighbour."""
        self._blamed: set[CellView] = set()

    def place(self, event: Placed) -> None:
        self._placed[event.cell_id] = event

    def arrived(self, view: CellView, time_s: float, *, restarted: bool) -> None:
        """The cell is heard, for the first time or again."""
        self._first_s.setdefault(view, time_s)
        self._blamed.discard(view)
        if not restarted:
            self._log.withdraw("gone", FindingKind.SILENT, view.id)

    def overdue(self, sender: Sender, time_s: float) -> bool:
        view = sender.cell
        return bool(
            view
            and view.present
            and sender.is_quiet(time_s)
            and time_s - sender.heard_s >= SILENCE_S + 2 * _page_s(sender)
            and not self._liveness.is_excused(view, time_s)
        )

    def judge(self, senders: Collection[Sender], time_s: float) -> list[CellView]:
        """Returns the absent cells that a hand is known to have taken away."""
        moved = []
        absent = [s for s in senders if s.cell and not s.cell.present]
        unexplained = [s for s in absent if s.cell not in self._blamed]
        if not unexplained:
            self._heard_by_s = {}
            return []
        heard_s = {sender.cell: sender.heard_s for sender in senders if sender.cell}
        listeners = {cell_id: (view, port) for cell_id, view, port in self._unanswered()}
        self._heard_by_s = {cell: self._heard_by_s.get(cell, time_s) for cell in listeners}
        for sender in unexplained:
            view = sender.cell
            assert view
            # Only a cell that has spoken since can say what became of this one.
            since_s = sender.heard_s + sender.interval_s + SILENCE_S
            if view.id in listeners:
                listener, port = listeners[view.id]
                since_s = max(since_s, self._heard_by_s[view.id] + _JOINING_S + sender.interval_s)
                if heard_s.get(listener, time_s) > since_s:
                    self._does_not_answer(view, listener, port, time_s)
            elif self._was_moved(view.id, sender):
                moved.append(view)
            elif witnesses := list(self._witnesses(view, sender, absent)):
                for witness, where in witnesses:
                    if heard_s.get(witness, time_s) > since_s:
                        self._vanished(view, where, time_s)
                        break
            elif any(self._was_moved(cell_id, sender) for cell_id in view.neighbours.values()):
                moved.append(view)
        return moved

    def undecided(self, senders: Collection[Sender], time_s: float) -> Iterator[Excuse]:
        for sender in senders:
            view = sender.cell
            if view and view not in self._blamed and sender.is_quiet(time_s):
                judged_s = sender.heard_s + 2 * (SILENCE_S + sender.interval_s) + _JOINING_S
                if time_s < judged_s and not self._was_moved(view.id, sender):
                    yield Excuse(ExcuseKind.UNDECIDED, "its journal was overdue", view.id)

    def excuses(self) -> Iterator[Excuse]:
        for view in self._first_s:
            if view.gateway and not view.present and view not in self._blamed:
                message = "no way to a cable was left, so it was not watched to the end"
                yield Excuse(ExcuseKind.CUT_OFF, message, view.id)
            elif away := view.losses[Loss.AWAY]:
                message = f"{away:,} updates that it did while it was cut off do not count"
                yield Excuse(ExcuseKind.CUT_OFF, message, view.id)
            route = view.route
            if route and route.crowded:
                message = "its program leaves the links no gap, so the relay delayed some states"
                yield Excuse(ExcuseKind.CROWDED, message, view.id)
        for cell_id, (view, port) in self._ghosts().items():
            route = view.route
            if route and port in route.speaking:
                message = "it stayed a ghost: it relays for another host, or has only just come"
            else:
                message = (
                    "it stayed a ghost, and hides what lies behind it: its firmware has no relay "
                    "or has it switched off, another program has its cable, or it cannot hear"
                )
            yield Excuse(ExcuseKind.WALL, message, cell_id)
        for view in self._cells.views.values():
            hears_a_ghost = any(cell not in self._cells.by_id for cell in view.neighbours.values())
            if view.present and hears_a_ghost and Ability.RELAY not in view.status.abilities:
                message = "its firmware has no relay, so the ghosts beside it cannot be reached"
                yield Excuse(ExcuseKind.WALL, message, view.id)

    def finish(self, time_s: float) -> None:
        """A cell that has long been in the tree, and was never heard, was not checked at all."""
        for cell_id, (view, port) in self._ghosts().items():
            route = view.route
            since_s = max(self._first_s.get(view, 0.0), self._placed_s(cell_id))
            if route and port in route.joined and time_s - max(since_s, view.rewired_s) > _NEVER_S:
                message = "is in the relay's tree, but nothing from it got through"
                finding = Finding(
                    kind=FindingKind.SILENT, message=message, time_s=time_s, cell=cell_id
                )
                self._log.add("share", finding)

    def _unanswered(self) -> Iterator[tuple[str, CellView, Port]]:
        """The cells that are not there for us, each with a cell and port that hears it."""
        for view in self._cells.views.values():
            if view.present and view.route:
                for port, cell_id in view.neighbours.items():
                    if not self._cells.present(cell_id):
                        yield cell_id, view, port

    def _ghosts(self) -> dict[str, tuple[CellView, Port]]:
        known = self._cells.by_id
        return {cell: (view, port) for cell, view, port in self._unanswered() if cell not in known}

    def _placed_s(self, cell_id: str) -> float:
        return self._placed[cell_id].time_s if cell_id in self._placed else -1.0

    def _was_moved(self, cell_id: str, sender: Sender) -> bool:
        """Whether a hand has moved this tile since about when `sender` was last heard."""
        first_s = self._first_s[sender.cell] if sender.cell else 0.0
        return self._placed_s(cell_id) >= max(sender.heard_s - SILENCE_S, first_s)

    def _witnesses(
        self, view: CellView, sender: Sender, absent: Collection[Sender]
    ) -> Iterator[tuple[CellView, str]]:
        """The cells that would hear it if it were well, each with words for where."""
        for port, cell_id in view.neighbours.items():
            witness = self._cells.present(cell_id)
            if witness and (not self._was_moved(cell_id, sender) or self._touch(view.id, cell_id)):
                yield witness, f"at port {view.status.ports[port].port.name} of cell {cell_id}"
        # With the port to its parent muted, it cannot say who that is. It is then the cell at the
        # break if nothing nearer the gateway has changed.
        if view.parent not in view.neighbours and sender.gateway.present:
            nearer = any(s.cell and s.cell.hops < view.hops for s in absent)
            if not (nearer or any(self._was_moved(cell_id, sender) for cell_id in self._placed)):
                yield sender.gateway, "through the relay"

    def _touch(self, one: str, other: str) -> bool:
        if not {one, other} <= self._placed.keys():
            return False
        a, b = self._placed[one].pose, self._placed[other].pose
        return abs(a.x - b.x) + abs(a.y - b.y) == 1

    def _does_not_answer(
        self, view: CellView, listener: CellView, port: Port, time_s: float
    ) -> None:
        self._blamed.add(view)
        route = listener.route
        if route and port in route.joined:
            message = "is in the relay's tree, but its journal does not get through"
            self._log.add("gone", view.finding(FindingKind.SILENT, message, time_s))
        else:
            message = (
                f"goes one way only: cell {listener.id} hears it at port {port.name}, but it no "
                "longer answers through that cell"
            )
            facing = listener.status.ports[port].port
            self._log.add("map", view.finding(FindingKind.LINK, message, time_s, facing))

    def _vanished(self, view: CellView, where: str, time_s: float) -> None:
        # Where every hand is known of, as in the emulator, none of them did this.
        if self._settings.departures_are_faults or view.id in self._placed:
            self._blamed.add(view)
            if not view.status.powering_off:
                message = (
                    f"is no longer heard {where}: it has stopped or been taken away, or that link "
                    "is dead"
                )
                self._log.add("gone", view.finding(FindingKind.SILENT, message, time_s))


def _page_s(sender: Sender) -> float:
    """The time between its pages, which is longer before the first round."""
    route = sender.gateway.route
    return sender.interval_s if route is None or route.round else _IDLE_PAGE_S
