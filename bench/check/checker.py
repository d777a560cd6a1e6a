"""The checker's one way in, `feed`, and its one schedule.

It is a function of its events: it does no I/O, reads no clock, and changes nothing when a result
is read. So a recording, which is those events, gives the results of the live run.

This file hands each thing to the part that understands it, and what that part returns to the next.
No part calls back. A report goes through these, in this order:

    by cable   streams → reports/queue → reports/judge → reports/updates → verdict/findings
    relayed    streams → relay/inbox → relay/judge, which has the journal read and recomputed →
               reports/queue, and on as if it had come by cable
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping

from bench.check.attendance import Gap
from bench.check.cells import MAX_SLOTS, Cells, CellView, Change, Totals
from bench.check.declarations import Declarations
from bench.check.links.contacts import ContactWatch
from bench.check.links.quality import Link, LinkWatch
from bench.check.links.tap import TapDecoder
from bench.check.liveness import EXCUSE_S, WRITE_S, Liveness
from bench.check.news import ClockReading, News
from bench.check.relay import capacity
from bench.check.relay.clocks import GatewayClocks, unwrapped
from bench.check.relay.inbox import Hashes, Inbox, RecalledReport, Sender
from bench.check.relay.judge import Confirmed, JournalJudge, Settled
from bench.check.relay.presence import Presence
from bench.check.relay.states import StateStores
from bench.check.reports.judge import ReportJudge
from bench.check.reports.queue import ReportQueue
from bench.check.reports.updates import Checked
from bench.check.settings import Settings
from bench.check.streams import RESTARTS, WRITES, Questions, Relayed, Stream, Unparsed
from bench.check.topology import Ghost, Topology
from bench.check.verdict.coverage import Coverage
from bench.check.verdict.excuses import Excuse
from bench.check.verdict.findings import Finding, FindingKind, FindingLog
from bench.check.verdict.outcome import Cause, Uncertainty, Verdict
from bench.events import (
    Arrived,
    Closing,
    Departed,
    Departure,
    Event,
    Finished,
    Flush,
    Moved,
    Notice,
    Placed,
    Received,
    Sent,
    Stopped,
    Tick,
)
from bench.layout import Port, Pose
from bench.program import Program
from bench.protocol import Direction, Firmware, Status, relay
from bench.protocol.commands import Code, Command
from bench.protocol.link import TapLog
from bench.protocol.messages import ProtocolError, Reply, format_id
from bench.protocol.relay import Page, PageFlag, Parcel

_NOTICES_KEPT = 1000
# The schedule: how much of the rig's time may pass between two turns of each job.
_SILENCE_S = 0.05
_REPORTS_S = 2.0
_PRESENCE_S = 0.2
_JAM_S = 2.0
# A cell's archive lasts only seconds, so what is missing from a journal must be noticed soon.
_JOURNALS_S = 0.5
_TROUBLED_JOURNALS_S = 0.1


class Checker:
    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings = settings or Settings()
        self.time_s = 0.0
        self.finished = False
        self.programs: dict[int, Program] = {}
        self.notices: deque[Notice] = deque(maxlen=_NOTICES_KEPT)
        """What the rig had to say to the user."""
        self.changes = 0
        """Grows whenever a cell comes, goes or restarts, or its neighbours or program change."""
        self.wiring_changed_s = 0.0
        self.relays = False
        """Whether any cell has been a gateway."""
        self.shortfall: str | None = None
        """Why the relay may not keep up with this swarm, if that has ever been so."""
        self._log = log = FindingLog()
        self._cells = cells = Cells()
        self._streams: defaultdict[str, Stream] = defaultdict(Stream)
        self._tethered: dict[str, CellView] = {}
        self._crowded_out: set[str] = set()
        self._questions = Questions()
        self._declarations = declarations = Declarations()
        self._queue = ReportQueue()
        self._reports = ReportJudge(cells, log, self.programs, settings.tolerance)
        self._tap = TapDecoder(cells)
        self._links = LinkWatch(cells, log, settings, declarations)
        self._contacts = ContactWatch(cells, log, declarations)
        self._liveness = Liveness(log, settings)
        self._topology = Topology(cells, log, settings, declarations)
        self._inbox = Inbox(cells, log)
        self._gateway_clocks = GatewayClocks()
        self._states = StateStores()
        self.journals = JournalJudge(cells, log, self.programs, self._states)
        self._presence = Presence(cells, log, settings, declarations)
        self._news = News(cells)
        self._surveyed = 0
        self._closing_s: float | None = None
        self._stopped: Stopped | None = None
        self._silence_s = self._reports_s = self._presence_s = self._journals_s = 0.0

    def feed(self, events: Iterable[Event | Program]) -> News:
        news = self._news = News(self._cells)
        for event in events:
            match event:
                case Received():
                    self._received(event)
                case Tick():
                    self._tick(event.time_s)
                case Sent():
                    self._sent(event)
                case Flush():
                    self._flush(journals=event.journals)
                case Arrived():
                    self._forget_stream(event.address)
                    self._streams[event.address] = Stream()
                case Departed():
                    self._departed(event)
                case Placed():
                    self._declarations.place(event)
                    self._rewired(event.time_s)
                case Moved():
                    self._declarations.move(event)
                    self._rewired(event.time_s)
                case Notice():
                    self.notices.append(event)
                case Program():
                    self.programs[event.id] = event
                    self._surveyed = -1  # The map and the load are judged by what the cells run.
                case Closing():
                    self._closing_s = event.time_s
                case Stopped():
                    self._stopped = event
                case Finished():
                    self._finish()
        return news

    # From the wire.

    def _received(self, event: Received) -> None:
        address, time_s = event.address, event.time_s
        cell_us, parcels = None, []
        for message in self._streams[address].receive(event.data):
            view = self._tethered.get(address)
            match message:
                case Unparsed() if view:
                    cell_us = self._reported(view, message, time_s) or cell_us
                case Status():
                    self._tethered_status(view, message, address, time_s)
                    cell_us = message.time_us
                case Reply() if view:
                    self._replied(view, message, time_s)
                case Relayed() if view:
                    cell_us = message.cell_us
                    parcels += message.parcels
        if (view := self._tethered.get(address)) and cell_us is not None:
            self._clock_read(view, cell_us, time_s, event.stamp_s)
            for parcel in parcels:  # Their times go by the gateway's clock, which is now known.
                self._relayed(view, parcel, time_s)
        if self._queue.full:
            self._flush(journals=False)

    def _reported(self, view: CellView, run: Unparsed, time_s: float) -> int | None:
        """Returns the cell's time at the last report."""
        reports = run.messages
        if run.has_taps:
            reports, ghost_frames, damaged = self._tap.decode(view, run.messages, time_s)
            for frame in ghost_frames:
                if (slot := self._cells.slot_for(int(frame.cell_id, 16))) is not None:
                    self._reports.add_ghost(slot, frame)
            for port in damaged:
                self._links.tapped_damage(view, port)
        if not reports:
            return None
        self._queue.add_messages(view.slot, reports, time_s)
        return view.hear_reports(reports[-1], len(reports))

    def _relayed(self, gateway: CellView, parcel: Parcel, time_s: float) -> None:
        if (opened := self._inbox.open(gateway, parcel, time_s)) is None:
            return
        sender, content = opened
        if isinstance(content, Status):
            self._relayed_status(sender, content, time_s)
        elif view := sender.cell:
            view.reach_through(gateway)
            match content:
                case Page():
                    self.journals.page(sender, content, self._date(sender, view, content), time_s)
                case Hashes():
                    self.journals.hashes(sender, content, time_s)
                case RecalledReport():
                    self.journals.report(sender, content.row)
                case Reply():
                    self._replied(view, content, time_s)

    # The schedule.

    def _tick(self, time_s: float) -> None:
        self.time_s = time_s
        self._survey()
        if time_s - self._silence_s >= _SILENCE_S:
            self._silence_s = time_s
            self._liveness.tick(time_s)
            self._contacts.tick(time_s)
        journals_s = _TROUBLED_JOURNALS_S if self.journals.is_troubled else _JOURNALS_S
        if self.relays and time_s - self._journals_s >= journals_s:
            self._advance_journals()
        if time_s - self._reports_s >= _REPORTS_S:
            self._flush(journals=False)
        if (self.relays or self.settings.relay) and time_s - self._presence_s >= _PRESENCE_S:
            self._presence_s = time_s
            self._judge_presence(time_s)

    def _flush(self, *, journals: bool) -> None:
        if journals and self.relays:
            self._advance_journals()
        self._drain_queue()
        self._judge_reports()

    def _advance_journals(self) -> None:
        self._journals_s = self.time_s
        self._drain_queue()  # The recomputation starts from the states that are certain.
        self._book(self.journals.advance(self.time_s))
        self._drain_queue()

    def _book(self, settled: Iterable[Settled]) -> None:
        for each in settled:
            if isinstance(each, Confirmed):
                self._queue.add_rows(each.view.slot, each.rows, each.time_s)
                each.view.hear_relayed_reports(each.rows[-1:].tobytes(), len(each.rows))
                if not self.settings.moving:
                    self._contacts.journalled(each.view, each.rows, self.time_s)
            else:
                each.view.count_lost(each.updates, spared=self._is_spared(each.told_s))

    def _is_spared(self, told_s: float) -> bool:
        """Nobody can tell what a declared break cost from what full links or unseen hands did."""
        is_blurred = self.shortfall or self.settings.moving
        return not is_blurred and self._declarations.explains_loss(told_s, self.time_s)

    def _drain_queue(self) -> None:
        for batch in self._queue.drain():
            if not self._reports.has_room(batch):
                self._judge_reports()
            self._reports.add(batch)
            if self.relays:
                self._states.add_reports(batch)
            self._news.batches.append(batch)

    def _judge_reports(self) -> None:
        self._reports_s = self.time_s
        for each in self._reports.judge(self._tap.queue.drain(), self.time_s):
            view = self._cells.views[each.slot]
            if isinstance(each, Checked):
                view.count_checked(each.updates, each.epoch, each.outcome, each.row)
            else:
                view.uncheck(each.updates, spared=self._is_spared(each.time_s))

    def _survey(self) -> None:
        if self._surveyed != self.changes:
            self._surveyed = self.changes
            for view, pose, island in self._topology.survey():
                view.place(pose, island)
            if self.relays or self.settings.relay:
                self._presence.survey(self.time_s)
                self._weigh_load()
        self._topology.tick(self.time_s)

    def _weigh_load(self) -> None:
        load = Counter((v.gateway, v.program) for v in self._cells.views.values() if v.gateway)
        for (_, program), count in load.items():
            if program and (words := capacity.shortfall(program, count)):
                self.shortfall = words

    def _judge_presence(self, time_s: float) -> None:
        self._inbox.tick(time_s)
        self._book(self.journals.expire(time_s))
        overdue = [
            (sender, view)
            for sender in self._inbox.senders
            if (view := sender.cell) and view.present and self._presence.is_overdue(sender, time_s)
            if not self._liveness.is_excused(view, time_s)
        ]
        if overdue:
            self._advance_journals()
        for sender, view in overdue:
            view.depart(Departure.UNREACHABLE)
            self._inbox.lose_step(sender)
            self._book(self.journals.abandon(sender, time_s, for_good=False))
            self._rewired(time_s)
        self._survey()
        self._presence.judge(self._inbox.senders, time_s, jammed=self._is_jammed(time_s))

    def _finish(self) -> None:
        self._flush(journals=True)
        if not self.finished:
            self.finished = True
            self._links.finish(self.time_s)
            self._book(self.journals.finish(self._end_s, self.time_s))
            self._liveness.finish(self.time_s)
            self._survey()
            self._topology.finish(self.time_s)

    # Statuses, clocks and replies, which are judged as they come.

    def _tethered_status(
        self, view: CellView | None, status: Status, address: str, time_s: float
    ) -> None:
        # If another cell has taken the port, the old one will be missed.
        if view is None or view.chip_id != status.chip_id:
            if (view := self._admit(status, address, None, time_s)) is None:
                self._tethered.pop(address, None)
                self._crowded_out.add(address)
                return
            self._tethered[address] = view
        if view.gateway and (sender := self._inbox.sender_of(view)):
            reached = status.total if status.boot == view.status.boot else None
            self._book(self.journals.abandon(sender, time_s, for_good=True, reached=reached))
            self._inbox.remove(sender)
        self._status(view, status, None, time_s)

    def _relayed_status(self, sender: Sender, status: Status, time_s: float) -> None:
        view = self._cells.by_id.get(cell_id := format_id(status.chip_id))
        restarted = bool(view and view.status.boot != status.boot)
        if restarted:
            self._advance_journals()
            self._book(self.journals.abandon(sender, time_s, for_good=True))
        returned = not (view and view.present and sender.cell)
        if view is None or returned:
            address = f"{sender.gateway.address}+{cell_id}"
            had_cable = bool(view and not view.gateway)
            if view and not (view.present or had_cable or restarted or self._is_jammed(time_s)):
                self._presence.returned(view, time_s)
            if (view := self._admit(status, address, sender.gateway, time_s)) is None:
                return
            self._inbox.identify(sender, view)
            self._presence.arrived(view, time_s, restarted=restarted, had_cable=had_cable)
        self._status(view, status, sender.gateway, time_s)
        self.journals.status(sender, view, returned=returned or restarted, time_s=time_s)

    def _is_jammed(self, time_s: float) -> bool:
        """Whether a relayed cell may go unheard only because the links are full."""
        heard = (each for each in self._inbox.senders if time_s - each.heard_s < each.interval_s)
        return bool(self.shortfall) or any(self.journals.lag_s(s, time_s) > _JAM_S for s in heard)

    def _admit(
        self, status: Status, address: str, gateway: CellView | None, time_s: float
    ) -> CellView | None:
        """The view of a cell that is new, or is back. None if there are too many."""
        view = self._cells.by_id.get(format_id(status.chip_id))
        twin = view and view.present and not view.gateway and view.address != address
        if view and twin:
            message = f"{view.address} and {address} have the same ID"
            self._log.add("twin", view.finding(FindingKind.WIRING, message, time_s))
        is_new = view is None or twin or view.departure is Departure.RELEASED
        if view is None or twin:
            if (slot := self._cells.slot_for(status.chip_id, duplicate=bool(twin))) is None:
                return None
            view = CellView(address, status, slot, self.programs)
            self._cells.add(view)
        if gateway or view.gateway or not self._liveness.knows(view):
            self._liveness.arrived(view, time_s)
        if is_new:
            self._contacts.meet(view, status, time_s)
        view.arrive(address)
        self._rewired(time_s)
        return view

    def _status(
        self, view: CellView, status: Status, gateway: CellView | None, time_s: float
    ) -> None:
        before, departure = view.status, view.departure
        change = view.hear_status(status, gateway)
        self._liveness.status(view, before, departure, time_s)
        self._links.status(view, before, change is not Change.NONE, time_s)
        if change is not Change.NONE:
            self._tap.status(view, before)
        if change is Change.WIRING:
            if status.boot != before.boot:
                self._declarations.restarted(view.id, time_s)
            if not self.settings.moving:
                self._contacts.status(view, before, time_s)
            self._rewired(time_s)
        self.relays = self.relays or view.route is not None
        if self.relays:
            self._states.add_status(view)

    def _date(self, sender: Sender, view: CellView, page: Page) -> float | None:
        """Read a relayed cell's clock off its page. Returns the rig's time then, if it is news."""
        route = view.route
        if page.flags & PageFlag.RECALLED or not (view.present and sender.in_step and route):
            return None
        cell_us = unwrapped(page.wave_us, view.time_us)
        times = self._gateway_clocks.times_of(page, route.root) if cell_us > view.wave_us else None
        if times:
            self._clock_read(view, cell_us, *times, (route.root, page.root_us))
        view.hear_wave(cell_us)
        return times and times[0]

    def _clock_read(
        self,
        view: CellView,
        cell_us: int,
        time_s: float,
        stamp_s: float,
        gateway: tuple[int, int] | None = None,
    ) -> None:
        view.hear_at(time_s)
        self._liveness.heard(view, time_s, stamp_s, cell_us)
        if self.relays and not view.gateway:
            self._gateway_clocks.add(view, cell_us, time_s, stamp_s)
        boot, epoch = view.status.boot, view.status.epoch
        self._news.clocks.append(ClockReading(view, boot, epoch, cell_us, time_s, stamp_s, gateway))

    def _sent(self, event: Sent) -> None:
        stream = self._streams.get(event.address)
        for question in stream.send(event.data) if stream else ():
            if question.relay_address is None:
                view, address = self._tethered.get(event.address), event.address
            elif (sender := self._inbox.sender_at(question.relay_address)) and sender.cell:
                view, address = sender.cell, sender.cell.address
            else:
                continue
            self._questions.ask(address, question, event.time_s)
            if view and question.code != Code.INFO:
                if question.code in RESTARTS:
                    self._declarations.restart(view, event.time_s, event.time_s + EXCUSE_S)
                    self._liveness.begins_restart(view, event.time_s)
                else:
                    self._declarations.disturb(view.id, event.time_s + WRITE_S)
                    self._liveness.begins_write(view, event.time_s)

    def _replied(self, view: CellView, reply: Reply, time_s: float) -> None:
        code, asked_s = self._questions.answer(view.address, reply)
        if code == Code.INFO:
            try:
                view.hear_firmware(Firmware.parse(reply.answer))
            except ProtocolError:
                return  # As good as lost.
            if asked_s is not None:
                self._liveness.answered(view, asked_s, time_s)
        elif code in WRITES:
            self._liveness.ends_write(view, time_s)
            self._declarations.disturb(view.id, time_s)
        self._news.replies.append((view.address, reply))

    def _departed(self, event: Departed) -> None:
        view = self._tethered.get(event.address)
        self._forget_stream(event.address)
        if event.cause is Departure.RELEASED:
            self._declarations.take_way(event.time_s)
        # A cell that is away already can still be let go of, and is then no longer missed.
        for gone in [view] if view else [v for v in self.cells if v.address == event.address]:
            gone.depart(event.cause)
            self._liveness.departed(gone, event.time_s)
            self._rewired(event.time_s)

    def _forget_stream(self, address: str) -> None:
        self._streams.pop(address, None)
        self._tethered.pop(address, None)
        self._questions.forget(address)

    def _rewired(self, time_s: float) -> None:
        self.wiring_changed_s = time_s
        self.changes += 1

    # Results. They are as of the last judgement, which a `Flush` brings up to date.

    @property
    def has_unjudged(self) -> bool:
        """Whether a `Flush` would have anything to do."""
        return any((self._queue, self._tap.queue, self._reports, self.journals))

    @property
    def findings(self) -> list[Finding]:
        return self._log.in_order()

    @property
    def findings_left_out(self) -> int:
        return self._log.left_out

    @property
    def totals(self) -> Totals:
        return sum((view.totals for view in self._cells.views.values()), Totals())

    @property
    def cells(self) -> list[CellView]:
        """Every cell that was ever there, in reading order."""
        return sorted(self._cells.views.values(), key=lambda v: (v.pose.y, v.pose.x, v.id))

    @property
    def links(self) -> list[Link]:
        """Every port that has heard anything, in the order of `cells`."""
        return [link for view in self.cells for link in self.links_of(view)]

    def links_of(self, view: CellView) -> list[Link]:
        return list(self._links.of(view))

    def tapped(self, view: CellView, port: Port, direction: Direction) -> TapLog | None:
        return self._tap.log(view, port, direction)

    @property
    def verdict(self) -> Verdict:
        """As it would be if the run ended now. A finding outranks all that could not be told."""
        if self._log:
            return Verdict.FAIL
        return Verdict.UNDECIDED if self.uncertainties else Verdict.PASS

    @property
    def uncertainties(self) -> list[Uncertainty]:
        found = [
            *self._presence.uncertainties(self._inbox.senders),
            *self._topology.uncertainties(),
        ]
        for view in self._cells.views.values():
            found += self._liveness.uncertainties(view)
        found += self.unsettled
        if self.shortfall and any(each.cause is Cause.UNCHECKED for each in found):
            found = [Uncertainty(Cause.CAPACITY, self.shortfall)]
        if self._stopped:
            found.insert(0, Uncertainty(Cause.STOPPED, f"the run was {self._stopped.cause}"))
        elif not self.totals.updates:
            found.append(Uncertainty(Cause.IDLE, "no update was checked"))
        return found

    @property
    def unsettled(self) -> list[Uncertainty]:
        """Signs of trouble that a little more time would turn into findings, or dispel."""
        signs = [*self._topology.unsettled(self.is_missing), *self._contacts.unsettled()]
        for view in self._cells.views.values():
            if view.present and not self.is_missing(view):
                signs += self._links.unsettled(view)
                signs += self._liveness.unsettled(view, self.time_s)
        signs += self._presence.unsettled(self._inbox.senders, self.time_s)
        return [*signs, *self.journals.unsettled()]

    @property
    def is_behind(self) -> bool:
        """Whether journals of the run proper are still on their way, or being judged."""
        return self.journals.is_behind(self._end_s, self.time_s)

    @property
    def _end_s(self) -> float:
        return self.time_s if self._closing_s is None or self._stopped else self._closing_s

    @property
    def excuses(self) -> list[Excuse]:
        """All that is let go, if the run ends now."""
        excuses: list[Excuse] = []
        for view in self._cells.views.values():
            excuses += self._links.excuses(view)
            excuses += [*self._tap.excuses(view), *self._liveness.excuses(view)]
        blamed = {(f.cell, f.port) for f in self.findings if f.port is not None}
        if not blamed:  # Or else a link with a finding may be what splits the map.
            excuses += self._topology.excuses()
        excuses += self._presence.excuses(self._inbox.senders)
        return [excuse for excuse in excuses if (excuse.cell, excuse.port) not in blamed]

    @property
    def coverage(self) -> Coverage:
        views = self._cells.views.values()
        return Coverage.of(
            views,
            self._reports.exercise,
            clocks_checked=filter(self._liveness.knows_clock_well, views),
            neighbours=self._links.cells_heard,
            edges_heard=self._links.edges_heard,
            edges_tapped=self._tap.edges_tapped,
        )

    @property
    def ghosts(self) -> list[Ghost]:
        return self._topology.ghosts()

    @property
    def gaps(self) -> tuple[Gap, ...]:
        """What is lacking of the table that was expected."""
        return self._topology.attendance.gaps

    @property
    def anchors(self) -> Mapping[str, Pose]:
        """Where cells have been said to lie."""
        return self._declarations.places

    def cell_at(self, address: str) -> CellView | None:
        """The cell on a stream, once it has said who it is."""
        return self._tethered.get(address)

    def refusal_at(self, address: str) -> str | None:
        """Why what is on a stream cannot be watched."""
        if address in self._crowded_out:
            return f"is past the limit of {MAX_SLOTS:,} cells in one run"
        stream = self._streams.get(address)
        return stream.refusal if stream else None

    def is_missing(self, view: CellView) -> bool:
        """Whether the cell has fallen silent or been unplugged."""
        return self._liveness.is_missing(view)

    def is_overdue(self, view: CellView) -> bool:
        """Whether a relayed cell should have been heard by now."""
        sender = self._inbox.sender_of(view)
        return sender is None or sender.is_quiet(self.time_s)

    def requests(self) -> Iterator[tuple[Sender, Command]]:
        """What the checker would like relayed cells to be asked, until they have answered."""
        for sender in self._inbox.senders:
            if sender.is_quiet(self.time_s):
                continue
            if sender.in_step:
                yield from ((sender, each) for each in self.journals.requests(sender, self.time_s))
            else:
                yield sender, relay.RECALL_WHOLE_STATUS
