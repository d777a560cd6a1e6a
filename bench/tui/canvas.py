"""A grid of characters to draw the map on. Whatever falls outside it is cut off."""

from itertools import groupby
from operator import itemgetter

from rich.cells import cell_len
from rich.segment import Segment

from bench.tui.drawing import Line
from bench.tui.look import ink

# A character, its colour, and the colour behind it.
Dot = tuple[str, int, int]


class Canvas:
    def __init__(self, width: int, height: int, background: int) -> None:
        self.width, self.height, self.background = width, height, background
        self._rows: list[list[Dot]] = [
            [(" ", background, background)] * width for _ in range(height)
        ]

    def put(self, x: int, y: int, dots: list[Dot]) -> None:
        if 0 <= y < self.height and x < self.width:
            inside = dots[max(0, -x) : self.width - x]
            self._rows[y][max(0, x) : max(0, x) + len(inside)] = inside

    def write(self, x: int, y: int, text: str, colour: int, on: int | None = None) -> None:
        behind = self.background if on is None else on
        self.put(x, y, [(char, colour, behind) for char in narrow(text)])

    def lines(self) -> list[Line]:
        return [
            [
                Segment("".join([dot[0] for dot in run]), ink(*colours))
                for colours, run in groupby(row, key=itemgetter(1, 2))
            ]
            for row in self._rows
        ]


def narrow(text: str) -> str:
    """One column a character: wide ones become dots, and those without a width go."""
    if text.isascii():
        return text
    return "".join(char if cell_len(char) == 1 else "·" for char in text if cell_len(char))
