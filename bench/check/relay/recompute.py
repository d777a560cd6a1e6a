"""Computing relayed cells' updates again, each as soon as the five states that it used are known.

Every sheet is a lane with a cursor. One pass takes the next row of each lane whose inputs are
there, and has the reference compute their states at once. No update depends on LEDs, so those of
all passes are computed together at the end.
"""

from collections.abc import Sequence
from zlib import crc32

import numpy as np

from bench.check.batch import Indices, Keys, Mask, joined_rows, picked_rows, state_keys
from bench.check.relay.bank import CERTAIN, Bank
from bench.check.relay.pages import Sheet, hashes_of
from bench.check.roster import Roster
from bench.program import Program
from bench.protocol.messages import Reports, sensed
from bench.reference import run_update
from bench.reference.chain import Chain, Workspaces

_INPUT_BITS = 1 << np.arange(5, dtype=np.uint8)
_EIGHT_INPUTS = np.arange(8).clip(0, 4)

Lane = tuple[Sheet, int, bool]
"""A sheet, its cell's slot, and whether that cell has stopped answering, so that what the sheet
lacks cannot be asked for."""


def inputs_of(rows: Reports, slots: Indices, roster: Roster) -> tuple[Indices, Keys]:
    """For each row and input, the slot of the cell whose state it is, and that state's key."""
    peers = rows["ports"]
    own = state_keys(rows["epoch"], rows["update"] - np.uint32(1))
    return (
        np.column_stack([slots, roster.slots_of(peers["chip_id"])]),
        np.column_stack([own, state_keys(peers["epoch"], peers["update"])]),
    )


def recompute(
    program: Program, lanes: Sequence[Lane], bank: Bank, roster: Roster, workspaces: Workspaces
) -> None:
    """Take each sheet as far as it will go, and note in it what it is missing."""
    sheets, lane_slots, quiet = zip(*lanes, strict=True)
    lengths = np.array([len(sheet.rows) - sheet.done for sheet in sheets])
    rows = joined_rows([s.rows[s.done :] if s.done else s.rows for s in sheets])
    given = joined_rows([s.given[s.done :] if s.done else s.given for s in sheets]).reshape(-1, 5)
    slots = np.array(lane_slots).repeat(lengths)
    rounds = np.array([sheet.round for sheet in sheets], np.int16).repeat(lengths)
    count, starts = len(rows), np.cumsum(lengths) - lengths

    # The pool holds each row's result, then each row's five inputs, then a state that never comes.
    senders, keys = inputs_of(rows, slots, roster)
    own_keys = state_keys(rows["epoch"], rows["update"])
    banked, banked_rounds = bank.find(senders, keys)
    at_hand = given | (banked_rounds == CERTAIN) | (banked_rounds == rounds[:, None])
    blob = f"V{banked.strides[1]}"  # Whole states are copied many times faster than their floats.
    np.copyto(banked.view(blob), rows["inputs"].view(blob), where=given[..., None])
    values = banked.reshape(5 * count, -1)
    pool = np.concatenate([rows["state"], values, values[:1]])
    never = len(pool) - 1
    makers = _match(_names(senders, keys, rounds[:, None]), _names(slots, own_keys, rounds), never)
    sources = np.where(at_hand, count + np.arange(5 * count).reshape(count, 5), makers)
    known = np.zeros(len(pool), bool)
    known[count:never] = True

    order = _passes(sources, known, starts, lengths)
    done, hashes = known[:count], np.zeros(count, "<u4")
    if order:
        seeds, chip_ids, updates = rows["seed"], roster.chip_ids_at(slots), rows["update"]
        senses = sensed(rows) if program.senses else None
        Chain(program, seeds, chip_ids, updates, senses, workspaces).run(pool, sources, order)
        at = np.flatnonzero(done)
        inputs = pool.take(sources.take(at, axis=0), axis=0)
        outcome = run_update(
            program,
            inputs,
            seed=seeds[at],
            cell_id=chip_ids[at],
            update=updates[at],
            senses=None if senses is None else senses[at],
        )
        states = pool.take(at, axis=0)
        rows["inputs"][at], rows["state"][at], rows["leds"][at] = inputs, states, outcome.leds
        hashes[at] = hashes_of(picked_rows(rows, at))
        bank.put(slots[at], own_keys[at], states, rounds[at])

    hopeless = np.zeros(len(pool), bool)
    hopeless[:count] = np.array(quiet).repeat(lengths) & ~done
    hopeless[never] = True
    missing = np.bitwise_or.reduceat(hopeless.take(sources) @ _INPUT_BITS, starts)
    advanced = np.add.reduceat(done, starts, dtype=np.intp)
    hashed = hashes.tobytes()
    for sheet, start, more, lacks in zip(
        sheets, starts.tolist(), advanced.tolist(), missing.tolist(), strict=True
    ):
        if more:
            left = rows[start : start + len(sheet.rows) - sheet.done]
            sheet.rows = joined_rows((sheet.rows[: sheet.done], left)) if sheet.done else left
            sheet.digest_so_far = crc32(hashed[4 * start : 4 * (start + more)], sheet.digest_so_far)
        sheet.done, sheet.missing = sheet.done + more, lacks


def _passes(sources: Indices, known: Mask, starts: Indices, lengths: Indices) -> list[Indices]:
    """The rows that can be computed together, pass by pass. Marks them all as known."""
    count = len(sources)
    following = np.arange(1, count + 1)
    following[starts + lengths - 1] = count  # A lane that has ended waits for ever.
    # Eight inputs to a row, the last of them repeated, so that their flags make up one word.
    eights = np.vstack([sources, np.full(5, len(known) - 1)]).take(_EIGHT_INPUTS, axis=1)
    cursors = starts.copy()
    passes: list[Indices] = []
    flags = np.empty((len(starts), 8), bool)
    words, all_known = (each.view(np.uint64).reshape(-1) for each in (flags, np.ones_like(flags)))
    while True:
        known.take(eights.take(cursors, 0), None, flags, "clip")
        ready = (words == all_known).nonzero()[0]
        if not len(ready):
            return passes
        now = cursors[ready]
        known[now] = True
        cursors[ready] = following[now]
        passes.append(now)


def _names(slots: Indices, keys: Keys, rounds: np.ndarray) -> Keys:
    """Slot, key and round in one word. Two states share one only by a chance of 1 in 2**64."""
    mixed: Keys = keys + (slots * 512 + rounds).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return mixed


def _match(wanted: Keys, offered: Keys, otherwise: int) -> Indices:
    order = np.argsort(offered)
    at = np.searchsorted(offered[order], wanted.T).T  # Down a column names rise, which is quicker.
    found = order[np.minimum(at, len(order) - 1)]
    return np.where(offered[found] == wanted, found, otherwise)
