"""The layout is discovered from the links, and wiring that cannot be right is found."""

import struct

import pytest

from bench import Layout, Port, Swarm, UndecidedError
from bench.events import Placed
from bench.layout import Pose
from bench.layout.wiring import embed, fit
from tests_sim.check import tampering as t

N, E, S, W = Port


def both_ways(*links):
    return {**dict(links), **{far: near for near, far in links}}


def test_links_give_positions_and_turns():
    # b lies east of a and touches it with its N port, so b's N points west: three quarter-turns.
    # b's W port then points south, where c lies upright.
    links = both_ways((("a", E), ("b", N)), (("b", W), ("c", N)))
    wiring = embed("abc", links)
    assert wiring.islands == [{"a": Pose(0, 0, 0), "b": Pose(1, 0, 3), "c": Pose(1, 1, 0)}]
    assert wiring.misfits == []


def test_a_ring_of_three_fits_no_grid():
    ring = both_ways((("a", E), ("b", W)), (("b", E), ("c", W)), (("c", E), ("a", W)))
    assert embed("abc", ring).misfits


@pytest.mark.parametrize(
    ("expected", "fits"),
    [("##\n.#", True), ("#.\n##", True), ("^^\n.^", True), ("^>\n.^", False), ("###", False)],
)
def test_an_expected_layout_fits_in_any_rotation_with_its_pinned_turns(expected, fits):
    island = {"a": Pose(0, 0, 1), "b": Pose(0, 1, 1), "c": Pose(-1, 1, 1)}
    assert (fit([island], Layout.from_text(expected, "test")) is not None) == fits


def test_a_mirror_image_is_not_the_expected_layout():
    with t.tampered_swarm("polyomino:S4", expect=Layout.parse("polyomino:Z4")) as swarm:
        swarm.run(0.1)
    assert [finding.kind for finding in swarm.findings] == ["wiring"]


class BlindRig(t.TamperingRig):
    """Keeps the true places to itself, as a real bench does."""

    def poll(self, timeout_s):
        return [event for event in super().poll(timeout_s) if not isinstance(event, Placed)]


@pytest.mark.parametrize("seed", range(4))
def test_discovery_alone_finds_the_true_layout_up_to_a_turn_of_the_table(seed):
    with Swarm(BlindRig(Layout.parse("digit:4"), seed)).start() as swarm:
        found = Layout.of([cell.view.pose for cell in swarm.cells])
        truth = Layout.of(swarm.tiles.poses().values())
    assert found in [truth.turned(turn) for turn in range(4)]


def test_separate_islands_do_not_overlap_on_the_map():
    rig = BlindRig(Layout.from_text("##.#\n#..#", "test"))
    with Swarm(rig).start() as swarm:
        assert len({cell.position for cell in swarm.cells}) == 5
        assert sorted(cell.view.island for cell in swarm.cells) == [0, 0, 0, 1, 1]
        with pytest.raises(UndecidedError, match="2 separate pieces"):
            swarm.close()


def test_an_untethered_neighbour_is_a_ghost_with_the_state_that_was_heard():
    with Swarm.emulate("grid:3x1", program="selftest") as swarm:
        swarm.load("selftest")
        swarm.step(3)
        left, middle, _ = swarm.cells
        last_state = middle.state
        swarm.tiles.tether(middle.id, False)
        swarm.wait(0.1)
        swarm.step(1)
        [ghost] = swarm.ghosts
        assert (ghost.id, ghost.position, ghost.island) == (middle.id, (1, 0), left.view.island)
        assert ghost.state.tobytes() == last_state.tobytes()
        assert len(swarm.cells) == 2


def rewired(layout, rewire):
    with t.tampered_swarm(layout) as swarm:
        ids, program_id = [cell.id for cell in swarm.cells], swarm.cells[0].program.id

        def tamper(address, message):
            if message[0] == t.STATUS:
                rewire(ids.index(address), message, ids, program_id)

        swarm.rig.tamper = tamper
        swarm.run(2)
    return swarm.findings, ids


def test_a_loop_back_is_a_wiring_finding():
    findings, ids = rewired("^", lambda _, status, ids, p: t.set_peer(status, S, ids[0], S, p))
    assert t.places(findings) == {("wiring", ids[0], S)}


def test_a_row_joined_end_to_end_fits_no_flat_grid():
    def join_ends(index, status, ids, program_id):
        if index == 0:
            t.set_peer(status, W, ids[2], E, program_id)
        if index == 2:
            t.set_peer(status, E, ids[0], W, program_id)

    findings, _ = rewired("^^^", join_ends)
    assert [(f.kind, f.message) for f in findings] == [
        ("wiring", "the links here fit no flat grid")
    ]


def test_tiles_that_touch_but_hear_nothing_are_a_link_finding():
    def cut_the_top(index, status, ids, program_id):
        if index < 2:
            t.clear_peer(status, (E, W)[index])

    findings, ids = rewired("^^\n^^", cut_the_top)
    assert t.places(findings) == {("link", ids[0], E), ("link", ids[1], W)}


def test_two_cells_with_one_id_are_a_wiring_finding():
    rig = t.TamperingRig(Layout.from_text("^.^", "test"))
    rig.tamper = lambda _, m: m[0] == t.STATUS and struct.pack_into("<Q", m, t.STATUS_CHIP_ID, 7)
    with Swarm(rig).start() as swarm:
        assert len(swarm.cells) == 2
    assert t.places(swarm.findings) == {("wiring", "0000000000000007", None)}


def test_neighbours_with_different_programs_are_a_program_finding():
    with t.tampered_swarm("^^") as swarm:
        left, right = swarm.cells
        swarm.load("firefly", cells=[right])
        swarm.run(2)
    assert t.places(swarm.findings) == {("program", left.id, E), ("program", right.id, W)}


def test_a_blank_cell_beside_working_ones_does_not_pass():
    with Swarm.emulate(Layout.from_text("#.#", "test")) as swarm:
        working, blank = swarm.cells
        swarm.load("firefly", cells=[working])
        swarm.run(1)
    assert t.places(swarm.findings) == {("silent", blank.id, None)}
