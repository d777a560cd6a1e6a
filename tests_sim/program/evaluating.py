"""The shortest way from a Builder expression to its numbers."""

import numpy as np

from bench.program import Builder
from bench.reference import run_update


def evaluate(expression, own, **dice):
    """`expression(builder)` for a lone cell with the state `own`, or for a batch of them."""
    states = np.atleast_2d(np.asarray(own, np.float32))
    b = Builder("test", initial=states[0])
    b.output("result", expression(b))
    inputs = np.zeros((len(states), 5, states.shape[1]), np.float32)
    inputs[:, 0] = states
    results = run_update(b.build(), inputs, **dice).outputs["result"]
    return results[0] if np.ndim(own) == 1 else results


def assert_bits(actual, expected):
    """Equal as float32, telling −0 from +0, with all NaNs alike."""

    def spelled(numbers):
        return [x.hex() for x in np.asarray(numbers, np.float32).ravel().tolist()]

    assert spelled(actual) == spelled(expected)
