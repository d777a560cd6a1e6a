"""Sorts the parcels that gateways hand over, and is the checker's one way into this package."""

from collections.abc import Callable, Iterator, Mapping

from bench.check.batch import Batch, ReportQueue
from bench.check.desk import CellDesk
from bench.check.excuses import Excuse, ExcuseKind
from bench.check.findings import FindingKind, FindingLog
from bench.check.liveness import Liveness
from bench.check.relay.clocks import GatewayClock, unwrapped
from bench.check.relay.judge import JournalJudge
from bench.check.relay.ledger import Ledger
from bench.check.relay.moment import Recent
from bench.check.relay.presence import Presence
from bench.check.relay.source import Source, Wish
from bench.check.roster import MAX_SLOTS, Roster
from bench.check.settings import Settings
from bench.check.stream import Stream
from bench.check.view import CellView
from bench.events import Departure, Placed
from bench.program import Program
from bench.protocol import Status, relay
from bench.protocol.messages import ProtocolError, Reply, format_id
from bench.protocol.relay import Kind, Page, PageFlag, Parcel

# A cell ignores what it has no room to answer, and its archive may last only two seconds, so a wish
# soon comes again: later for each that stands, and for each hop.
_AGAIN_S = 0.02
_FORGET_S = 1.0
# A digest is wrong; its first rows are right; so the next row's inputs are; so it began there.
_CONCLUSIONS = 4
# So that asking for what an overloaded link has lost does not overload it further.
_STANDING_WISHES = 48
# An enum is slow to look a member up.
_STATUS, _JOURNAL, _RECALLED = Kind.STATUS, Kind.JOURNAL, PageFlag.RECALLED


