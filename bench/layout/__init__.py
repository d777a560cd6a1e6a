"""Where cells lie and which way they face."""

from bench.layout.geometry import PORTS, Port, Pose, Tile, neighbour_table
from bench.layout.layout import DIGITS, MAX_CELLS, POLYOMINOES, Layout, LayoutLike

__all__ = [
    "DIGITS",
    "MAX_CELLS",
    "POLYOMINOES",
    "PORTS",
    "Layout",
    "LayoutLike",
    "Port",
    "Pose",
    "Tile",
    "neighbour_table",
]
