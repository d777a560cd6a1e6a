"""Layouts as text: a character for each place, a line for each row."""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator

from bench.errors import InputError
from bench.layout.geometry import Tile

_MARKS: dict[int | None, str] = {None: "#", 0: "^", 1: ">", 2: "v", 3: "<"}
TURNS = {mark: turn for turn, mark in _MARKS.items()} | {"V": 2}
EMPTY = ". \u00a0"
# After cells a comment needs a space before it, or a spreadsheet's "#;#;#" would be one cell.
_COMMENT = re.compile(r"(?:^|(?<=\s))(?:;|//).*")
_CELL = "[#^>vV<]"
_SPACE = "[ \u00a0]"


def is_drawing(text: str) -> bool:
    """Whether a string is meant as a drawing, and not as a name or a path."""
    marks = set(text)
    return "\n" in text or bool(marks & TURNS.keys() and marks <= {*TURNS, *EMPTY})


def read_tiles(text: str, source: str) -> Iterator[Tile]:
    """The tiles that `text` draws, in reading order."""
    for y, (line_number, row) in enumerate(_closed_up(dict(_rows(text)), source).items()):
        for x, mark in enumerate(row):
            if mark in TURNS:
                yield Tile(x, y, TURNS[mark])
            elif mark not in EMPTY:
                raise InputError(f"{source}, line {line_number}: {_objection(row, mark)}")


def draw_tiles(tiles: Iterable[Tile]) -> str:
    """The drawing of tiles whose coordinates start at 0."""
    marks = {(tile.x, tile.y): _MARKS[tile.turn] for tile in tiles}
    width = 1 + max(x for x, _ in marks)
    height = 1 + max(y for _, y in marks)
    return "".join(
        "".join(marks.get((x, y), ".") for x in range(width)) + "\n" for y in range(height)
    )


def _rows(text: str) -> Iterable[tuple[int, str]]:
    """Each row with its line number. A blank line is a row; a line of comment is not."""
    # 0x1A is the end-of-file mark that DOS tools append.
    lines = re.split(r"\r\n?|\n", text.removeprefix("\ufeff").removesuffix("\x1a"))
    rows = {
        number: _COMMENT.sub("", line).rstrip()
        for number, line in enumerate(lines, 1)
        if not _COMMENT.match(line.lstrip())
    }
    fields = [row.split("\t") for row in rows.values()]
    if all(len(field) <= 1 for row in fields for field in row):  # As a spreadsheet saves it.
        drawn = ["".join(field or "." for field in row) for row in fields]
    else:
        drawn = textwrap.dedent("\n".join(rows.values())).split("\n")
    return zip(rows, drawn, strict=True)


def _closed_up(rows: dict[int, str], source: str) -> dict[int, str]:
    """The rows without the spaces that only stand between places, as in `# . #`.

    A space is also an empty place. Where dots mark the empty places, and all marks stand in evenly
    spaced columns, the spaces cannot be meant so. Without dots, `# # #` could be either.
    """
    marks = [mark for row in rows.values() for mark in re.finditer(r"\S", row)]
    if any(mark[0] not in TURNS and mark[0] != "." for mark in marks):
        return rows  # The stray character is the better thing to report.
    left = min((mark.start() for mark in marks), default=0)
    pitch = math.gcd(*(mark.start() - left for mark in marks))
    gap = f"{_SPACE}{{{pitch - 1}}}"
    if pitch > 1 and any(re.search(rf"\.{gap}\S|\S{gap}\.", row) for row in rows.values()):
        return {number: row[left::pitch] for number, row in rows.items()}
    some_touch = any(re.search(r"\S\S", row) for row in rows.values())
    for number, row in rows.items():
        spaced_dots = "." in row and len(row.split()) > 1 and not re.search(r"\S\S", row)
        if spaced_dots or (not some_touch and re.search(f"{_CELL}{_SPACE}{{1,2}}{_CELL}", row)):
            raise InputError(
                f"{source}, line {number}: these spaces could be empty places, or only stand "
                "between places; leave them out, and draw each empty place as '.'"
            )
    return rows


def _objection(row: str, mark: str) -> str:
    if mark == "\t":
        return "a tab has no fixed width; draw empty places with '.' or spaces"
    if row.lstrip().startswith("#") and re.search(r"[^\W_vV]{2}", row):
        return "'#' is a cell here, so start a comment with ';' or '//'"
    return f"{mark!r} is not part of a layout; draw cells with # ^ > v < and gaps with '.'"
