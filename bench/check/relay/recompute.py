"""Computing relayed cells' updates again, each as soon as the five states that it used are known.

Every segment is a lane with a cursor. One pass takes the next row of each lane whose inputs are
there, and has the reference compute their states at once. No update depends on LEDs, so those of
all passes are computed together at the end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.check.cells import Cells
from bench.check.relay.pages import Segment, hashes_of
from bench.check.relay.states import CERTAIN, StateStore
from bench.check.reports.batch import Indices, Keys, Mask, joined_rows, picked_rows, state_keys
from bench.program import Program
from bench.protocol.messages import Reports, sensed
from bench.reference import run_update
from bench.reference.chain import Chain, Workspaces

_INPUT_BITS = 1 << np.arange(5, dtype=np.uint8)


class Lane(NamedTuple):
    segment: Segment
    slot: int
    quiet: bool
    """Whether the cell has stopped answering, so that nothing can be asked of it."""


class Progress(NamedTuple):
    """How far one lane got."""

    rows: Reports
    """Those that were not done before. The first `done` of them now are."""
    done: int
    hashes: bytes
    missing: int


def inputs_of(rows: Reports, slots: Indices, cells: Cells) -> tuple[Indices, Keys]:
    """For each row and input, the slot of the cell whose state it is, and that state's key."""
    peers = rows["ports"]
    own = state_keys(rows["epoch"], rows["update"] - np.uint32(1))
    return (
        np.column_stack([slots, cells.slots_of(peers["chip_id"])]),
        np.column_stack([own, state_keys(peers["epoch"], peers["update"])]),
    )


def recompute(
    program: Program, lanes: Sequence[Lane], store: StateStore, cells: Cells, workspaces: Workspaces
) -> list[Progress]:
    """Take each segment as far as it will go. The new states go into the store."""
    segments, lane_slots, quiet = zip(*lanes, strict=True)
    lengths = np.array([len(segment.rows) - segment.done for segment in segments])
    rows = joined_rows([s.rows[s.done :] if s.done else s.rows for s in segments])
    given = joined_rows([s.given[s.done :] if s.done else s.given for s in segments]).reshape(-1, 5)
    slots = np.array(lane_slots).repeat(lengths)
    rounds = np.array([segment.round for segment in segments], np.int16).repeat(lengths)
    count, starts = len(rows), np.cumsum(lengths) - lengths

    # The pool holds each row's result, then each row's five inputs, then a state that never comes.
    senders, keys = inputs_of(rows, slots, cells)
    own_keys = state_keys(rows["epoch"], rows["update"])
    # A slow cell repeats the state in its key, and its neighbours may use that without a quote.
    if (keyed := given[:, 0]).any():
        store.put(slots[keyed], keys[keyed, 0], rows["inputs"][keyed, 0], rounds[keyed])
    stored, stored_rounds = store.find(senders, keys)
    at_hand = given | (stored_rounds == CERTAIN) | (stored_rounds == rounds[:, None])
    blob = f"V{stored.strides[1]}"  # Whole states are copied many times faster than their floats.
    np.copyto(stored.view(blob), rows["inputs"].view(blob), where=given[..., None])
    values = stored.reshape(5 * count, -1)
    pool = np.concatenate([rows["state"], values, values[:1]])
    never = len(pool) - 1
    makers = _match(_names(senders, keys, rounds[:, None]), _names(slots, own_keys, rounds), never)
    sources = np.where(at_hand, count + np.arange(5 * count).reshape(count, 5), makers)
    known = np.zeros(len(pool), bool)
    known[count:never] = True

    order = _passes(sources, known, starts, lengths)
    done, hashes = known[:count], np.zeros(count, "<u4")
    if order:
        seeds, chip_ids, updates = rows["seed"], cells.chip_ids_at(slots), rows["update"]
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
        store.put(slots[at], own_keys[at], states, rounds[at])

    hopeless = np.zeros(len(pool), bool)
    hopeless[:count] = np.array(quiet).repeat(lengths) & ~done
    hopeless[never] = True
    missing = np.bitwise_or.reduceat(hopeless.take(sources) @ _INPUT_BITS, starts)
    advanced = np.add.reduceat(done, starts, dtype=np.intp)
    hashed = hashes.tobytes()
    return [
        Progress(rows[start : start + length], more, hashed[4 * start : 4 * (start + more)], lacks)
        for start, length, more, lacks in np.column_stack(
            [starts, lengths, advanced, missing]
        ).tolist()
    ]


def _passes(sources: Indices, known: Mask, starts: Indices, lengths: Indices) -> list[Indices]:
    """The rows that can be computed together, pass by pass. Marks them all as known."""
    count = len(sources)
    following = np.arange(1, count + 1)
    following[starts + lengths - 1] = count  # A lane that has ended waits for ever.
    inputs = np.vstack([sources, np.full(5, len(known) - 1)])
    cursors = starts.copy()
    passes: list[Indices] = []
    while True:
        ready = np.flatnonzero(known.take(inputs.take(cursors, 0)).all(axis=1))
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
