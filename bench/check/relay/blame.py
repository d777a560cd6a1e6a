"""Whose fault a wrong digest is.

One wrong bit spoils the recomputation of every cell that it reaches. So each suspect is asked for
the hashes of its single updates, which show its first wrong one. If all five inputs of that update
are certain, the error began there, and the cell's full report of it is judged like any other.
"""

import enum

import numpy as np

from bench.check.compare import differing
from bench.check.relay.bank import CERTAIN, Bank
from bench.check.relay.pages import Sheet, hashes_of
from bench.check.relay.recompute import inputs_of
from bench.check.roster import Roster
from bench.protocol.messages import PEER_PRESENT, ReportFlag, Reports


class Cause(enum.Enum):
    OPEN = enum.auto()
    ITSELF = enum.auto()
    NEIGHBOUR = enum.auto()


def right_rows(sheet: Sheet) -> int:
    """How many of the first rows the cell's own hashes confirm."""
    assert sheet.hashes is not None
    wrong = hashes_of(sheet.rows) != sheet.hashes
    return int(wrong.argmax()) if wrong.any() else len(sheet)


def cause_of(sheet: Sheet, slot: int, bank: Bank, roster: Roster) -> Cause:
    """Why the sheet's first row is wrong."""
    row, looked_up = sheet.rows[:1], ~sheet.given[0]
    states, rounds = bank.find(*inputs_of(row, np.array([slot]), roster))
    certain = looked_up & (rounds[0] == CERTAIN)
    if differing(states[0], row["inputs"][0])[certain].any():
        return Cause.NEIGHBOUR
    return Cause.ITSELF if (certain == looked_up).all() else Cause.OPEN


def misdescribed(journal: Reports, report: Reports) -> str | None:
    """What the journal said of an update that the full report contradicts, results aside."""
    if journal.dtype != report.dtype:
        return "state size"
    for name in ("program_id", "epoch", "update", "seed", "buttons", "acceleration"):
        if (journal[name] != report[name]).any():
            return name.replace("_id", " ID")
    if journal["flags"][0] & ~np.uint8(ReportFlag.RECOMPUTED) != report["flags"][0]:
        return "flags"
    heard = report["ports"]["port"] >= PEER_PRESENT
    for name in ("port", "chip_id", "program_id", "epoch", "update"):
        if ((journal["ports"][name] != report["ports"][name]) & (heard | (name == "port"))).any():
            return "neighbours' states"
    return "hash" if hashes_of(journal)[0] == hashes_of(report)[0] else None
