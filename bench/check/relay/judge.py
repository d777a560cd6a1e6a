"""Settling each sheet: as checked if its digest is right, else by blame or by giving up."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from bench.check.batch import Batch, ReportQueue, state_keys
from bench.check.findings import Finding, FindingKind, FindingLog
from bench.check.relay import blame
from bench.check.relay.bank import Bank
from bench.check.relay.pages import Sheet
from bench.check.relay.recompute import Lane, recompute
from bench.check.relay.source import Source
from bench.check.roster import Roster
from bench.check.view import CellView, Loss
from bench.program import Program
from bench.protocol import relay
from bench.protocol.commands import Command
from bench.protocol.messages import REPORT_STATE_SIZES, Reports, report_dtype, report_row
from bench.protocol.relay import PageFlag
from bench.reference.chain import Workspaces

# An archive holds the reports of `firefly` for six seconds, so what has not been recalled after
# these times never will be. A neighbour's page may just be waiting its turn, and gets longer.
_GAP_S = 4.0
_INQUIRY_S = 8.0
_PATIENCE_S = 20.0
_BREAK_S = 2.0
# A round's number comes back after 255 others, which takes longer than this.
_ROUND_MEMORY_S = 60.0
# A doubted cell is wrong in page after page, and need not be convicted of each.
_BLAME_S = 2.0


class JournalJudge:
    def __init__(
        self, roster: Roster, log: FindingLog, programs: Mapping[int, Program], queue: ReportQueue
    ) -> None:
        self.spent: dict[int, float] = {}
        """The rounds that cannot go on, and since when. A new one starts from a snapshot."""
        self._spoiled: dict[int, float] = {}
        self._roster = roster
        self._log = log
        self._programs = programs
        self._queue = queue
        self._banks: dict[int, Bank] = {}
        self._workspaces: dict[int, Workspaces] = {}

    def learn_reports(self, batch: Batch) -> None:
        reports = batch.reports
        bank = self._bank(reports["state"].shape[1])
        keys, first = state_keys(reports["epoch"], reports["update"]), reports["update"] == 1
        if first.any():
            initial = reports["inputs"][first, 0]
            bank.put_certain(batch.slots[first], keys[first] - np.uint64(1), initial)
        bank.put_certain(batch.slots, keys, reports["state"])

    def learn_status(self, view: CellView) -> None:
        """Neighbours can use a state that no update has made, or that was made long ago."""
        status = view.status
        if status.packed_state and (status.paused or status.update == 0):
            key = np.array([status.epoch << 32 | status.update], np.uint64)
            state = status.state[None]
            self._bank(state.size).put_certain(np.array([view.slot]), key, state)

    def advance(self, by_address: Mapping[int, Source], time_s: float) -> None:
        """Recompute all that can be, and queue the reports whose digest is right."""
        sources = by_address.values()
        lanes: dict[int, list[Lane]] = defaultdict(list)
        for source in sources:
            if view := source.view:
                slot, quiet = view.slot, source.is_quiet(time_s)
                for sheet in source.ledger.sheets:
                    if sheet.done < len(sheet.rows):
                        lanes[sheet.program_id].append((sheet, slot, quiet))
        self._workspaces = {
            program_id: self._workspaces.get(program_id, {}) for program_id in lanes
        }
        for program_id, waiting in lanes.items():
            program = self._programs.get(program_id)
            size = program.state_size if program else 0
            row_bytes = report_dtype(size).itemsize
            fitting = [lane for lane in waiting if lane[0].rows.itemsize == row_bytes]
            if program and fitting:
                recompute(
                    program, fitting, self._bank(size), self._roster, self._workspaces[program_id]
                )
        for source in sources:
            sheets = source.ledger.sheets
            while sheets and self._settle(source, sheets[0], time_s):
                sheets.popleft()
            for sheet in sheets:
                sheet.lacking = sheet.missing and _lacking(source, sheet, by_address, time_s)

    def expire(self, sources: Collection[Source], time_s: float) -> None:
        """Give up on what has been waited for too long."""
        for rounds in (self.spent, self._spoiled):
            for old in [r for r, since_s in rounds.items() if time_s - since_s > _ROUND_MEMORY_S]:
                del rounds[old]
        for source in sources:
            ledger = source.ledger
            if ledger.gap_s is not None and time_s - ledger.gap_s > _GAP_S:
                ledger.give_up_gap(time_s)
            while ledger.sheets and _has_expired(ledger.sheets[0], time_s):
                sheet = ledger.sheets.popleft()
                self._unsolved(source, sheet, time_s)
                self._drop(source, sheet, Loss.LOST)
                if sheet.program_id in self._programs:
                    self.spent.setdefault(sheet.round, time_s)

    def abandon(self, source: Source, time_s: float) -> None:
        """The cell has gone, restarted or got a cable, so its sheets will get no further help."""
        while source.ledger.sheets:
            sheet = source.ledger.sheets.popleft()
            self._unsolved(source, sheet, time_s)
            self._drop(source, sheet, Loss.PARTED)

    def finish(self, source: Source, time_s: float) -> None:
        """The last pages of a run are like reports that were still on their way, and do not count.
        An older backlog does, and so do the updates of which no word has got through."""
        ledger, view = source.ledger, source.view
        for sheet in ledger.sheets:
            self._unsolved(source, sheet, time_s)
        if view and view.present:
            horizon_s = 2 * source.interval_s + 1.0
            since_s = ledger.sheets[0].arrived_s if ledger.sheets else ledger.gap_s or time_s
            period_s = view.program.period_ms / 1000 if view.program else math.inf
            untold_s = time_s - source.told_s if source.is_held and not view.status.paused else 0.0
            behind_s = max(time_s - since_s, untold_s, max(0, ledger.backlog - 1) * period_s)
            if behind_s > horizon_s or not view.program:
                view.count_lost(ledger.backlog + int(untold_s / period_s), Loss.LOST)

    def take_hashes(self, source: Source, payload: bytes) -> None:
        first = int.from_bytes(payload[:4], "little")
        for sheet in source.ledger.sheets:
            if (sheet.first, 4 + 4 * len(sheet)) == (first, len(payload)):
                sheet.hashes = np.frombuffer(payload, "<u4", offset=4)

    def take_report(self, source: Source, payload: bytes, time_s: float) -> None:
        message, view, sheets = relay.as_message(payload), source.view, source.ledger.sheets
        if not (view and sheets and sheets[0].is_origin and len(message) in REPORT_STATE_SIZES):
            return
        sheet, report = sheets[0], report_row(message)
        if report["total"][0] != sheet.first:
            return
        if what := blame.misdescribed(sheet.rows[:1], report):
            words = f"its journal and its report of this update disagree about the {what}"
            self._log.add("journal", view.finding(FindingKind.CONTINUITY, words, time_s))
        self._pass_on(source, sheet, report, time_s)
        sheet.split(1)
        source.blamed_s = time_s
        if not sheet.flags & PageFlag.DOUBTED:
            self._spoil(sheet.round, time_s)
        self._drop(source, sheets.popleft(), Loss.SPOILED)

    def wishes(self, source: Source, time_s: float) -> Iterator[Command]:
        ledger = source.ledger
        # A page that is merely taking another way comes within moments.
        if (gap := ledger.gap()) and time_s - (ledger.gap_s or 0.0) > 0.1:
            yield relay.recall_page(*gap)
        for sheet in ledger.sheets:
            if sheet.is_origin:
                yield relay.DOUBT
                yield relay.recall_report(sheet.first)
            elif sheet.mismatched_s is not None and sheet.hashes is None:
                yield relay.recall_hashes(sheet.first, len(sheet))
            elif sheet.lacking and not sheet.forgotten:
                first = sheet.first + sheet.done
                yield relay.recall_page(first, sheet.end - first, sheet.lacking >> 1)

    def _settle(self, source: Source, sheet: Sheet, time_s: float) -> bool:
        """Returns whether the sheet is done with."""
        spoiled = sheet.round in self._spoiled and not sheet.is_origin
        if sheet.done < len(sheet):
            hopeless = sheet.missing and sheet.round in self.spent and len(source.ledger.sheets) > 1
            if hopeless and source.ledger.sheets[-1].round != sheet.round:
                return self._drop(source, sheet, Loss.SPOILED if spoiled else Loss.LOST)
            return False
        if sheet.mismatched_s is None:
            if not _is_wrong(sheet):
                return self._pass_on(source, sheet, sheet.rows, sheet.arrived_s)
            sheet.mismatched_s = time_s
        if spoiled or (
            sheet.flags & PageFlag.DOUBTED and sheet.arrived_s < source.blamed_s + _BLAME_S
        ):
            return self._drop(source, sheet, Loss.SPOILED)
        if sheet.hashes is None or sheet.is_origin or not source.view:
            return False
        if right := blame.right_rows(sheet):
            self._pass_on(source, sheet, sheet.rows[:right], sheet.arrived_s)
            sheet.split(right)
            return not len(sheet)
        bank = self._bank(sheet.rows["state"].shape[1])
        cause = blame.cause_of(sheet, source.view.slot, bank, self._roster)
        sheet.is_origin = cause is blame.Cause.ITSELF
        return False

    def _unsolved(self, source: Source, sheet: Sheet, time_s: float) -> None:
        """A wrong digest is a finding even if nobody could be convicted."""
        view = source.stream.view
        convicted = sheet.flags & PageFlag.DOUBTED and source.blamed_s > -math.inf
        if not view or convicted or (sheet.mismatched_s is None and not _is_wrong(sheet)):
            return
        if sheet.is_origin:
            words = "an update differs from the reference's, and its full report could not be had"
        elif sheet.round in self._spoiled:
            return
        else:
            words = (
                f"the journal of cell {view.id} differs from the reference, and the reports that "
                "would show in which cell that began could not be had"
            )
        finding = Finding(
            kind=FindingKind.COMPUTE,
            message=words,
            time_s=sheet.arrived_s,
            cell=view.id if sheet.is_origin else None,
            update=int(sheet.rows["update"][0]) if sheet.is_origin else None,
        )
        self._log.add("digest", finding)
        self._spoil(sheet.round, time_s)

    def _spoil(self, round_: int, time_s: float) -> None:
        self._spoiled.setdefault(round_, time_s)
        self.spent.setdefault(round_, time_s)

    def _pass_on(self, source: Source, sheet: Sheet, rows: Reports, time_s: float) -> bool:
        if view := self._account(source, sheet, len(rows)):
            self._queue.add_rows(view.slot, rows, time_s)
            view.hear_relayed_reports(rows[-1:].tobytes(), len(rows))
        return True

    def _drop(self, source: Source, sheet: Sheet, loss: Loss) -> bool:
        if view := self._account(source, sheet, len(sheet)):
            loss = Loss.PARTED if _follows_a_break(source, sheet) else loss
            view.count_lost(len(sheet), Loss.SPOILED if sheet.round in self._spoiled else loss)
        return True

    def _account(self, source: Source, sheet: Sheet, count: int) -> CellView | None:
        """Settle the sheet's first rows, and the updates before them that no page has told of."""
        ledger, view = source.ledger, source.stream.view
        skipped = 0 if ledger.settled is None else sheet.first - 1 - ledger.settled
        if view and skipped > 0:
            loss = Loss.PARTED if _follows_a_break(source, sheet) else Loss.LOST
            view.count_lost(skipped, Loss.AWAY if sheet.flags & PageFlag.BEGINS else loss)
        ledger.settled = sheet.first + count - 1
        return view

    def _bank(self, state_size: int) -> Bank:
        if state_size not in self._banks:
            self._banks[state_size] = Bank(state_size)
        return self._banks[state_size]


