"""A program whose every value can be worked out by hand, and which no retraining changes."""

import numpy as np

from bench import Builder


def marked_counter(name="counter"):
    """Channel 0 counts the updates, and channel 1 sums the neighbours' counts.

    The top left LED is red and the rest are off, so that a tile's turn can be seen.
    """
    b = Builder(name, initial=[0.0, 0.0], period_ms=50)
    weights = np.zeros((10, 2), np.float32)
    weights[0, 0] = 1
    weights[2::2, 1] = 1
    leds = np.zeros(75, np.float32)
    leds[0] = 1
    b.show(b.constant(leds))
    b.next_state(b.inputs @ weights + np.array([1, 0], np.float32))
    return b.build()
