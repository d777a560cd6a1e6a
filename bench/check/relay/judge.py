"""Settles each segment of each journal: as checked if its digest is right, else by blame or by
giving up. It sends nothing. `requests` says what it would like the cells to be asked, and their
answers come back as events."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from zlib import crc32

import numpy as np

from bench.check.cells import Cells, CellView
from bench.check.relay import blame
from bench.check.relay.inbox import Hashes, Sender
from bench.check.relay.journal import Forgotten, JournalReader, Quotes
from bench.check.relay.pages import Segment
from bench.check.relay.recompute import Lane, recompute
from bench.check.relay.states import StateStores
from bench.check.reports.batch import joined_rows
from bench.check.verdict.findings import Finding, FindingKind, FindingLog
from bench.check.verdict.outcome import Uncertainty, unsettled
from bench.program import Program
from bench.protocol import relay
from bench.protocol.commands import Command
from bench.protocol.messages import Reports, report_dtype
from bench.protocol.relay import Page, PageFlag
from bench.reference.chain import Workspaces

# An archive holds the reports of `firefly` for six seconds, so what has not been recalled after
# these times never will be. A neighbour's page may just be waiting its turn, and gets longer.
_GAP_S = 4.0
_INQUIRY_S = 8.0
_PATIENCE_S = 20.0
# A round's number comes back after 255 others, which takes longer than this.
_ROUND_MEMORY_S = 60.0
# A doubted cell is wrong in page after page, and need not be convicted of each.
_BLAME_S = 2.0
_IN_TRANSIT_S = 1.0
_UNREAD = 16
_EPOCHS_APART = 1000


class Confirmed(NamedTuple):
    """Reports that are known to be the cell's own."""

    view: CellView
    rows: Reports
    time_s: float


class Unchecked(NamedTuple):
    view: CellView
    updates: int
    told_s: float
    """When the cell told of them, however late that arrived."""


Settled = Confirmed | Unchecked


@dataclass(eq=False)
class _Journal:
    sender: Sender
    view: CellView
    met_at: int | None
    """Its `total` when it was first heard. None if its journal was running then, as in a
    recording that starts late."""
    reader: JournalReader = field(default_factory=JournalReader)
    segments: deque[Segment] = field(default_factory=deque)
    """Read, and not yet settled."""
    settled: int | None = None
    """The last update that has been confirmed or given up, by its `total`."""
    was_away: bool = False
    has_begun: bool = False
    latest: int = 0
    """The last update that the cell is known to have done."""
    told_s: float = 0.0
    """The rig's time up to which it has told of its updates, however late that arrived."""
    blamed_s: float = -math.inf
    unread: deque[tuple[Page, float]] = field(default_factory=lambda: deque(maxlen=_UNREAD))
    """Pages that came on its return, before the status that says whether it has restarted."""

    @property
    def backlog(self) -> int:
        if self.settled is None:
            return sum(map(len, self.segments))
        return max(0, self.latest - self.settled)

    def append(self, segment: Segment) -> None:
        """If the first page has been lost, the updates since the cell was met count as lost too."""
        if not self.has_begun:
            self.has_begun = True
            if self.met_at is not None and (self.was_away or not segment.flags & PageFlag.BEGINS):
                self.settled = self.met_at
            elif self.met_at is None and not self.was_away:
                self.settled = None
        segment.told_s = min(segment.arrived_s, self.told_s)
        self.segments.append(segment)

    def owed(self, end_s: float, time_s: float) -> int:
        """The updates that go unchecked if a run that ended at `end_s` is finished now.

        Its last pages are like reports that were still on their way, and do not count. An older
        backlog does, and so do the updates of which no word has got through.
        """
        view, segments = self.view, self.segments
        if not view.present:
            return 0
        if not view.program:
            return self.backlog
        due_s = min(end_s, time_s - 2 * self.sender.interval_s - _IN_TRANSIT_S)
        waiting_s = segments[0].told_s if segments else self.reader.gap_s or math.inf
        if self.backlog:  # Its first pages may be lost, or bear the date of their recall.
            began_s = self.told_s - self.backlog * view.program.period_ms / 1000
            waiting_s = min(waiting_s, began_s + self.sender.interval_s)
        is_running = self.sender.is_held and not view.status.paused
        untold_s = max(0.0, end_s - self.told_s) if is_running else 0.0
        if min(waiting_s, end_s - untold_s) >= due_s:
            return 0
        return self.backlog + int(1000 * untold_s / view.program.period_ms)

    def will_tell_of(self, epoch: int, update: int, used_s: float, time_s: float) -> bool:
        """Whether this state, which was used by `used_s`, should come from a page that is still on
        its way."""
        if self.sender.is_quiet(time_s):
            return False
        # A page's key gives the state that its first update starts from, so a period later.
        period_s = self.view.program.period_ms / 1000 if self.view.program else 0.0
        if self.told_s > used_s + period_s and self.reader.gap_s is None:
            return False
        # Epochs start at random, so one that is far from the present one is of another boot.
        same_boot = (self.view.epoch - epoch + _EPOCHS_APART) % 2**32 < 2 * _EPOCHS_APART
        return same_boot and not self.reader.has_passed(epoch, update)