class RelayPost:
    def __init__(
        self,
        desk: CellDesk,
        roster: Roster,
        log: FindingLog,
        liveness: Liveness,
        programs: Mapping[int, Program],
        queue: ReportQueue,
        settings: Settings,
        flush: Callable[[], None],
    ) -> None:
        """`flush` has the checker judge its queue, and call `advance`."""
        self._flush = flush
        self.active = False
        """Whether any cell has been a gateway."""
        self.recent = Recent()
        self._desk = desk
        self._roster = roster
        self._log = log
        self._judge = JournalJudge(roster, log, programs, queue)
        self._presence = Presence(roster, log, liveness, settings)
        self._sources: dict[int, Source] = {}
        self._clocks: dict[int, GatewayClock] = {}
        self._has_news = False

    def stream_at(self, address: int) -> Stream | None:
        source = self._sources.get(address)
        return source.stream if source and source.view else None

    def placed(self, event: Placed) -> None:
        self._presence.placed[event.cell_id] = event

    def learn_reports(self, batch: Batch) -> None:
        if self.active:
            self._judge.learn_reports(batch)
            self.recent.add(batch)

    def learn_status(self, view: CellView) -> None:
        self.active = self.active or view.route is not None
        if self.active:
            self._judge.learn_status(view)
            self._has_news = True

    def learn_clock(self, gateway: CellView, cell_us: int, time_s: float, stamp_s: float) -> None:
        clock = self._clocks.setdefault(gateway.status.boot, GatewayClock())
        clock.add(cell_us, time_s, stamp_s)
        self.recent.add_clock(gateway, cell_us, stamp_s)

    def got_cable(self, view: CellView, time_s: float) -> None:
        if source := self._sources.pop(relay.address_of(view.status.chip_id), None):
            self._judge.abandon(source, time_s)

    def receive(self, gateway: CellView, parcels: list[Parcel], time_s: float) -> None:
        self._has_news = True
        for parcel in parcels:
            source = self._sources.get(parcel.address)
            if source is None:
                if len(self._sources) >= MAX_SLOTS:
                    continue
                source = self._sources[parcel.address] = Source(parcel.address, gateway, time_s)
            try:
                self._open(source, gateway, parcel, time_s)
            except ProtocolError:
                continue  # As good as lost.

    def advance(self, time_s: float) -> bool:
        """Recompute what has come since the last call. Returns whether anything had."""
        has_news, self._has_news = self._has_news, False
        if has_news:
            self._judge.advance(self._sources, time_s)
        return has_news

    @property
    def is_troubled(self) -> bool:
        """Whether cells have been asked for something, so that their answers should not wait."""
        return any(source.asked_s for source in self._sources.values())

    def tick(self, time_s: float) -> None:
        """Judge what time alone decides."""
        sources = list(self._sources.values())
        self._presence.trace_ways(sources)
        for source in sources:
            route = source.gateway.route
            if route and not route.round:
                source.told_s = time_s  # No journal has been asked for yet.
        self._judge.expire(sources, time_s)
        for source in sources:
            if source.view and self._presence.overdue(source, time_s):
                self._flush()
                source.view.departure, source.in_step = Departure.UNREACHABLE, False
                self._judge.abandon(source, time_s)
                self._desk.rewired(time_s)
            elif not source.view and source.is_quiet(time_s - _FORGET_S):
                del self._sources[source.address]
        self._presence.judge(sources, time_s)
        self._has_news = self._has_news or any(source.ledger.sheets for source in sources)

    def finish(self, time_s: float) -> None:
        for source in self._sources.values():
            self._judge.finish(source, time_s)
        self._presence.finish(time_s)

    def wishes(self, time_s: float) -> list[Wish]:
        """What to ask of the cells now. A wish that stays unfulfilled comes again."""
        due: list[Wish] = []
        standing = sum(len(source.asked_s) for source in self._sources.values())
        for source in self._sources.values():
            if source.is_quiet(time_s):
                wanted = []
            elif source.in_step:
                wanted = list(self._judge.wishes(source, time_s))
            else:
                wanted = [relay.RECALL_WHOLE_STATUS]
            if not (wanted or source.asked_s):
                continue
            source.asked_s = {c: s for c, s in source.asked_s.items() if c in wanted}
            hops = source.view.hops if source.view else 0
            again_s = 0.2 + _AGAIN_S * (2 * standing + hops)
            for command in wanted:
                asked_s = source.asked_s.get(command)
                if asked_s is None and standing >= _STANDING_WISHES:
                    continue
                if asked_s is None or time_s - asked_s > again_s:
                    standing += asked_s is None
                    source.asked_s[command] = time_s
                    due.append(Wish(source.gateway, source.address, command))
        return due

    def is_spent(self, round_: int) -> bool:
        """Whether the recomputation needs a new snapshot, which a new round brings."""
        return round_ in self._judge.spent

    def latest(self, view: CellView) -> int:
        """The last update that a relayed cell is known to have done, by its `total`."""
        source = self._sources.get(relay.address_of(view.status.chip_id))
        return source.ledger.latest if source else 0

    def has_settled(self, view: CellView, total: int) -> bool:
        """Whether all of a cell's updates up to this one have been judged, or given up."""
        source = self._sources.get(relay.address_of(view.status.chip_id))
        if not (source and view.present) or source.ledger.settled is None:
            return True
        return source.ledger.settled >= total

    def is_overdue(self, view: CellView, time_s: float) -> bool:
        source = self._sources.get(relay.address_of(view.status.chip_id))
        return source is None or source.is_quiet(time_s)

    def undecided(self, time_s: float) -> Iterator[Excuse]:
        yield from self._presence.undecided(self._sources.values(), time_s)
        for source in self._sources.values():
            if source.view and any(s.mismatched_s is not None for s in source.ledger.sheets):
                message = "its digest was wrong, and the cause not yet found"
                yield Excuse(ExcuseKind.UNDECIDED, message, source.view.id)

    def excuses(self) -> Iterator[Excuse]:
        return self._presence.excuses()

    def _open(self, source: Source, gateway: CellView, parcel: Parcel, time_s: float) -> None:
        if source.is_quiet(time_s):
            source.returned_s = time_s
        source.gateway, source.heard_s = gateway, time_s
        kind = parcel.kind
        if kind == _STATUS:
            self._status(source, parcel, time_s)
        elif parcel.statuses != source.statuses:
            source.in_step = False
        view = source.view
        if view is None:
            return
        view.gateway = source.stream.gateway = gateway
        if kind == _JOURNAL:
            self._page(source, view, Page.parse(parcel.payload), time_s)
        elif kind == Kind.HASHES:
            self._judge.take_hashes(source, parcel.payload)
        elif kind == Kind.REPORT:
            self._catch_up()
            self._judge.take_report(source, parcel.payload, time_s)
        # A reply counts only with the status before it; otherwise the command is sent again.
        elif kind == Kind.REPLY and source.in_step:
            self._desk.reply(source.stream, Reply.parse(relay.as_message(parcel.payload)), time_s)

    def _catch_up(self) -> None:
        """Draw every conclusion that is open to be drawn. A live run has drawn some of them
        already, in order to ask for a report, and a replay must stand where that run does."""
        for _ in range(_CONCLUSIONS):
            self._has_news = True
            self._flush()

    def _status(self, source: Source, parcel: Parcel, time_s: float) -> None:
        follows = bool(source.base) and parcel.statuses == (source.statuses + 1) % 256
        if not (follows or relay.is_whole_status(parcel.payload)):
            source.in_step = source.in_step and parcel.statuses == source.statuses
            return
        source.in_step = False
        base, payload = relay.apply_changes(source.base, parcel.payload)
        status = Status.parse(relay.as_message(payload))
        cell_id = format_id(status.chip_id)
        known = self._roster.by_id.get(cell_id)
        restarted = bool(known and known.status.boot != status.boot)
        outdated = known and not restarted and status.time_us < known.status.time_us
        if relay.address_of(status.chip_id) != source.address or outdated or not status.route:
            return
        if known and known.present and not known.gateway:
            if restarted and known.status.time_us > 5_000_000 < status.time_us:
                message = f"{known.address} and a relayed cell have the same ID"
                self._log.add("twin", known.finding(FindingKind.WIRING, message, time_s))
            return  # Its cable has the last word.
        if source.view and source.view is not known:
            message = f"has the same relay address as cell {cell_id}; give one of them a cable"
            self._log.add("twin", source.view.finding(FindingKind.WIRING, message, time_s))
            return
        source.base, source.statuses, source.in_step = base, parcel.statuses, True
        if restarted:
            self._flush()
            self._judge.abandon(source, time_s)
            source.ledger = Ledger()
            source.unread.clear()
        returns = not (known and known.present)
        if returns:
            source.stream.view = None
        source.stream.gateway = source.gateway
        self._desk.status(source.stream, status, f"{source.gateway.address}+{cell_id}", time_s)
        if source.view and returns:
            source.told_s = time_s
            self._presence.arrived(source.view, time_s, restarted=restarted)
        while source.unread:
            source.ledger.add(*source.unread.popleft())
        if status.route.round:
            ledger = source.ledger
            ledger.latest = max(ledger.latest, status.total)
            if ledger.settled is None and not ledger.sheets:
                ledger.settled = status.total

    def _page(self, source: Source, view: CellView, page: Page, time_s: float) -> None:
        if not view.present:
            source.unread.append((page, time_s))
            return
        source.ledger.add(page, time_s)
        route = view.route
        if page.flags & _RECALLED or not (source.in_step and route):
            return
        cell_us = unwrapped(page.wave_us, view.time_us)
        # After a change of gateway, a page can come before the status that tells of it.
        clock = self._clocks.get(route.root) if route.root % 256 == page.root else None
        if cell_us > view.wave_us and (times := clock and clock.at(page.root_us)):
            self._desk.clock(view, cell_us, *times)
            self.recent.add_clock(view, cell_us, times[1])
            if times[0] > source.told_s:
                source.told_s = times[0]
        view.hear_wave(cell_us)
