"""Ports, poses, and who neighbours whom. x grows to the right, y downwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from bench.errors import InputError

_STEPS = ((0, -1), (1, 0), (0, 1), (-1, 0))


class Port(IntEnum):
    """An edge of a cell, in the cell's own frame. They run clockwise, seen from above."""

    N = 0
    E = 1
    S = 2
    W = 3


PORTS = tuple(Port)
"""For loops over many cells, since going through an enum, or calling it, is slow."""


@dataclass(frozen=True)
class Pose:
    """Where a cell lies. After `turn` clockwise quarter-turns, port p faces (p + turn) % 4."""

    x: int
    y: int
    turn: int = 0

    def beyond(self, port: int) -> tuple[int, int]:
        """The position that this port faces."""
        dx, dy = _STEPS[(port + self.turn) % 4]
        return self.x + dx, self.y + dy


@dataclass(frozen=True)
class Tile:
    """A place in a layout. A `turn` of None leaves the rotation to the seed."""

    x: int
    y: int
    turn: int | None = None


def neighbour_table(poses: Sequence[Pose]) -> NDArray[np.intp]:
    """For each cell and each of its own ports, the index of the cell there, or -1."""
    index: dict[tuple[int, int], int] = {}
    for number, pose in enumerate(poses):
        if index.setdefault((pose.x, pose.y), number) != number:
            raise InputError(f"two cells lie at ({pose.x}, {pose.y})")
    rows = [[index.get(pose.beyond(port), -1) for port in range(4)] for pose in poses]
    return np.array(rows, dtype=np.intp).reshape(len(poses), 4)
