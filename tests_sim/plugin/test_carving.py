"""Where shapes fit into an arrangement, and the test controls that cut them out."""

import pickle

import pytest

from bench.layout import DIGITS, POLYOMINOES, Layout, Port
from bench.plugin.arrangement import Arrangement, Seat


def arrangement_of(layout):
    seats = (Seat(f"port {n}", f"cell {n}", "", pose) for n, pose in enumerate(layout.poses(3)))
    return Arrangement("an arrangement", tuple(seats))


def fits(arrangement, shape):
    return len(
        list(
            arrangement_of(Layout.from_text(arrangement)).carvings(Layout.from_text(shape).poses())
        )
    )


@pytest.mark.parametrize("arrangement", ["grid:3x5", "grid:5x3"])
def test_one_arrangement_serves_every_digit_and_polyomino(arrangement):
    arrangement = arrangement_of(Layout.parse(arrangement))
    for shape in [*DIGITS.values(), *POLYOMINOES.values()]:
        assert next(arrangement.carvings(shape.poses(1)))


def test_each_open_port_leads_to_the_cell_that_the_shape_has_there_and_all_others_are_fenced():
    arrangement = arrangement_of(Layout.parse("grid:4x4"))
    carvings = list(arrangement.carvings(POLYOMINOES["F5"].poses(8)))
    assert len(carvings) == 4 * 2 * 2
    for carving in carvings:
        in_shape = {(role.pose.x, role.pose.y): role for role in carving}
        on_table = {(role.seat.pose.x, role.seat.pose.y): role for role in carving}
        for role in carving:
            for port in Port:
                reached = on_table.get(role.seat.pose.beyond((port + role.turn) % 4))
                assert reached is in_shape.get(role.pose.beyond(port))
                assert (port in role.fence) == (reached is None)


def test_a_shape_is_turned_to_fit_but_never_mirrored():
    assert fits(".##\n##.", "#.\n##\n.#") == 2
    assert fits(".##\n##.", "##.\n.##") == 0


def test_a_shape_does_not_reach_across_a_hole():
    assert fits("#.#", "##") == 0


def test_a_arrangement_reaches_a_worker_unchanged():
    import execnet

    arrangement = arrangement_of(Layout.parse("digit:4"))
    assert pickle.loads(execnet.loads(execnet.dumps(pickle.dumps(arrangement)))) == arrangement
