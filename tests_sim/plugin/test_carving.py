"""Where shapes fit into a slab, and the test controls that cut them out."""

import pytest

from bench.layout import DIGITS, POLYOMINOES, Layout, Port
from bench.plugin.slab import Seat, Slab


def slab_of(layout):
    seats = (Seat(f"port {n}", f"cell {n}", "", pose) for n, pose in enumerate(layout.poses(3)))
    return Slab("a slab", tuple(seats))


def fits(slab, shape):
    return len(list(slab_of(Layout.from_text(slab)).carvings(Layout.from_text(shape).poses())))


@pytest.mark.parametrize("slab", ["grid:3x5", "grid:5x3"])
def test_one_slab_serves_every_digit_and_polyomino(slab):
    slab = slab_of(Layout.parse(slab))
    for shape in [*DIGITS.values(), *POLYOMINOES.values()]:
        assert next(slab.carvings(shape.poses(1)))


def test_each_open_port_leads_to_the_cell_that_the_shape_has_there_and_all_others_are_fenced():
    slab = slab_of(Layout.parse("grid:4x4"))
    carvings = list(slab.carvings(POLYOMINOES["F5"].poses(8)))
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


def test_a_slab_reaches_a_worker_unchanged():
    import execnet

    slab = slab_of(Layout.parse("digit:4"))
    assert Slab.unpack(execnet.loads(execnet.dumps(slab.pack()))) == slab
