"""A butterfly grows from one seed over 7×7 upright tiles, and heals. `grow_training.py` trains it.

A press on a tile with no life around it plants a seed there. A press on any other wipes that tile.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.program import Builder, Program

CHANNELS, LIMIT = 12, 2
PERIOD_MS = 100  # At 50 ms, one cable cannot keep up with 49 tiles while some are lifted.
ALIVE = 0.1  # A cell lives if channel 0 is above this anywhere in its 3×3 block.
SEED = [1.0] * CHANNELS


class Weights(NamedTuple):
    """Two layers for the change of state, and two for the LEDs."""

    rule_in: NDArray[np.float32]
    rule_in_bias: NDArray[np.float32]
    rule_out: NDArray[np.float32]
    rule_out_bias: NDArray[np.float32]
    head_in: NDArray[np.float32]
    head_in_bias: NDArray[np.float32]
    head_out: NDArray[np.float32]
    head_out_bias: NDArray[np.float32]


def build(w: Weights) -> Program:
    # The last channel says whether a button was down, so that a long press counts once.
    b = Builder(
        "grow",
        np.zeros(CHANNELS + 1),
        PERIOD_MS,
        synchronous=True,
        upright=True,
        seed_state=[*SEED, 0],
    )
    x, east, west = b.own[:-1], b.east[:-1], b.west[:-1]
    slope, row = b.share(east - west), b.share(west + 2 * x + east)
    ripe = b.share(b.concatenate([west[0], x[0], east[0]]).max())
    lives = b.concatenate([ripe.north, ripe.own, ripe.south]).max() > ALIVE

    sobel_x = (slope.north + 2 * slope.own + slope.south) / 8
    sobel_y = (row.south - row.north) / 8
    laplacian = (row.north + 2 * row.own + row.south) / 8 - 2 * x
    hidden = (b.concatenate([x, sobel_x, sobel_y, laplacian]) @ w.rule_in + w.rule_in_bias).relu()
    new = (x + (hidden @ w.rule_out + w.rule_out_bias)).clamp(-LIMIT, LIMIT) * lives

    pressed = b.buttons.max()
    b.next_state(b.concatenate([b.where(pressed > b.own[-1], ~lives * SEED, new), pressed]))
    picture = (x @ w.head_in + w.head_in_bias).relu() @ w.head_out + w.head_out_bias
    b.show(picture * x[0].clamp(0, 1))
    return b.build()
