"""When a cell's values count as wrong. The verdict and the Cell page both go by this."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.check.reports.batch import Mask
from bench.program import Program
from bench.protocol.messages import Floats, Reports, sensed
from bench.reference import Outcome, run_update, same_bits


def expected_of(program: Program, reports: Reports, chip_ids: ArrayLike) -> Outcome:
    """What the reference makes of the inputs in these reports, which are of one cell or many."""
    return run_update(
        program,
        reports["inputs"],
        seed=reports["seed"],
        cell_id=chip_ids,
        update=reports["update"],
        senses=sensed(reports) if program.senses else None,
    )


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
