"""Layouts as 2-D arrays and nested lists: an entry for each place, a row for each row."""

import reprlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.errors import InputError
from bench.layout.drawing import EMPTY, TURNS, read_tiles
from bench.layout.geometry import Tile

Rows = Sequence[Sequence[object]] | NDArray[Any]


def array_tiles(given: object) -> Iterator[Tile] | None:
    """The tiles in reading order, or None if `given` is not made of rows."""
    rows = _listed(given)
    if rows is None:
        return None
    if all(isinstance(row, str) for row in rows):
        return read_tiles("\n".join(rows), "layout")
    places = [row for row in map(_listed, rows) if row is not None]
    return _tiles(places) if len(places) == len(rows) else None


def _listed(given: object) -> Sequence[Any] | None:
    if hasattr(given, "__array__"):  # Also a tensor or a data frame.
        given = np.asarray(given).tolist()
    return given if isinstance(given, list | tuple) else None


def _tiles(rows: list[Sequence[Any]]) -> Iterator[Tile]:
    for y, row in enumerate(rows):
        for x, entry in enumerate(row):
            if isinstance(entry, str) and entry in (*TURNS, *EMPTY, ""):
                if entry in TURNS:
                    yield Tile(x, y, TURNS[entry])
            elif isinstance(entry, int | float | np.number | np.bool_) and entry in (0, 1):
                if entry:
                    yield Tile(x, y)
            else:
                raise InputError(
                    f"layout[{y}][{x}] is {reprlib.repr(entry)}; each entry is one place: "
                    "1 or True for a cell, 0 or False for none, or one of # ^ > v < ."
                )
