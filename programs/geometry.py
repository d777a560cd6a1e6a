"""Directions and places, for programs whose tiles may lie in any rotation."""

import numpy as np
from numpy.typing import ArrayLike

from bench.program import Builder, Value

PORTS = np.arange(4)
# The way to the neighbour at each port, and each LED's place: in tiles, to the east and the north.
PORT_X, PORT_Y = np.array([0, 1, 0, -1]), np.array([1, 0, -1, 0])
LED_X = np.tile(np.linspace(-0.4, 0.4, 5), 5)
LED_Y = np.repeat(np.linspace(0.4, -0.4, 5), 5)


def around(b: Builder, channel: int) -> Value:
    """One channel of the neighbours at N, E, S and W."""
    return b.inputs[len(b.own) + channel :: len(b.own)]


def towards(b: Builder, channel: int, sides: ArrayLike) -> Value:
    """From four channels, one for each port, the one that each neighbour has for our `sides`.

    A neighbour's port that faces our port p looks towards our side p + 2.
    """
    facings = [(port - np.asarray(sides) + PORTS + 2) % 4 for port in range(4)]
    parts: list[Value] = [(b.facing == facings[p]) * around(b, channel + p) for p in range(4)]
    return parts[0] + parts[1] + parts[2] + parts[3]


def arrows(b: Builder, x_channel: int, y_channel: int) -> tuple[Value, Value]:
    """An arrow in each neighbour's state, turned from that neighbour's frame into ours."""
    # A neighbour that lies as we do faces our port p with its port p + 2.
    turns = [b.facing == (PORTS + 2 - quarters) % 4 for quarters in range(4)]
    cos, sin = turns[0] - turns[2], turns[1] - turns[3]
    x, y = around(b, x_channel), around(b, y_channel)
    return cos * x + sin * y, cos * y - sin * x


def best(scores: Value) -> Value:
    """1 for the first largest score and 0 for the others, so that `best(...) @ x` picks from x."""
    return scores.argmax() == np.arange(len(scores))


def paint(b: Builder, levels: Value, colour: list[float] | Value) -> Value:
    """The 75 floats of 25 LEDs, each at its own level of one colour."""
    return b.matmul(levels, colour, m=25, k=1, n=3)
