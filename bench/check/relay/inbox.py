"""Opens the parcels that gateways hand over, and knows of each sender when it was last heard."""

from collections.abc import Collection
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

from bench.check.cells import MAX_SLOTS, Cells, CellView
from bench.check.verdict.findings import FindingKind, FindingLog
from bench.protocol import Status, relay
from bench.protocol.messages import (
    REPORT_STATE_SIZES,
    ProtocolError,
    Reply,
    Reports,
    format_id,
    report_row,
)
from bench.protocol.relay import Kind, Page, Parcel

_LATE_S = 0.6
_HELD_S = 20.0
_FORGET_S = 1.0


class Hashes(NamedTuple):
    """A cell's own hashes of some updates, four bytes each."""

    first: int
    data: bytes


class RecalledReport(NamedTuple):
    row: Reports


Content = Status | Page | Hashes | RecalledReport | Reply


@dataclass(eq=False)
class Sender:
    """One relayed cell, by its relay address."""

    address: int
    gateway: CellView
    heard_s: float
    cell: CellView | None = None
    """None until it has said who it is."""
    base: bytes = b""
    """What the changes in its next status apply to."""
    statuses: int = 0
    in_step: bool = False
    """Whether we have its latest status."""
    is_held: bool = False
    """Whether each cell on its way to the gateway says that the next is still in the tree."""

    @property
    def interval_s(self) -> float:
        """The time between two pages of its journal."""
        route = self.gateway.route
        own_s = self.cell.interval_s if self.cell else 0.0
        return max(route.interval_ms / 1000 if route else 0.0, own_s)

    def is_quiet(self, time_s: float) -> bool:
        """Whether it has fallen silent, as opposed to waiting its turn on a busy link."""
        silent_s = time_s - self.heard_s
        return silent_s > (_HELD_S if self.is_held else self.interval_s + _LATE_S)


class Inbox:
    def __init__(self, cells: Cells, log: FindingLog) -> None:
        self._cells = cells
        self._log = log
        self._senders: dict[int, Sender] = {}

    @property
    def senders(self) -> Collection[Sender]:
        return self._senders.values()

    def sender_at(self, address: int) -> Sender | None:
        return self._senders.get(address)

    def sender_of(self, view: CellView) -> Sender | None:
        return self._senders.get(relay.address_of(view.chip_id))

    def open(
        self, gateway: CellView, parcel: Parcel, time_s: float
    ) -> tuple[Sender, Content] | None:
        """None if the parcel is of no use, or makes no sense, which is as good as lost."""
        sender = self._senders.get(parcel.address)
        if sender is None:
            if len(self._senders) >= MAX_SLOTS:
                return None
            sender = self._senders[parcel.address] = Sender(parcel.address, gateway, time_s)
        sender.gateway, sender.heard_s = gateway, time_s
        try:
            content = self._content(sender, parcel, time_s)
        except ProtocolError:
            return None
        return None if content is None else (sender, content)

    def identify(self, sender: Sender, view: CellView) -> None:
        sender.cell = view

    def lose_step(self, sender: Sender) -> None:
        """It has gone, so on its return it must give its whole status."""
        sender.in_step = False

    def remove(self, sender: Sender) -> None:
        del self._senders[sender.address]

    def tick(self, time_s: float) -> None:
        """Forget those that never said who they are, and find the cells that are held in the tree
        by their parent, from the gateways down."""
        ways = []
        for sender in list(self.senders):
            view, sender.is_held = sender.cell, False
            if view is None and sender.is_quiet(time_s - _FORGET_S):
                self.remove(sender)
            elif view and view.present and (own := view.route) and own.parent is not None:
                ways.append((own.hops, sender, view, view.wiring[own.parent]))
        held: set[CellView] = set()
        for _, sender, view, peer in sorted(ways, key=itemgetter(0)):
            parent = self._cells.present(peer.cell_id)
            route = parent and (parent in held or not parent.gateway) and parent.route
            if parent and route and peer.port in route.joined:
                sender.is_held = parent.wiring[peer.port].cell_id in (view.id, None)
            if sender.is_held:
                held.add(view)

    def _content(self, sender: Sender, parcel: Parcel, time_s: float) -> Content | None:
        kind, payload = parcel.kind, parcel.payload
        if kind == Kind.STATUS:
            return self._status(sender, parcel, time_s)
        if parcel.statuses != sender.statuses:
            sender.in_step = False
        if sender.cell is None:
            return None
        if kind == Kind.JOURNAL:
            return Page.parse(payload)
        if kind == Kind.HASHES:
            return Hashes(int.from_bytes(payload[:4], "little"), payload[4:])
        message = relay.as_message(payload)
        if kind == Kind.REPORT and len(message) in REPORT_STATE_SIZES:
            return RecalledReport(report_row(message))
        # A reply counts only with the status before it; otherwise the command is sent again.
        return Reply.parse(message) if kind == Kind.REPLY and sender.in_step else None

    def _status(self, sender: Sender, parcel: Parcel, time_s: float) -> Status | None:
        follows = bool(sender.base) and parcel.statuses == (sender.statuses + 1) % 256
        if not (follows or relay.is_whole_status(parcel.payload)):
            sender.in_step = sender.in_step and parcel.statuses == sender.statuses
            return None
        sender.in_step = False
        base, payload = relay.apply_changes(sender.base, parcel.payload)
        status = Status.parse(relay.as_message(payload))
        cell_id = format_id(status.chip_id)
        known = self._cells.by_id.get(cell_id)
        restarted = bool(known and known.status.boot != status.boot)
        outdated = known and not restarted and status.time_us < known.status.time_us
        if relay.address_of(status.chip_id) != sender.address or outdated or not status.route:
            return None
        if known and known.present and not known.gateway:
            if restarted and known.status.time_us > 5_000_000 < status.time_us:
                message = f"{known.address} and a relayed cell have the same ID"
                self._log.add("twin", known.finding(FindingKind.WIRING, message, time_s))
            return None  # Its cable has the last word.
        if sender.cell and sender.cell is not known:
            message = f"has the same relay address as cell {cell_id}; give one of them a cable"
            self._log.add("twin", sender.cell.finding(FindingKind.WIRING, message, time_s))
            return None
        sender.base, sender.statuses, sender.in_step = base, parcel.statuses, True
        return status
