"""Comparing results, and measuring synchrony."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray


def same_bits(a: ArrayLike, b: ArrayLike) -> NDArray[np.bool_]:
    """Element by element, whether two float32 are the same. All NaNs are; +0 and −0 are not."""
    x, y = np.asarray(a, np.float32), np.asarray(b, np.float32)
    same: NDArray[np.bool_] = x.view(np.uint32) == y.view(np.uint32)
    return same if same.all() else same | (np.isnan(x) & np.isnan(y))


def phase_spread(phases: ArrayLike) -> float:
    """The paper's circular standard deviation of phases with period 1: 0 when all agree.

    It is NaN if there are no phases or one is not finite.
    """
    turns = np.asarray(phases, np.float64)
    if not turns.size or not np.isfinite(turns).all():
        return math.nan
    angles = 2 * np.pi * turns  # Not a complex exp, which Wine's C library lacks.
    length = math.hypot(np.cos(angles).mean(), np.sin(angles).mean())
    if length >= 1:
        return 0.0
    return math.sqrt(-2 * math.log(length)) / (2 * math.pi) if length else math.inf
