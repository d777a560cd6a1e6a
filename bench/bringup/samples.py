"""The programs that the bring-up runs."""

import numpy as np
from numpy.typing import ArrayLike

from bench.program import Builder, Program

NETWORK_NAME = "bringup-network"


def network() -> Program:
    """A network of the paper's size, 42 × 120 × 14, which fills several sectors of flash."""
    rng = np.random.default_rng(1)
    b = Builder(NETWORK_NAME, initial=rng.normal(size=14), period_ms=50)
    hidden = (b.inputs[:42] @ rng.normal(0, 0.2, (42, 120))).relu()
    b.next_state(hidden @ rng.normal(0, 0.02, (120, 14)) + rng.normal(size=14))
    return b.build()


def dot_product() -> Program:
    """Its next state is own[0] × own[2] + own[1] × own[3]."""
    b = Builder("bringup-product", initial=[0.0] * 4)
    b.next_state(b.own[:2] @ b.own[2:])
    return b.build()


def still(picture: ArrayLike) -> Program:
    """Shows 5 × 5 × 3 values from 0 to 1."""
    b = Builder("bringup-picture", initial=[0.0])
    b.show(b.constant(np.ravel(picture)))
    return b.build()
