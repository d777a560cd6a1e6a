"""Layout files as people save them."""

import contextlib
import random
from pathlib import Path

import pytest

from bench.errors import InputError
from bench.layout import Layout, Tile

HOOK = Path(__file__).parents[2] / "fixtures" / "layouts" / "hook.txt"
TEXT = "^>v\n#.<\n..##\n"
TILES = (
    *(Tile(0, 0, 0), Tile(1, 0, 1), Tile(2, 0, 2)),
    *(Tile(0, 1, None), Tile(2, 1, 3)),
    *(Tile(2, 2, None), Tile(3, 2, None)),
)
SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "big-endian UTF-16": f"\ufeff{TEXT}".encode("utf-16-be"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "CRLF converted twice": TEXT.replace("\n", "\r\r\n").encode(),
    "no last line end": TEXT.rstrip().encode(),
    "DOS end mark": TEXT.encode() + b"\x1a",
    "spaces": TEXT.replace(".", " ").encode(),
    "no-break spaces": TEXT.replace(".", "\u00a0").encode(),
    "trailing blanks": TEXT.replace("\n", " \t\n").encode(),
    "blank lines around": f"\n \n{TEXT}\n\n".encode(),
    "indented by tabs": b"\t^>v\n\t#.<\n\t..##\n",
    "spreadsheet": b"^\t>\tv\t\n#\t\t<\t\n\t\t#\t#\n",
    "comments": b"// a hook\n^>v ; top\n  ; between\n#.< // side\n..##\n",
    "a space between places": b"^ > v\n# . <\n. . # #\n",
    "two spaces between places": b" ^  >  v\n #  .  <\n .  .  #  #\n",
    "capital V": TEXT.upper().encode(),
}


def test_the_sample_opens_whole_and_is_written_back():
    layout = Layout.parse(HOOK)
    assert layout.tiles == TILES
    assert Layout.from_text(layout.to_text()) == layout


@pytest.mark.parametrize("form", SAVED)
def test_the_same_drawing_saved_another_way_is_the_same_layout(tmp_path, form):
    (tmp_path / "hook.txt").write_bytes(SAVED[form])
    assert Layout.parse(str(tmp_path / "hook.txt")).tiles == TILES


def test_a_blank_line_between_rows_is_an_empty_row():
    assert Layout.from_text("#\n\n#").tiles == (Tile(0, 0), Tile(0, 2))


@pytest.mark.parametrize("text", ["# #\n###", "#   #", "#   #\n.", "#\n #\n  #"])
def test_spaces_that_cannot_be_separators_are_empty_places(text):
    assert Layout.from_text(text) == Layout.from_text(text.replace(" ", "."))


BAD = {
    "line 1: '#' is a cell here, so start a comment with": b"# my shape\n##\n",
    "line 3: 'x' is not part of a layout": b"; shape\n##\n#x\n",
    "line 1: ';' is not part of a layout": b"#;#;#\n",
    "line 2: a tab has no fixed width": b"###\n\t##\n",
    "line 1: these spaces could be empty places": b"# # #\n#   #\n",
    "line 2: these spaces could be empty places": b"  #\n # #\n# # #\n",
    "line 3: these spaces could be empty places": b"###\n#.#\n# . #\n",
    "line 2: not UTF-8": b"##\n; caf\xe9\n",
    r"line 1: '\\x00' is not part of a layout": "##\n".encode("utf-16-le"),
    "no cells": b"; only words\n...\n",
    "more than 4,096 cells": b"#" * 4097,
    "over 4,096 places across": b"#" + b"." * 4095 + b"#",
    "too large": b"." * (1 << 20) + b"#",
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_file_is_refused_by_name_and_cause(tmp_path, cause):
    (tmp_path / "bad.txt").write_bytes(BAD[cause])
    with pytest.raises(InputError, match=rf"bad\.txt.*{cause}"):
        Layout.parse(tmp_path / "bad.txt")


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot read the layout"):
        Layout.parse(tmp_path)


def test_damage_gives_a_layout_or_an_input_error(tmp_path):
    rng, layouts = random.Random(0), []
    for _ in range(300):
        data = bytearray(rng.choice(list(SAVED.values())))
        data[rng.randrange(len(data))] = rng.choice([rng.randrange(256), *b"\t\n\r\x0c ;#\0"])
        (tmp_path / "f").write_bytes(data[: rng.randrange(2 * len(data))])
        with contextlib.suppress(InputError):
            layouts.append(Layout.parse(tmp_path / "f"))
    assert 30 < len(layouts) < 270
    assert [Layout.from_text(layout.to_text()) for layout in layouts] == layouts
