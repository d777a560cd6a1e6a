"""Finding whom a cell hears on which port.

A frame names its sender but not its receiver. So wirings are tried against the reference, and the
one that gives the most states bit for bit is taken.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.capture.updates import Update
from bench.program import Program
from bench.protocol.messages import Floats
from bench.reference import run_update, same_bits

Wiring = tuple[str | None, ...]  # The cell on N, E, S and W.
Mask = NDArray[np.bool_]

ALONE: Wiring = (None,) * 4
MAX_CELLS = 16
MAX_READINGS = 256
_MAX_CHOICES = MAX_CELLS + 1
_RIVALS = 16
_BLOCK = 4096


@dataclass(frozen=True)
class Reference:
    """The reference engine, set up as one cell."""

    program: Program
    cell: str
    seed: int

    def run(self, inputs: Floats, update: ArrayLike, seed: ArrayLike | None = None) -> Floats:
        seed = self.seed if seed is None else seed
        chip_id = int(self.cell, 16)
        return run_update(self.program, inputs, seed=seed, cell_id=chip_id, update=update).state

    def readings(self, wiring: Wiring, update: Update, limit: int = MAX_READINGS) -> Floats:
        """The inputs, (n, 5, c), that a cell so wired can have had. The likeliest comes first."""
        own = update.before.state.values
        options = [update.heard.get(cell or "") or [bytes(len(own))] for cell in wiring]
        data = b"".join(own + b"".join(four) for four in islice(product(*options), limit))
        return np.frombuffer(data, "<f4").reshape(-1, 5, self.program.state_size)

    def agrees(self, wiring: Wiring, updates: Sequence[Update]) -> Mask:
        """Which updates some reading explains."""
        agreed = np.zeros(len(updates), bool)
        numbers = np.array([update.after.state.update for update in updates], np.uint32)
        sent = np.array([update.after.state.floats for update in updates])
        for limit in (1, MAX_READINGS):
            if open_rows := np.flatnonzero(~agreed).tolist():
                inputs = [self.readings(wiring, updates[row], limit) for row in open_rows]
                rows = np.repeat(open_rows, [len(readings) for readings in inputs])
                states = self.run(np.concatenate(inputs), numbers[rows])
                agreed[rows[same_bits(states, sent[rows]).all(axis=1)]] = True
        return agreed

    def rivals(self, wiring: Wiring, update: Update) -> list[Wiring]:
        """Wirings that explain this update, of those that differ least from the given one."""
        own, sent = update.before.state.values, update.after.state
        choices = [(cell, values) for cell, heard in update.heard.items() for values in heard[:2]]
        if len(choices) >= _MAX_CHOICES:
            choices = [(cell, heard[0]) for cell, heard in update.heard.items()]
        # A cell hears itself only through a jumper, so that is the last thing to assume.
        choices = sorted(choices, key=lambda choice: choice[0] == self.cell)[:MAX_CELLS]
        cells = [None, *(cell for cell, _ in choices)]
        data = b"".join([bytes(len(own)), *(values for _, values in choices), own])
        table = np.frombuffer(data, "<f4").reshape(len(cells) + 1, -1)
        picks = np.indices((len(cells),) * 4).reshape(4, -1).T
        moved = np.array([[cell != present for cell in cells] for present in wiring])
        distances = moved[np.arange(4), picks].sum(axis=1)
        for distance in range(1, 5):
            found: dict[Wiring, None] = {}
            for block in _blocks(picks[distances == distance]):
                states = self.run(table[np.insert(block, 0, -1, axis=1)], sent.update)
                right = block[same_bits(states, sent.floats).all(axis=1)]
                found |= dict.fromkeys(tuple(cells[n] for n in pick) for pick in right.tolist())
            if found:
                return sorted(found, key=self._oddness)[:_RIVALS]
        return []

    def open_ports(self, wiring: Wiring) -> list[int]:
        """Ports that an unseen neighbour could be on. A cell seen twice may only resemble it."""
        return [
            port
            for port, cell in enumerate(wiring)
            if cell in (None, self.cell) or wiring.count(cell) > 1
        ]

    def _oddness(self, wiring: Wiring) -> tuple[int, int]:
        """Sorts plain wirings before those with a jumper or with one neighbour twice."""
        return len(self.open_ports(wiring)) - wiring.count(None), -wiring.count(None)


def _blocks(picks: NDArray[np.intp]) -> Iterator[NDArray[np.intp]]:
    return (picks[start : start + _BLOCK] for start in range(0, len(picks), _BLOCK))
