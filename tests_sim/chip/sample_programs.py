"""Programs for the chip tests."""

import numpy as np

from bench import Builder, Program


def paper_sized() -> Program:
    """A network of the paper's size, 42 × 120 × 14, with seeded weights."""
    rng = np.random.default_rng(1)
    b = Builder("paper-sized", initial=rng.normal(size=14), period_ms=50)
    sides = b.north + b.east + b.south + b.west
    seen = b.concatenate([b.own, sides, b.north * b.south])
    hidden = (seen @ rng.normal(0, 0.2, (42, 120)) + rng.normal(size=120)).relu()
    b.next_state((hidden @ rng.normal(0, 0.1, (120, 14)) + rng.normal(size=14)).clamp(-1, 1))
    return b.build()


def largest() -> Program:
    """Nearly the largest file, doing nearly the most work that an update may."""
    rng = np.random.default_rng(2)
    b = Builder("largest", initial=rng.normal(size=64), period_ms=1000)
    rows = b.concatenate([b.own] * 7)
    product = b.matmul(rows, rng.normal(0, 0.1, (64, 500)), m=7, k=64, n=500)
    b.next_state(product[-64:])
    return b.build()


def still(picture: bytes, period_ms: int = 20) -> Program:
    """Shows these 75 bytes, and counts its updates in its state."""
    b = Builder("still", initial=[0.0], period_ms=period_ms)
    b.next_state(b.own + 1)
    b.show(b.constant(np.frombuffer(picture, np.uint8) / 255))
    return b.build()
