"""Decodes each stream and hands every message to the part that judges it.

The checker is a pure function of its events, so a recording gives the findings of the live run.
Reports are judged in batches (`reports`); statuses and ticks as they come (`desk`, `liveness`,
`frames`, `topology`). `relay` turns the journals of cells without a cable into reports.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby

from bench.check.caveats import Caveats
from bench.check.coverage import Coverage
from bench.check.desk import CellDesk
from bench.check.excuses import Excuse
from bench.check.findings import Finding, FindingLog
from bench.check.frames import FrameWatch
from bench.check.links import Link
from bench.check.liveness import Liveness
from bench.check.relay import RelayPost
from bench.check.reports import ReportJudge, ReportsCallback
from bench.check.roster import Roster
from bench.check.settings import Settings
from bench.check.skim import Skimmer
from bench.check.stream import Stream
from bench.check.topology import Topology
from bench.check.view import CellView, Ghost, Totals
from bench.events import Arrived, Deframed, Departed, Event, Notice, Placed, Received, Sent, Tick
from bench.layout import Pose
from bench.program import Program
from bench.protocol import Status
from bench.protocol.commands import Code
from bench.protocol.framing import HEADER
from bench.protocol.messages import (
    REPLY,
    REPORT,
    REPORT_STATE_SIZES,
    ROW_BYTES,
    STATUS,
    TAP,
    ProtocolError,
    Reply,
    VersionError,
    row_bytes,
)
from bench.protocol.relay import RELAYED, Parcel, unpack_forward, unpack_relayed

_NOTICES_KEPT = 1000
_SILENCE_CHECK_S = 0.05
_LONGEST_BATCH_S = 2.0
# A cell's archive lasts only seconds, so what is missing from a journal must be noticed soon.
_RECOMPUTE_S = 0.5
_RELAY_CHECK_S = 0.2


class Checker:
    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        self.time_s = 0.0
        self.programs: dict[int, Program] = {}
        self.notices: deque[Notice] = deque(maxlen=_NOTICES_KEPT)
        """What the rig had to say to the user."""
        self.changes = 0
        """Grows whenever a cell comes, goes or restarts, or its neighbours or program change."""
        self.wiring_changed_s = 0.0
        self.on_reports: ReportsCallback | None = None
        """Called with each batch: every row's cell ID, and rows of `report_dtype`."""
        self.on_clock: Callable[[str, int, int, float, float], None] | None = None
        """Called with a cell's ID, boot and time in µs, and the rig's time and the stamp then."""
        self.on_reply: Callable[[str, Reply], None] | None = None
        self._log = FindingLog()
        self._roster = Roster()
        self._streams: defaultdict[str, Stream] = defaultdict(Stream)
        self._reports = ReportJudge(self._roster, self._log, self.programs, self.settings.tolerance)
        self._liveness = Liveness(self._log, self.settings)
        self._frames = FrameWatch(
            self._roster, self._log, self.settings, self._reports.tapped, self._reports.add_ghost
        )
        self._topology = Topology(self._roster, self._log, self.settings.expect)
        self._caveats = Caveats(
            self._roster, self._frames, self._liveness, self._topology, self._reports.exercise
        )
        self._desk = CellDesk(
            self._roster,
            self._log,
            self._liveness,
            self._frames,
            self.programs,
            rewired=self._rewired,
            on_status=self._status_heard,
            on_reply=self._reply_heard,
            on_clock=self._clock_heard,
        )
        self.relay = RelayPost(
            self._desk,
            self._roster,
            self._log,
            self._liveness,
            self.programs,
            self._reports.queue,
            self.settings,
            self.flush,
        )
        self._reports.on_batch = self.relay.learn_reports
        self._skimmer = Skimmer(
            self._streams,
            self._desk,
            self._reports.queue,
            calm_until_us=self._frames.links.next_count_us,
            received=self._received,
            flush=self.flush,
        )
        self._parcels: list[Parcel] = []
        self._taken_in_s = self._judged_s = self._silence_checked_s = self._relay_checked_s = 0.0
        self.finished = False

    def feed(self, events: Iterable[Event]) -> None:
        skimmer = self._skimmer
        for event in events:
            if skimmer.enabled and not (isinstance(event, Tick) and self._topology.is_at_rest):
                skimmer.stop()
            match event:
                case Received():
                    self._received(event)
                case Tick():
                    self._tick(event.time_s)
                case Sent():
                    self._sent(event)
                case Arrived():
                    self._streams[event.address] = Stream()
                case Departed():
                    self._departed(event)
                case Placed():
                    self._topology.anchors[event.cell_id] = event.pose
                    self.relay.placed(event)
                    self._rewired(event.time_s)
                case Notice():
                    self.notices.append(event)

    def feed_deframed(self, event: Deframed) -> None:
        """The same as feeding its bytes, but quicker."""
        self._skimmer.feed(event)

    @contextmanager
    def skimming(self) -> Iterator[None]:
        """`feed_deframed` is quicker still, but the views of cells may lag until the block ends."""
        self._skimmer.enabled = True
        try:
            yield
        finally:
            self._skimmer.enabled = False
            self._skimmer.stop()

    def add_program(self, program: Program) -> None:
        self.programs[program.id] = program

    def flush(self) -> None:
        """Judge the reports that are waiting for their batch to fill."""
        self._take_in()
        self._judged_s = self.time_s
        self._reports.judge(self.time_s)

    def finish(self) -> None:
        """End the run, with the checks that need all of it."""
        self._skimmer.stop()
        self.flush()
        if not self.finished:
            self.finished = True
            self._frames.links.finish(self.time_s)
            self.relay.finish(self.time_s)
            self._liveness.finish(self.time_s)
            self._topology.finish(self.time_s)

    @property
    def findings(self) -> list[Finding]:
        self.flush()
        return self._log.in_order()

    @property
    def findings_left_out(self) -> int:
        return self._log.left_out

    @property
    def totals(self) -> Totals:
        self.flush()
        each = [view.totals for view in self._roster.views.values()]
        return Totals(
            sum(t.updates for t in each), sum(t.checked for t in each), sum(t.lost for t in each)
        )

    @property
    def cells(self) -> list[CellView]:
        """Every cell that was ever there, in reading order."""
        return sorted(self._roster.views.values(), key=lambda v: (v.pose.y, v.pose.x, v.id))

    @property
    def links(self) -> list[Link]:
        """Every port that has heard anything, in the order of `cells`."""
        return [link for view in self.cells for link in self.links_of(view)]

    def links_of(self, view: CellView) -> list[Link]:
        return list(self._frames.links.of(view))

    @property
    def undecided(self) -> list[Excuse]:
        return [*self._caveats.undecided(self.time_s), *self.relay.undecided(self.time_s)]

    @property
    def excuses(self) -> list[Excuse]:
        relayed = (*self.relay.undecided(self.time_s), *self.relay.excuses())
        return [*self._caveats.excuses(self.time_s, self.findings), *relayed]

    @property
    def coverage(self) -> Coverage:
        self.flush()
        return self._caveats.coverage()

    @property
    def ghosts(self) -> list[Ghost]:
        return self._topology.ghosts()

    @property
    def anchors(self) -> Mapping[str, Pose]:
        """Where cells have been said to lie."""
        return self._topology.anchors

    def cell_at(self, address: str) -> CellView | None:
        """The cell on a stream, once it has said who it is."""
        stream = self._streams.get(address)
        return stream.view if stream else None

    def refusal_at(self, address: str) -> str | None:
        """Why what is on a stream cannot be watched."""
        stream = self._streams.get(address)
        return stream.refusal if stream else None

    def is_missing(self, view: CellView) -> bool:
        """Whether the cell has fallen silent or been unplugged."""
        return self._liveness.is_missing(view)

    def _tick(self, time_s: float) -> None:
        self.time_s = time_s
        self._topology.tick(time_s)
        if time_s - self._silence_checked_s >= _SILENCE_CHECK_S:
            self._silence_checked_s = time_s
            self._liveness.tick(time_s)
        relays = self.relay.active
        if time_s - self._taken_in_s >= (_RECOMPUTE_S if relays else _LONGEST_BATCH_S):
            self.flush() if time_s - self._judged_s >= _LONGEST_BATCH_S else self._take_in()
        if relays and time_s - self._relay_checked_s >= _RELAY_CHECK_S:
            self._relay_checked_s = time_s
            self.relay.tick(time_s)

    def _take_in(self) -> None:
        self._taken_in_s = self.time_s
        self._reports.take_in(self.on_reports, self.time_s)
        if self.relay.advance(self.time_s):
            self._reports.take_in(self.on_reports, self.time_s)

    def _departed(self, event: Departed) -> None:
        view = self.cell_at(event.address)
        self._streams.pop(event.address, None)
        # A cell that is away already can still be let go of, and is then no longer missed.
        views = [view] if view else [v for v in self.cells if v.address == event.address]
        for view in views:
            view.departure = event.cause
            self._liveness.departed(view, event.time_s)
            self._rewired(event.time_s)

    def _sent(self, event: Sent) -> None:
        stream = self._streams.get(event.address)
        if stream is None:
            return
        for message in stream.outgoing.feed(event.data):
            code, tag = HEADER.unpack_from(message)
            self._desk.asked(stream, code, tag, event.time_s)
            for address, *command in unpack_forward(message) if code == Code.FORWARD else ():
                if relayed := self.relay.stream_at(address):
                    self._desk.asked(relayed, command[0], command[1], event.time_s)

    def _received(self, event: Received) -> None:
        stream = self._streams[event.address]
        run: list[bytes] = []
        tapped, cell_us = False, None
        for message in stream.incoming.feed(event.data):
            kind = message[0]
            if kind == REPORT:
                if len(message) in REPORT_STATE_SIZES:
                    run.append(message)
                continue
            if kind == TAP:
                run.append(message)
                tapped = True
                continue
            if run and stream.view:
                cell_us = self._queue(stream.view, run, tapped, event.time_s) or cell_us
            run, tapped = [], False
            try:
                cell_us = self._message(stream, message, event) or cell_us
            except VersionError as error:
                stream.refusal = str(error)
            except ProtocolError:
                continue  # As good as lost, like a message with a wrong CRC.
        if stream.view:
            if run:
                cell_us = self._queue(stream.view, run, tapped, event.time_s) or cell_us
            # Garbage is no sign of life.
            if cell_us is not None:
                self._desk.clock(stream.view, cell_us, event.time_s, event.stamp_s)
            # After the gateway's clock has been read, since the parcels' times go by it.
            parcels, self._parcels = self._parcels, []
            if parcels:
                self.relay.receive(stream.view, parcels, event.time_s)
            if self._reports.queue.full:
                self.flush()

    def _queue(self, view: CellView, run: list[bytes], tapped: bool, time_s: float) -> int | None:
        """Take in a run of reports and taps. Returns the cell's time at the last report."""
        if tapped:
            run = self._frames.taps(view, run, time_s)
            if not run:
                return None
        for length, alike in groupby(run, len):
            self._reports.queue.add(view.slot, row_bytes(alike, length), ROW_BYTES[length], time_s)
        return view.hear_reports(run[-1], len(run))

    def _message(self, stream: Stream, message: bytes, event: Received) -> int | None:
        """Take in what is neither report nor tap. Returns the cell's time, if it tells that."""
        if message[0] == STATUS:
            status = Status.parse(message)
            self._desk.status(stream, status, event.address, event.time_s)
            return status.time_us
        if message[0] == REPLY:
            self._desk.reply(stream, Reply.parse(message), event.time_s)
        elif stream.view and message[0] == RELAYED:
            cell_us, parcels = unpack_relayed(message)
            self._parcels += parcels
            return cell_us
        return None

    def _status_heard(self, view: CellView, got_cable: bool, time_s: float) -> None:
        if got_cable:
            self.relay.got_cable(view, time_s)
        self.relay.learn_status(view)
        if self.relay.active:  # The relay learns from every status.
            self._skimmer.enabled = False
            self._skimmer.stop()

    def _reply_heard(self, address: str, reply: Reply) -> None:
        if self.on_reply:
            self.on_reply(address, reply)

    def _clock_heard(self, view: CellView, cell_us: int, time_s: float, stamp_s: float) -> None:
        if self.relay.active and not view.gateway:
            self.relay.learn_clock(view, cell_us, time_s, stamp_s)
        if self.on_clock:
            self.on_clock(view.id, view.status.boot, cell_us, time_s, stamp_s)

    def _rewired(self, time_s: float) -> None:
        self._topology.outdated = True
        self.wiring_changed_s = time_s
        self.changes += 1
