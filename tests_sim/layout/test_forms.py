"""One entry point takes a layout in any form that a user has."""

import numpy as np
import pytest

from bench import Swarm
from bench.errors import InputError
from bench.layout import Layout, Tile

ELL = (Tile(0, 0), Tile(0, 1), Tile(1, 1))
FORMS = {
    "layout": Layout(ELL),
    "name": "polyomino:L3",
    "drawing": "#.\n##",
    "indented drawing": "\n    #\n    ##\n    ",
    "rows of text": ["#.", "##"],
    "nested list": [[1, 0], [1, 1]],
    "ragged tuples": ((True,), (True, True)),
    "characters": np.array([["#", ""], ["#", "#"]]),
    "floats with a margin": np.pad(np.tri(2), 2),
    "mask": np.tri(2) > 0,
    "list of arrays": list(np.tri(2, dtype=np.uint8)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_layout(form):
    assert Layout.parse(FORMS[form]).tiles == ELL


def test_characters_keep_their_rotation():
    assert Layout.parse([[">", "<"]]).tiles == (Tile(0, 0, 1), Tile(1, 0, 3))
    assert Layout.parse("><").tiles == (Tile(0, 0, 1), Tile(1, 0, 3))


def test_a_file_wins_over_the_drawing_that_its_name_spells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "v").write_text("#.\n##")
    assert Layout.parse("v").tiles == ELL


@pytest.mark.parametrize("given", [(3, 3), 9, None, b"##", np.ones(3), {"x": 1}, [[1], 1]])
def test_anything_else_is_told_what_is_taken(given):
    with pytest.raises(InputError, match=r"is no layout; give a name such as 'grid:3x3'.*2-D"):
        Layout.parse(given)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([(0, 0), (2, 0)], r"layout\[1\]\[0\] is 2; each entry is one place"),
        (np.array([[1, np.nan]]), r"layout\[0\]\[1\] is nan"),
        (np.ones((2, 2, 3)), r"layout\[0\]\[0\] is \[1.0, 1.0, 1.0\]"),
        (np.zeros((2, 2)), "no cells"),
        ([], "no cells"),
        (np.ones((65, 65)), "more than 4,096 cells"),
        ("##\n#x", "line 2: 'x' is not part of a layout"),
    ],
)
def test_a_bad_array_or_drawing_is_refused_by_place(given, cause):
    with pytest.raises(InputError, match=cause):
        Layout.parse(given)


def test_an_array_is_emulated():
    with Swarm.emulate(np.tri(2)) as swarm:
        assert sorted(cell.position for cell in swarm.cells) == [(0, 0), (0, 1), (1, 1)]
