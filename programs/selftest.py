"""A program that exercises a whole cell: engine, links and LEDs.

It uses all 11 operations, and all but NOP feed the state. Each port has weights of its own. The
state stays within ±2 whatever it starts from, and never settles.
"""

import numpy as np
from numpy.typing import NDArray

from bench.program import Builder, Program, Value

CLOCK, WALK = 0, 1
TICK = 1 / 128
HIDDEN = 6


def build() -> Program:
    b = Builder("selftest", initial=[0.0, 0.25, -0.5, 0.75], period_ms=20)
    b.nop()

    # Products of mixed sign that are never round: another order of summation changes the bits.
    hidden = _held(b.inputs @ _weights(20, HIDDEN) + b.random(HIDDEN) * 0.25, -3, 3)
    shares = hidden.softmax()
    # Steps tie at nearly every update, and the first largest has to win.
    pick = hidden.step().argmax()
    walk = _held(b.own[WALK] * 0.4 + hidden.max() * 0.3 - b.random(), -2, 2)
    share = b.matmul(shares, _weights(3, 2), m=2, k=3, n=2).sum() * 0.5

    # STEP sees exactly 0 as the clock comes round.
    clock = _held(b.own[CLOCK], 0, 1) + b.fill(1, TICK)
    clock = clock * (1 - (clock - 1).step())
    b.next_state(b.concatenate([clock, walk, share, pick * 0.3 - 0.7]))

    # A bright spot passes over the LEDs in red, then green, then blue, on a faint glow of state.
    place = np.arange(75).reshape(3, 25).T.ravel()
    offset = clock * 76 - (place + 0.5)
    spot = (1.25 - offset * offset).relu()
    b.show(spot + shares @ (0.1 * abs(_weights(HIDDEN, 75))))
    return b.build()


def _held(x: Value, low: float, high: float) -> Value:
    """A clamp of two RELUs. It rounds, but hosts know this program by the ID that it has so."""
    above_low = (x - low if low else x).relu()
    return high - (high - low - above_low).relu()


def _weights(rows: int, columns: int) -> NDArray[np.float64]:
    """Scattered over (−1, 1), none 0, from whole numbers so that every numpy agrees."""
    index = np.arange(1, rows * columns + 1).reshape(rows, columns)
    return ((index * index * 37 + index * 101) % 251 - 125.5) / 126