def _follows_a_break(source: Source, sheet: Sheet) -> bool:
    """Whether the cell had just come back, with an archive that may no longer have reached."""
    return abs(sheet.arrived_s - source.returned_s) < _BREAK_S


def _is_wrong(sheet: Sheet) -> bool:
    return sheet.done == len(sheet) and sheet.digest_so_far != sheet.digest


def _has_expired(sheet: Sheet, time_s: float) -> bool:
    if sheet.mismatched_s is not None:
        return time_s - sheet.arrived_s > _INQUIRY_S
    return sheet.forgotten or time_s - sheet.arrived_s > _PATIENCE_S


def _lacking(source: Source, sheet: Sheet, sources: Mapping[int, Source], time_s: float) -> int:
    """The missing inputs that the cell must be asked for, since no journal will bring them."""
    lacking = sheet.missing & 1
    if time_s - sheet.arrived_s < source.interval_s:
        return lacking
    for port in range(4):
        if sheet.missing >> 1 + port & 1:
            peers = sheet.rows["ports"][sheet.done :, port][~sheet.given[sheet.done :, 1 + port]]
            last_used = {peer[0]: peer[2:4] for peer in peers.tolist()}
            for chip_id, (epoch, update) in last_used.items():
                other = sources.get(relay.address_of(chip_id))
                if not (other and other.will_tell_of(epoch, update, sheet.arrived_s, time_s)):
                    lacking |= 2 << port
    return lacking
