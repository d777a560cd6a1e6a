"""Each cell's recent states, for looking up in bulk what a neighbour should have received."""

import numpy as np

from bench.check.reports.batch import Batch, Indices, Keys, Mask, put_rows, state_keys, with_room
from bench.protocol.messages import PEER_PRESENT, Floats, ReportFlag

DEPTH = 256
# Where an epoch starts in the ring if its start was not seen: away from those just before it.
_UNSEEN_STARTS = (101 * np.arange(DEPTH)).astype(np.uint8)


class History:
    """A ring of states for each slot, all of one state size. Each epoch follows the last in it."""

    def __init__(self, state_size: int) -> None:
        self._keys = np.zeros(0, np.uint64)
        self._starts = np.zeros(0, np.uint8)
        """By slot and the low byte of an epoch, the place of that epoch's first state."""
        self.states = np.zeros((0, state_size), np.float32)
        self.used = np.zeros((0, 4), np.uint64)
        """For a free-running update, the key of the state that it used from each port, or 0."""
        self.ages = np.zeros((0, 4), np.uint8)

    def add_reports(self, batch: Batch) -> None:
        reports, peers = batch.reports, batch.peers
        self._start_epochs(batch)
        keys = state_keys(reports["epoch"], reports["update"])
        first = reports["update"] == 1
        if first.any():
            self.add(batch.slots[first], keys[first] - np.uint64(1), reports["inputs"][first, 0])
        rows = self.add(batch.slots, keys, reports["state"])
        free = reports["flags"] & ReportFlag.LOCKSTEP.value == 0
        heard = (peers["port"] >= PEER_PRESENT) & free.repeat(4)
        put_rows(self.used, rows, (batch.peer_keys * heard).reshape(-1, 4))
        put_rows(self.ages, rows, peers["age"].copy().reshape(-1, 4))

    def add(self, slots: Indices, keys: Keys, states: Floats) -> Indices:
        rows = self._rows(slots, keys)
        self._keys[rows] = keys
        put_rows(self.states, rows, states)
        put_rows(self.used, rows, np.zeros((1, 4), np.uint64))
        return rows

    def find(self, slots: Indices, keys: Keys) -> tuple[Indices, Mask]:
        """The row where each state would be, and whether it is there."""
        rows = self._rows(slots, keys)
        return rows, (self._keys.take(rows) == keys) & (keys != 0)

    def _start_epochs(self, batch: Batch) -> None:
        self._make_room(batch.slots)
        starts, before = self._starts.reshape(-1, DEPTH), batch.before
        for row in np.flatnonzero(batch.reports["epoch"] != before["epoch"]).tolist():
            if length := int(before["update"][row]):
                own = starts[batch.slots[row]]
                end = int(own[before["epoch"][row] % DEPTH]) + length
                own[batch.reports["epoch"][row] % DEPTH] = (end + 1) % DEPTH

    def _rows(self, slots: Indices, keys: Keys) -> Indices:
        self._make_room(slots)
        rings, signed = slots * DEPTH, keys.view(np.int64)
        rows: Indices = signed + self._starts.take(rings + (signed >> 32 & DEPTH - 1))
        rows &= DEPTH - 1
        rows += rings
        return rows

    def _make_room(self, slots: Indices) -> None:
        end = (int(slots.max(initial=0)) + 1) * DEPTH - 1
        if end >= len(self._keys):
            self._keys, self.states = with_room(self._keys, end), with_room(self.states, end)
            self.used, self.ages = with_room(self.used, end), with_room(self.ages, end)
            more = np.resize(_UNSEEN_STARTS, len(self._keys) - len(self._starts))
            self._starts = np.concatenate([self._starts, more])
