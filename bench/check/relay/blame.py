"""Whose fault a wrong digest is.

One wrong bit spoils the recomputation of every cell that it reaches. So each suspect is asked for
the hashes of its single updates, which show its first wrong one. If all five inputs of that update
are certain, the error began there, and the cell's full report of it is judged like any other.
"""

import numpy as np

from bench.check.cells import Cells
from bench.check.relay.pages import Segment, hashes_of
from bench.check.relay.recompute import inputs_of
from bench.check.relay.states import CERTAIN, StateStore
from bench.check.reports.compare import differing
from bench.protocol.messages import PEER_PRESENT, ReportFlag, Reports


def right_rows(segment: Segment) -> int:
    """How many of the first rows the cell's own hashes confirm."""
    assert segment.hashes is not None
    wrong = hashes_of(segment.rows) != segment.hashes
    return int(wrong.argmax()) if wrong.any() else len(segment)


def began_here(segment: Segment, slot: int, store: StateStore, cells: Cells) -> bool:
    """Whether all inputs of the segment's first row, which is wrong, are known to be right."""
    row, looked_up = segment.rows[:1], ~segment.given[0]
    states, rounds = store.find(*inputs_of(row, np.array([slot]), cells))
    right = (rounds[0] == CERTAIN) & ~differing(states[0], row["inputs"][0]).any(axis=1)
    return bool(right[looked_up].all())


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
