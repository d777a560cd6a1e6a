"""Named shapes, rotations and neighbours."""

from collections import Counter

import pytest

from bench.errors import InputError
from bench.layout import DIGITS, POLYOMINOES, Layout, Port, Pose, Tile, neighbour_table


def test_ports_run_clockwise_from_the_top():
    assert [Pose(5, 5).beyond(port) for port in Port] == [(5, 4), (6, 5), (5, 6), (4, 5)]
    assert Pose(5, 5, turn=1).beyond(Port.N) == (6, 5)


def test_the_neighbour_table_is_in_each_cells_own_frame():
    table = neighbour_table(Layout.from_text("^>\n<.").poses())
    assert table.tolist() == [[-1, 1, 2, -1], [-1, -1, 0, -1], [-1, 0, -1, -1]]
    assert neighbour_table([]).shape == (0, 4)


@pytest.mark.parametrize("make", [neighbour_table, Layout.of])
def test_two_cells_cannot_share_a_place(make):
    with pytest.raises(InputError, match=r"two cells lie at \(1, 2\)"):
        make([Pose(1, 2), Pose(0, 0), Pose(1, 2, 3)])


@pytest.mark.parametrize(
    ("spec", "rows"),
    [
        ("grid:3x2", "### ###"),
        (" GRID: 1 X 2 ", "# #"),
        ("disc:0", "#"),
        ("disc:3", "...#... .#####. .#####. ####### .#####. .#####. ...#..."),
        ("Digit:4", "#.# #.# ### ..# ..#"),
        ("polyomino:t4", "### .#."),
    ],
)
def test_a_name_gives_its_shape(spec, rows):
    assert Layout.parse(spec).to_text().split() == rows.split()


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("grid:0x3", "as in grid:4x3"),
        ("grid:3", "as in grid:4x3"),
        ("grid:65x64", "more than 4,096 cells"),
        ("grid:999999999x999999999", "more than 4,096 cells"),
        ("disc:-1", "as in disc:3"),
        ("disc:999999999", "more than 4,096 cells"),
        ("digit:10", "choose from 0, 1"),
        ("polyomino:Q9", "T4"),
        ("ring:3", "no such layout"),
        ("x" * 5000, "no such layout"),
        ("a\0b", "no such layout"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_a_bad_name_is_refused_with_advice(spec, cause):
    with pytest.raises(InputError, match=cause) as caught:
        Layout.parse(spec)
    assert str(caught.value).startswith(spec)


def test_the_largest_layout_is_accepted():
    assert len(Layout.parse("grid:64x64")) == 4096


def test_the_digits_have_the_papers_cells_and_6_is_9_upside_down():
    assert [len(DIGITS[str(d)]) for d in range(10)] == [12, 5, 11, 11, 9, 11, 12, 7, 13, 12]
    assert DIGITS["6"].turned(2) == DIGITS["9"]


def test_the_polyominoes_are_all_the_one_sided_ones_once_each():
    def rotations(layout):
        return frozenset(layout.turned(turns) for turns in range(4))

    grown, everything = {Layout((Tile(0, 0),))}, set()
    for _ in range(5):
        everything |= set(map(rotations, grown))
        grown = {
            Layout(tuple({*layout.tiles, Tile(*pose.beyond(port))}))
            for layout in grown
            for pose in layout.poses()
            for port in Port
        }
    assert set(map(rotations, POLYOMINOES.values())) == everything
    assert Counter(map(len, POLYOMINOES.values())) == {1: 1, 2: 1, 3: 2, 4: 7, 5: 18}
    assert all(int(name[1]) == len(layout) for name, layout in POLYOMINOES.items())


def test_the_seed_turns_only_the_open_tiles():
    layout = Layout.from_text("#v######")
    # Four times random.Random(1).random(), rounded down.
    assert [pose.turn for pose in layout.poses(1)] == [0, 2, 3, 1, 1, 1, 2, 3]
    assert layout.poses(2) != layout.poses(1)


def test_turning_a_layout_turns_its_cells_too():
    layout = Layout.from_text("^>#\nv..")
    assert layout.turned(1).to_text() == "<>\n.v\n.#\n"
    assert layout.turned(-1) == layout.turned(3)
    assert layout.turned(4) == layout


def test_a_layout_of_poses_is_in_reading_order_from_the_origin():
    assert Layout.of([Pose(-3, 8, 1), Pose(-2, 7, 0)]).tiles == (Tile(1, 0, 0), Tile(0, 1, 1))
