"""Whether a state that differs from the reference could come from an input that was not seen.

Two inputs leave no trace on the probed wires: a neighbour without a probe, and the seed. Each is
tried with stand-ins. A difference that looks like their effect is no evidence against the cell.
"""

from collections.abc import Sequence

import numpy as np

from bench.capture.updates import Update
from bench.capture.wiring import Reference, Wiring
from bench.protocol.messages import Floats
from bench.reference import same_bits

_STAND_INS = 32
_SEEDS = 16
_FEW = 4


def stand_ins(updates: Sequence[Update]) -> Floats:
    """States that an unseen neighbour might have: some that were seen, and some extreme ones."""
    seen = list(dict.fromkeys(heard[0] for update in updates for heard in update.heard.values()))
    size = len(updates[0].after.state.floats)
    some = b"".join(seen[:: len(seen) // _STAND_INS + 1])
    extremes = np.outer([1, -1, 1000, -1000], np.ones(size))
    return np.concatenate([np.frombuffer(some, "<f4").reshape(-1, size), extremes], dtype="f4")


class Difference:
    """One update that no wiring explains, beside the reading that comes closest."""

    def __init__(
        self, reference: Reference, wiring: Wiring, update: Update, others: Floats
    ) -> None:
        self._reference = reference
        self._number = update.after.state.update
        self._readings = reference.readings(wiring, update)
        self._ports = reference.open_ports(wiring)
        self._others = others
        self.actual = update.after.state.floats
        states = reference.run(self._readings, self._number)
        closest = same_bits(states, self.actual).sum(axis=1).argmax()
        self._inputs: Floats = self._readings[closest : closest + 1]
        self.expected: Floats = states[closest]
        self.wrong = ~same_bits(self.expected, self.actual)

    def fits_unseen_neighbour(self) -> bool:
        if not self._ports:
            return False
        states = self._reference.run(self._with_stand_ins(self._readings[:16]), self._number)
        if same_bits(states, self.actual).all(axis=1).any():
            return True
        states = self._reference.run(self._with_stand_ins(self._inputs), self._number)
        if len(np.unique(states.view(np.uint32), axis=0)) <= _FEW:
            return False  # A neighbour only picks one of a few results, and this is none of them.
        changed = ~same_bits(states, self.expected)
        changed = changed[changed.any(axis=1)]
        never, always = ~changed.any(axis=0), changed.all(axis=0)
        return not (self.wrong & never).any() and not (always & ~self.wrong).any()

    def fits_other_seed(self) -> bool:
        """Whether the state lies about where other seeds put it, with any neighbour."""
        inputs = np.concatenate([self._inputs, self._with_stand_ins(self._inputs)])
        seeds = np.tile(np.arange(_SEEDS), len(inputs))
        states = self._reference.run(np.repeat(inputs, _SEEDS, axis=0), self._number, seeds)
        states = states.reshape(len(inputs), _SEEDS, -1)
        low, high = states.min(axis=1), states.max(axis=1)
        with np.errstate(all="ignore"):
            near = (low - (high - low) <= self.actual) & (self.actual <= high + (high - low))
        return bool((near.all(axis=1) & (high > low).any(axis=1)).any())

    def _with_stand_ins(self, readings: Floats) -> Floats:
        """Each reading with each stand-in on each open port, and on all of them."""
        made = []
        for ports in [*([port] for port in self._ports), self._ports]:
            inputs = np.repeat(readings[:, None], len(self._others), axis=1)
            inputs[:, :, [1 + port for port in ports]] = self._others[:, None]
            made.append(inputs.reshape(-1, *readings.shape[1:]))
        return np.concatenate(made)
