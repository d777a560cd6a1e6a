"""When a cell's values count as wrong. The verdict and the Cell page both go by this."""

import math

import numpy as np
from numpy.typing import NDArray

from bench.check.reports.batch import Mask
from bench.protocol.messages import Floats
from bench.reference import same_bits


def differing(expected: Floats, actual: Floats, tolerance: float = 0.0) -> Mask:
    """Where the bits differ, and the values by more than `tolerance`. All NaNs are equal."""
    differs: Mask = expected.view(np.uint32) != actual.view(np.uint32)
    if differs.any():
        differs = ~same_bits(expected, actual)
        if tolerance:
            with np.errstate(invalid="ignore"):
                differs &= ~(abs(expected.astype(float) - actual) <= tolerance)
    return differs


def differing_leds(
    expected: NDArray[np.uint8], actual: NDArray[np.uint8], tolerance: float
) -> Mask:
    """`tolerance` is a share of full brightness."""
    differs: Mask = expected != actual
    if tolerance:
        differs = abs(expected.astype(int) - actual) > math.ceil(255 * tolerance)
    return differs