class JournalJudge:
    def __init__(
        self, cells: Cells, log: FindingLog, programs: Mapping[int, Program], states: StateStores
    ) -> None:
        self.spent: dict[int, float] = {}
        """The rounds that cannot go on, and since when. A new one starts from a snapshot."""
        self.is_troubled = False
        """Whether a segment waits for its cell's answer, which should then be judged soon."""
        self._spoiled: dict[int, float] = {}
        self._cells = cells
        self._log = log
        self._programs = programs
        self._states = states
        self._journals: dict[int, _Journal] = {}
        self._workspaces: dict[int, Workspaces] = {}

    def __bool__(self) -> bool:
        """Whether any segment waits to be settled."""
        return any(journal.segments for journal in self._journals.values())

    def status(self, sender: Sender, view: CellView, *, returned: bool, time_s: float) -> None:
        if sender.address not in self._journals:
            met_at = None if view.route and view.route.round else view.status.total
            self._journals[sender.address] = _Journal(sender, view, met_at)
        journal = self._journals[sender.address]
        if returned:
            journal.told_s = time_s
        while journal.unread:
            self._read(journal, *journal.unread.popleft())
        if view.route and view.route.round:
            journal.latest = max(journal.latest, view.status.total)
            if journal.settled is None and not journal.segments:
                journal.settled = view.status.total

    def page(self, sender: Sender, page: Page, told_s: float | None, time_s: float) -> None:
        """`told_s` is when the cell wrote it, if that is known."""
        journal = self._journals[sender.address]
        if not journal.view.present:
            journal.unread.append((page, time_s))
            return
        if told_s is not None and told_s > journal.told_s:
            journal.told_s = told_s
        self._read(journal, page, time_s)

    def hashes(self, sender: Sender, hashes: Hashes, time_s: float) -> None:
        journal = self._journals[sender.address]
        for segment in journal.segments:
            if (segment.first, 4 * len(segment)) == (hashes.first, len(hashes.data)):
                if segment.hashes is None and crc32(hashes.data) != segment.digest:
                    words = "a digest in its journal disagrees with its own hashes of those updates"
                    self._log.add(
                        "journal", journal.view.finding(FindingKind.CONTINUITY, words, time_s)
                    )
                segment.hashes = np.frombuffer(hashes.data, "<u4")

    def report(self, sender: Sender, report: Reports) -> None:
        for segment in self._journals[sender.address].segments:
            if segment.first <= report["total"][0] < segment.end:
                segment.report = report

    def advance(self, time_s: float) -> list[Settled]:
        """Recompute all that can be, and settle what that decides."""
        self._recompute(time_s)
        settled: list[Settled] = []
        self.is_troubled = False
        for journal in self._journals.values():
            settled += self._settle(journal, time_s)
            for segment in journal.segments:
                segment.lacking = segment.missing and self._lacking(journal, segment, time_s)
                self.is_troubled |= bool(segment.lacking) or segment.mismatched_s is not None
        return settled

    def expire(self, time_s: float) -> list[Settled]:
        """Give up on what has been waited for too long."""
        for rounds in (self.spent, self._spoiled):
            for old in [r for r, since_s in rounds.items() if time_s - since_s > _ROUND_MEMORY_S]:
                del rounds[old]
        settled: list[Settled] = []
        for journal in self._journals.values():
            reader, segments, route = journal.reader, journal.segments, journal.sender.gateway.route
            if route and not route.round:
                journal.told_s = time_s  # No journal has been asked for yet.
            patience_s = min(_GAP_S + 2 * self.lag_s(journal.sender, time_s), _PATIENCE_S)
            if reader.gap_s is not None and time_s - reader.gap_s > patience_s:
                segments += reader.give_up_gap(time_s)
            while segments and _has_expired(segment := segments[0], time_s):
                self._unsolved(journal, segment, time_s)
                settled += self._drop(journal)
                if segment.program_id in self._programs:
                    self.spent.setdefault(segment.round, time_s)
        return settled

    def abandon(
        self, sender: Sender, time_s: float, *, for_good: bool, reached: int | None = None
    ) -> list[Settled]:
        """The cell has gone, so its segments will get no further help. If it has restarted or got
        a cable, its journal has ended for good. `reached` is its `total` then, if that is known."""
        settled: list[Settled] = []
        if journal := self._journals.get(sender.address):
            while journal.segments:
                self._unsolved(journal, journal.segments[0], time_s)
                settled += self._drop(journal)
            if reached and journal.settled is not None and reached > journal.settled:
                settled.append(Unchecked(journal.view, reached - journal.settled, time_s))
            journal.was_away = True
            if for_good:
                del self._journals[sender.address]
        return settled

    def finish(self, end_s: float, time_s: float) -> list[Settled]:
        """The run proper ended at `end_s`."""
        settled: list[Settled] = []
        for journal in self._journals.values():
            for segment in journal.segments:
                self._unsolved(journal, segment, time_s)
            if owed := journal.owed(end_s, time_s):
                settled.append(Unchecked(journal.view, owed, math.inf))
        return settled

    def is_behind(self, end_s: float, time_s: float) -> bool:
        """Whether updates from before `end_s` are still to be told of, or settled."""
        return any(journal.owed(end_s, time_s) for journal in self._journals.values())

    def latest(self, view: CellView) -> int:
        """The last update that a relayed cell is known to have done, by its `total`."""
        journal = self._journals.get(relay.address_of(view.chip_id))
        return journal.latest if journal else 0

    def lag_s(self, sender: Sender, time_s: float) -> float:
        """How much longer than usual its parcels now take to get through."""
        journal = self._journals.get(sender.address)
        if not (journal and sender.in_step):  # Or else its pages cannot be dated.
            return 0.0
        return min(max(0.0, time_s - journal.told_s - 2 * sender.interval_s), _INQUIRY_S)

    def has_settled(self, view: CellView, total: int) -> bool:
        """Whether all of a cell's updates up to this one have been confirmed, or given up."""
        journal = self._journals.get(relay.address_of(view.chip_id))
        if not (journal and view.present):
            return True
        return not journal.segments if journal.settled is None else journal.settled >= total

    def unsettled(self) -> Iterator[Uncertainty]:
        for journal in self._journals.values():
            if any(segment.mismatched_s is not None for segment in journal.segments):
                message = "its digest was wrong, and the cause not yet found"
                yield unsettled(FindingKind.COMPUTE, message, journal.view.id)

    def requests(self, sender: Sender, time_s: float) -> Iterator[Command]:
        if (journal := self._journals.get(sender.address)) is None:
            return
        # A page that is merely taking another way comes within moments.
        if (gap := journal.reader.gap()) and time_s - (journal.reader.gap_s or 0.0) > 0.1:
            yield relay.recall_page(*gap)
        for segment in journal.segments:
            if segment.is_origin:
                yield relay.DOUBT
                yield relay.recall_report(segment.first)
            elif segment.mismatched_s is not None and segment.hashes is None:
                yield relay.recall_hashes(segment.first, len(segment))
            elif segment.lacking and not segment.forgotten:
                first = segment.first + segment.done
                yield relay.recall_page(first, segment.end - first, segment.lacking >> 1)

    def _read(self, journal: _Journal, page: Page, time_s: float) -> None:
        if page.size and not page.flags & PageFlag.RECALLED:
            journal.latest = max(journal.latest, page.first + page.size - 1)
        for read in journal.reader.add(page, time_s):
            match read:
                case Segment():
                    journal.append(read)
                case Quotes():
                    _copy_quotes(read.segment, journal.segments)
                case Forgotten():
                    for segment in journal.segments:
                        segment.forgotten |= segment.first <= read.total < segment.end

    def _recompute(self, time_s: float) -> None:
        lanes: dict[int, list[Lane]] = defaultdict(list)
        for journal in self._journals.values():
            quiet = journal.sender.is_quiet(time_s)
            for segment in journal.segments:
                if segment.done < len(segment):
                    lanes[segment.program_id].append(Lane(segment, journal.view.slot, quiet))
        self._workspaces = {
            program_id: self._workspaces.get(program_id, {}) for program_id in lanes
        }
        for program_id, waiting in lanes.items():
            if (program := self._programs.get(program_id)) is None:
                continue
            row_bytes = report_dtype(program.state_size).itemsize
            if not (
                fitting := [lane for lane in waiting if lane.segment.rows.itemsize == row_bytes]
            ):
                continue
            store, workspaces = (
                self._states.of_size(program.state_size),
                self._workspaces[program_id],
            )
            progress = recompute(program, fitting, store, self._cells, workspaces)
            for (segment, *_), (rows, done, hashes, missing) in zip(fitting, progress, strict=True):
                if done:
                    earlier = segment.done
                    segment.rows = joined_rows((segment.rows[:earlier], rows)) if earlier else rows
                    segment.digest_so_far = crc32(hashes, segment.digest_so_far)
                segment.done, segment.missing = segment.done + done, missing

    def _settle(self, journal: _Journal, time_s: float) -> Iterator[Settled]:
        """Settle the journal's segments in order, up to one that must wait."""
        while segments := journal.segments:
            segment = segments[0]
            spoiled = segment.round in self._spoiled and not segment.is_origin
            doubted = segment.flags & PageFlag.DOUBTED
            if segment.done < len(segment):
                superseded = segment.round in self.spent and segments[-1].round != segment.round
                if not (segment.missing and superseded):
                    return
                yield from self._drop(journal)
            elif segment.mismatched_s is None and not segment.is_wrong:
                yield from self._confirm(journal, segment.rows, segment.arrived_s)
            elif spoiled or (doubted and segment.arrived_s < journal.blamed_s + _BLAME_S):
                yield from self._drop(journal)
            elif segment.hashes is None:
                if segment.mismatched_s is None:
                    segment.mismatched_s = time_s
                return
            elif right := blame.right_rows(segment):
                segment.mismatched_s = segment.mismatched_s or time_s
                yield from self._confirm(journal, segment.rows[:right], segment.arrived_s)
                if segments and segments[0] is segment:
                    return  # Its neighbours' right rows must be certain before the next step.
            elif not self._began_in(journal, segment, time_s):
                return
            elif (report := segment.report) is not None and report["total"][0] == segment.first:
                yield from self._convict(journal, report, time_s)
            else:
                return

    def _began_in(self, journal: _Journal, segment: Segment, time_s: float) -> bool:
        if not segment.is_origin:
            store = self._states.of_size(segment.rows["state"].shape[1])
            segment.mismatched_s = segment.mismatched_s or time_s
            segment.is_origin = blame.began_here(segment, journal.view.slot, store, self._cells)
        return segment.is_origin

    def _convict(self, journal: _Journal, report: Reports, time_s: float) -> Iterator[Settled]:
        """The cell's own report of the first wrong update is passed on, to be judged like any."""
        segment = journal.segments[0]
        if what := blame.misdescribed(segment.rows[:1], report):
            words = f"its journal and its report of this update disagree about the {what}"
            self._log.add("journal", journal.view.finding(FindingKind.CONTINUITY, words, time_s))
        yield from self._confirm(journal, report, time_s)
        journal.blamed_s = time_s
        if not segment.flags & PageFlag.DOUBTED:
            self._spoil(segment.round, time_s)
        if len(segment):
            yield from self._drop(journal)

    def _unsolved(self, journal: _Journal, segment: Segment, time_s: float) -> None:
        """A wrong digest is a finding even if nobody could be convicted."""
        convicted = segment.flags & PageFlag.DOUBTED and journal.blamed_s > -math.inf
        if convicted or (segment.mismatched_s is None and not segment.is_wrong):
            return
        if segment.is_origin:
            words = "an update differs from the reference's, and its full report could not be had"
        elif segment.round in self._spoiled:
            return
        else:
            words = (
                f"the journal of cell {journal.view.id} differs from the reference, and the "
                "reports that would show in which cell that began could not be had"
            )
        finding = Finding(
            kind=FindingKind.COMPUTE,
            message=words,
            time_s=segment.arrived_s,
            cell=journal.view.id if segment.is_origin else None,
            update=int(segment.rows["update"][0]) if segment.is_origin else None,
        )
        self._log.add("digest", finding)
        self._spoil(segment.round, time_s)

    def _spoil(self, round_: int, time_s: float) -> None:
        self._spoiled.setdefault(round_, time_s)
        self.spent.setdefault(round_, time_s)

    def _confirm(self, journal: _Journal, rows: Reports, time_s: float) -> Iterator[Settled]:
        """Settle the first rows of the first segment."""
        segment = journal.segments[0]
        yield from _skipped(journal, segment)
        yield Confirmed(journal.view, rows, time_s)
        segment.split(len(rows))
        journal.settled = segment.first - 1
        if not len(segment):
            journal.segments.popleft()

    def _drop(self, journal: _Journal) -> Iterator[Settled]:
        """Give up the first segment."""
        segment = journal.segments.popleft()
        yield from _skipped(journal, segment)
        yield Unchecked(journal.view, len(segment), segment.told_s)
        journal.settled = segment.end - 1

    def _lacking(self, journal: _Journal, segment: Segment, time_s: float) -> int:
        """The missing inputs that the cell must be asked for, since no journal will bring them."""
        lacking = segment.missing & 1
        if time_s - segment.arrived_s < journal.sender.interval_s:
            return lacking
        rows, given = segment.rows[segment.done :], segment.given[segment.done :]
        for port in range(4):
            if segment.missing >> 1 + port & 1:
                peers = rows["ports"][:, port][~given[:, 1 + port]]
                last_used = {peer[0]: peer[2:4] for peer in peers.tolist()}
                for chip_id, (epoch, update) in last_used.items():
                    other = self._journals.get(relay.address_of(chip_id))
                    if not (other and other.will_tell_of(epoch, update, segment.arrived_s, time_s)):
                        lacking |= 2 << port
        return lacking


def _copy_quotes(recalled: Segment, segments: Iterable[Segment]) -> None:
    for segment in segments:
        start = max(segment.first + segment.done, recalled.first)
        end = min(segment.end, recalled.end)
        if start < end and segment.rows.dtype == recalled.rows.dtype:
            ours = slice(start - segment.first, end - segment.first)
            theirs = slice(start - recalled.first, end - recalled.first)
            given = recalled.given[theirs]
            segment.rows["inputs"][ours][given] = recalled.rows["inputs"][theirs][given]
            segment.given[ours] |= given
            segment.missing = segment.lacking = 0


def _skipped(journal: _Journal, segment: Segment) -> Iterator[Unchecked]:
    """The updates before this segment that no page has told of."""
    if journal.settled is not None and (count := segment.first - 1 - journal.settled) > 0:
        yield Unchecked(journal.view, count, segment.told_s)


def _has_expired(segment: Segment, time_s: float) -> bool:
    if segment.mismatched_s is not None:
        return time_s - segment.arrived_s > _INQUIRY_S
    return segment.forgotten or time_s - segment.arrived_s > _PATIENCE_S
