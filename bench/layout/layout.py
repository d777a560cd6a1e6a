"""A layout: the positions and rotations of some cells, from any form that a user has."""

import os
import random
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Self

from bench import arguments
from bench.errors import InputError
from bench.files import PathLike, read_bounded
from bench.layout.arrays import Rows, array_tiles
from bench.layout.drawing import draw_tiles, is_drawing, read_tiles
from bench.layout.geometry import Pose, Tile
from bench.layout.shapes import DIGIT_ROWS, POLYOMINO_ROWS
from bench.text import decode, printable

MAX_CELLS = 4096
MAX_SIDE = 4096
MAX_FILE_BYTES = 1 << 20

_SPEC = re.compile(
    r"\s*(grid|disc|digit|polyomino)\s*:(.*?)(:\s*upright\s*)?", re.IGNORECASE | re.DOTALL
)


@dataclass(frozen=True)
class Layout:
    """Tiles in reading order, shifted so that the smallest x and the smallest y are 0."""

    tiles: tuple[Tile, ...]

    def __post_init__(self) -> None:
        arguments.several(self.tiles, "Layout", Tile, "tiles; `Layout.parse` takes all other forms")
        if not self.tiles:
            raise InputError("the layout has no cells; draw each as one of # ^ > v <")
        if len(self.tiles) > MAX_CELLS:
            raise InputError(f"the layout has more than {MAX_CELLS:,} cells, which is the limit")
        tiles = sorted(self.tiles, key=lambda tile: (tile.y, tile.x))
        for one, other in pairwise(tiles):
            if (one.x, one.y) == (other.x, other.y):
                raise InputError(f"two cells lie at ({one.x}, {one.y})")
        left, top = min(tile.x for tile in tiles), tiles[0].y
        shifted = tuple(Tile(t.x - left, t.y - top, _plus(t.turn, 0)) for t in tiles)
        if any(max(tile.x, tile.y) >= MAX_SIDE for tile in shifted):
            raise InputError(f"the layout is over {MAX_SIDE:,} places across, which is the limit")
        object.__setattr__(self, "tiles", shifted)

    @classmethod
    def parse(cls, spec: "LayoutLike") -> Self:
        """The layout in whatever form a user has it.

        That is a name (`grid:WxH`, `disc:R`, `digit:D`, `polyomino:NAME`, each of which may
        end in `:upright`), the path of a drawing, a drawing itself,
        a 2-D array or nested list with 1 for each cell, or a `Layout`.
        """
        if isinstance(spec, Layout):
            return spec if isinstance(spec, cls) else cls(spec.tiles)
        if not isinstance(spec, str | os.PathLike):
            if (tiles := array_tiles(spec)) is None:
                raise InputError(
                    f"{printable(reprlib.repr(spec))} is no layout; give a name such as "
                    "'grid:3x3', a file, a drawing such as '##\\n#.', or a 2-D array of 0 and 1"
                )
            return cls._bounded(tiles, "layout")
        if isinstance(spec, str):
            if named := _SPEC.fullmatch(spec):
                layout = cls._bounded(_named_tiles(named[1].lower(), named[2].strip(), spec), spec)
                return layout.upright() if named[3] else layout
            if not os.path.lexists(spec):
                if is_drawing(spec):
                    return cls.from_text(spec)
                raise InputError(
                    f"{spec or repr(spec)}: no such layout; give a file, or a name such as "
                    "grid:4x3, disc:3, digit:4 or polyomino:T4"
                )
        data = read_bounded(spec, MAX_FILE_BYTES, "layout")
        # A CRLF that was converted once more still ends one row, not two.
        return cls.from_text(decode(data.replace(b"\r\r\n", b"\n"), str(spec)), str(spec))

    @classmethod
    def from_text(cls, text: str, source: str = "layout") -> Self:
        """Read a drawing. Errors call it `source`."""
        arguments.of_type(text, "text", str, "a drawing as one string, with a line for each row")
        return cls._bounded(read_tiles(text, source), source)

    @classmethod
    def of(cls, poses: Iterable[Pose]) -> Self:
        """The layout that these cells form, each with its rotation."""
        return cls(tuple(Tile(pose.x, pose.y, pose.turn) for pose in poses))

    @classmethod
    def _bounded(cls, tiles: Iterable[Tile], source: str) -> Self:
        enough = tuple(islice(tiles, MAX_CELLS + 1))
        try:
            return cls(enough)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def __len__(self) -> int:
        return len(self.tiles)

    def to_text(self) -> str:
        """The drawing that `from_text` reads back."""
        return draw_tiles(self.tiles)

    def poses(self, seed: int = 0) -> tuple[Pose, ...]:
        """A pose for each tile, with the open rotations drawn from the seed."""
        arguments.real(seed, "seed")
        # Of all its methods, Python promises only random() to stay the same between versions.
        draw = random.Random(int(seed)).random
        drawn = [int(4 * draw()) for _ in self.tiles]
        return tuple(
            Pose(tile.x, tile.y, turn if tile.turn is None else tile.turn)
            for tile, turn in zip(self.tiles, drawn, strict=True)
        )

    def upright(self) -> Self:
        """The same layout, in which each cell whose rotation was open has its N port up."""
        return type(self)(tuple(Tile(tile.x, tile.y, tile.turn or 0) for tile in self.tiles))

    def turned(self, quarter_turns: int) -> Self:
        """The whole layout turned clockwise, each cell turning with it."""
        tiles = self.tiles
        for _ in range(arguments.whole(quarter_turns, "quarter_turns") % 4):
            tiles = tuple(Tile(-tile.y, tile.x, _plus(tile.turn, 1)) for tile in tiles)
        return type(self)(tiles)


LayoutLike = Layout | PathLike | Rows


def _plus(turn: int | None, quarter_turns: int) -> int | None:
    return None if turn is None else (turn + quarter_turns) % 4


def _named_tiles(kind: str, argument: str, spec: str) -> Iterator[Tile]:
    if kind == "grid":
        size = re.fullmatch(r"0*([1-9]\d{0,8})\s*[xX×]\s*0*([1-9]\d{0,8})", argument)
        if not size:
            raise InputError(f"{spec}: give a width and a height of 1 or more, as in grid:4x3")
        return (Tile(x, y) for y in range(int(size[2])) for x in range(int(size[1])))
    if kind == "disc":
        if not re.fullmatch(r"\d{1,9}", argument):
            raise InputError(f"{spec}: give the radius as a whole number, as in disc:3")
        radius = min(int(argument), 64)  # Far over the limit already.
        across = range(-radius, radius + 1)
        return (Tile(x, y) for y in across for x in across if x * x + y * y <= radius * radius)
    shapes = DIGITS if kind == "digit" else POLYOMINOES
    if argument.upper() not in shapes:
        raise InputError(f"{spec}: no such {kind}; choose from {', '.join(shapes)}")
    return iter(shapes[argument.upper()].tiles)


def _from_rows(drawings: Mapping[str, str]) -> dict[str, Layout]:
    return {name: Layout.from_text(rows.replace("/", "\n")) for name, rows in drawings.items()}


DIGITS = _from_rows(DIGIT_ROWS)
POLYOMINOES = _from_rows(POLYOMINO_ROWS)
