"""Lines of styled text, numbers and small charts. No string here is ever parsed as markup."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from rich.cells import cell_len, chop_cells, set_cell_size
from rich.segment import Segment

from bench.text import printable
from bench.tui.look import ink

Line = list[Segment]

ARROWS = "▲▶▼◀"
# The tallest bars are left out, or the lines of a table would run into each other.
_BARS = "▁▂▃▄▅▆"
_FLATTEST = 0.05


def say(text: str, colour: int | None = None, on: int | None = None, bold: bool = False) -> Segment:
    return Segment(printable(text), ink(colour, on, bold=bold))


def fit(text: str, width: int, *, right: bool = False) -> str:
    """Exactly this wide."""
    text = printable(text)
    spare = width - cell_len(text)
    if spare < 0:
        return set_cell_size(text, width - 1) + "…" if width > 0 else ""
    return " " * spare + text if right else text + " " * spare


def width_of(line: Line) -> int:
    return sum(segment.cell_length for segment in line)


def spread(left: Line, right: Line, width: int) -> Line:
    """Both ends of a line. The left gives way."""
    room = max(0, width - width_of(right))
    return [*Segment.adjust_line_length(left, room), *right]


def wrapped(text: str, width: int, colour: int | None = None) -> list[Line]:
    lines = [""]
    for word in printable(text).split():
        for piece in chop_cells(word, max(2, width)):
            if lines[-1] and cell_len(f"{lines[-1]} {piece}") > width:
                lines.append("")
            lines[-1] = f"{lines[-1]} {piece}".lstrip()
    return [[say(line, colour)] for line in lines]


def centred(text: str, width: int, height: int, colour: int) -> list[Line]:
    """What an empty panel says."""
    lines = wrapped(text, min(width - 2, 64), colour)
    above: list[Line] = [[] for _ in range((height - len(lines)) // 2)]
    return above + [[say(" " * ((width - width_of(line)) // 2)), *line] for line in lines]


def number(value: float, width: int = 7) -> str:
    """A float with as many digits as fit, and its point in a steady place."""
    if value == 0 or (1e-4 if width > 6 else 0) <= abs(value) < 9.5:
        return f"{value: .{width - 3}f}"
    shortening = (f"{value: .{digits}g}" for digits in range(width - 2, 0, -1))
    return fit(next((text for text in shortening if len(text) <= width), "…"), width)


def exact(value: float) -> str:
    """The shortest digits that tell this float32 from every other."""
    return str(np.float32(value))


def clock(time_s: float) -> str:
    minutes, tenths = divmod(round(time_s * 10), 600)
    return f"{minutes}:{tenths / 10:04.1f}"


def sparkline(values: ArrayLike, width: int) -> str:
    """The last values, scaled to their own range. One that is not finite is a `!`."""
    last = np.asarray(values, float)[-width:].tolist() if width > 0 else []
    finite = [value for value in last if math.isfinite(value)] or [0.0]
    low, span = min(finite), max(max(finite) - min(finite), _FLATTEST)
    bars = (_BARS[round(5 * (v - low) / span)] if math.isfinite(v) else "!" for v in last)
    return "".join(bars).ljust(width)


def braille(levels: Sequence[float | None], height: int) -> list[str]:
    """A line chart with two levels, 0 to 1, to each character. None leaves a gap."""
    dots = [[0] * ((len(levels) + 1) // 2) for _ in range(height)]
    bits = ((0x01, 0x02, 0x04, 0x40), (0x08, 0x10, 0x20, 0x80))
    before = None
    for x, level in enumerate(levels):
        y = None if level is None else round((1 - min(1, max(0, level))) * (4 * height - 1))
        if y is not None:
            start = y if before is None else before
            for dot in range(min(start, y), max(start, y) + 1):
                dots[dot // 4][x // 2] |= bits[x % 2][dot % 4]
        before = y
    return ["".join(chr(0x2800 + code) if code else " " for code in row) for row in dots]
