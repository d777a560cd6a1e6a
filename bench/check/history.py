"""Each cell's recent states, for looking up in bulk what a neighbour should have received."""

import numpy as np
from numpy.typing import NDArray

from bench.check.batch import Batch, Indices, Mask, with_room
from bench.protocol.messages import PEER_PRESENT, Floats, ReportFlag

DEPTH = 256

Keys = NDArray[np.uint64]


def state_keys(epochs: NDArray[np.uint32], updates: NDArray[np.uint32]) -> Keys:
    """Epoch and update number in one word, which names one state of one cell."""
    return epochs.astype(np.uint64) << np.uint64(32) | updates


class History:
    """A ring of states for each slot, all of one state size."""

    def __init__(self, state_size: int) -> None:
        self._keys = np.zeros(0, np.uint64)
        self.states = np.zeros((0, state_size), np.float32)
        self.used = np.zeros((0, 4), np.uint64)
        """For a free-running update, the key of the state that it used from each port, or 0."""
        self.ages = np.zeros((0, 4), np.uint8)

    def add_reports(self, batch: Batch) -> None:
        reports, peers = batch.reports, batch.reports["ports"]
        keys = state_keys(reports["epoch"], reports["update"])
        first = reports["update"] == 1
        if first.any():
            self.add(batch.slots[first], keys[first] - np.uint64(1), reports["inputs"][first, 0])
        rows = self.add(batch.slots, keys, reports["state"])
        free = reports["flags"] & ReportFlag.LOCKSTEP == 0
        heard = (peers["port"] >= PEER_PRESENT) & free[:, None]
        self.used[rows] = state_keys(peers["epoch"], peers["update"]) * heard
        self.ages[rows] = peers["age"]

    def add(self, slots: Indices, keys: Keys, states: Floats) -> Indices:
        rows = self._rows(slots, keys)
        self._keys[rows], self.states[rows], self.used[rows] = keys, states, 0
        return rows

    def find(self, slots: Indices, keys: Keys) -> tuple[Indices, Mask]:
        """The row where each state would be, and whether it is there."""
        rows = self._rows(slots, keys)
        return rows, (self._keys[rows] == keys) & (keys != 0)

    def _rows(self, slots: Indices, keys: Keys) -> Indices:
        end = (int(slots.max(initial=0)) + 1) * DEPTH - 1
        self._keys, self.states = with_room(self._keys, end), with_room(self.states, end)
        self.used, self.ages = with_room(self.used, end), with_room(self.ages, end)
        # A new epoch starts elsewhere in the ring, so it does not at once erase a short last one.
        place = (keys + (keys >> np.uint64(32)) * np.uint64(101)) % np.uint64(DEPTH)
        return slots * DEPTH + place.astype(np.intp)
