"""The recent states of every cell, as inputs for the recomputation of its neighbours."""

import numpy as np
from numpy.typing import NDArray

from bench.check.cells import CellView
from bench.check.reports.batch import Batch, Indices, Keys, put_rows, state_keys, with_room
from bench.protocol.messages import Floats

CERTAIN = 256
"""In place of a round: the cell is known to have had this state."""
_DEPTH = 1024


class StateStore:
    """For one state size. A state that is only recomputed so far is marked with its round, and
    serves only that round, so that a wrong one cannot spoil the next."""

    def __init__(self, state_size: int) -> None:
        self._keys = np.zeros(0, np.uint64)
        self._rounds = np.zeros(0, np.int16)
        self._states = np.zeros((0, state_size), np.float32)

    def put_certain(self, slots: Indices, keys: Keys, states: Floats) -> None:
        at = self._places(slots, keys)
        self._keys[at], self._rounds[at] = keys, CERTAIN
        put_rows(self._states, at, states)

    def put(self, slots: Indices, keys: Keys, states: Floats, rounds: NDArray[np.int16]) -> None:
        at = self._places(slots, keys)
        new = (self._keys[at] != keys) | (self._rounds[at] != CERTAIN)
        at = at[new]
        self._keys[at], self._rounds[at] = keys[new], rounds[new]
        put_rows(self._states, at, states.compress(new, axis=0))

    def find(self, slots: Indices, keys: Keys) -> tuple[Floats, NDArray[np.int16]]:
        """The states, and the round of each: 0 if it is not there. A slot of -1 has none."""
        at = self._places(np.maximum(slots, 0), keys)
        there = (self._keys.take(at) == keys) & (slots >= 0)
        return self._states.take(at, axis=0), self._rounds.take(at) * there

    def _places(self, slots: Indices, keys: Keys) -> Indices:
        end = (int(slots.max(initial=0)) + 1) * _DEPTH - 1
        if end >= len(self._keys):
            self._keys, self._rounds = with_room(self._keys, end), with_room(self._rounds, end)
            self._states = with_room(self._states, end)
        signed = keys.view(np.int64)
        return slots * _DEPTH + ((signed >> 32) * 397 + signed & _DEPTH - 1)


class StateStores:
    """A store for each state size, and the states that reports and statuses make certain."""

    def __init__(self) -> None:
        self._stores: dict[int, StateStore] = {}

    def of_size(self, state_size: int) -> StateStore:
        if state_size not in self._stores:
            self._stores[state_size] = StateStore(state_size)
        return self._stores[state_size]

    def add_reports(self, batch: Batch) -> None:
        reports = batch.reports
        store = self.of_size(reports["state"].shape[1])
        keys, first = state_keys(reports["epoch"], reports["update"]), reports["update"] == 1
        if first.any():
            initial = reports["inputs"][first, 0]
            store.put_certain(batch.slots[first], keys[first] - np.uint64(1), initial)
        store.put_certain(batch.slots, keys, reports["state"])

    def add_status(self, view: CellView) -> None:
        """Neighbours can use a state that no update has made, or that was made long ago."""
        status = view.status
        if status.packed_state and (status.paused or status.update == 0):
            key = np.array([status.epoch << 32 | status.update], np.uint64)
            state = status.state[None]
            self.of_size(state.size).put_certain(np.array([view.slot]), key, state)
