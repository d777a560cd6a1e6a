"""Layouts as text: a character for each place, a line for each row."""

import re
import textwrap
from collections.abc import Iterable, Iterator

from bench.errors import InputError
from bench.layout.geometry import Tile

_MARKS: dict[int | None, str] = {None: "#", 0: "^", 1: ">", 2: "v", 3: "<"}
_TURNS = {mark: turn for turn, mark in _MARKS.items()} | {"V": 2}
_EMPTY = ". \u00a0"
# After cells a comment needs a space before it, or a spreadsheet's "#;#;#" would be one cell.
_COMMENT = re.compile(r"(?:^|(?<=\s))(?:;|//).*")


def read_tiles(text: str, source: str) -> Iterator[Tile]:
    """The tiles that `text` draws, in reading order."""
    for y, (line_number, row) in enumerate(_rows(text)):
        for x, mark in enumerate(row):
            if mark in _TURNS:
                yield Tile(x, y, _TURNS[mark])
            elif mark not in _EMPTY:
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


def _objection(row: str, mark: str) -> str:
    if mark == "\t":
        return "a tab has no fixed width; draw empty places with '.' or spaces"
    if row.lstrip().startswith("#") and re.search(r"[^\W_vV]{2}", row):
        return "'#' is a cell here, so start a comment with ';' or '//'"
    return f"{mark!r} is not part of a layout; draw cells with # ^ > v < and gaps with '.'"
