"""Swarm on emulated cells, through the public API."""

import numpy as np
import pytest

from bench import Builder, CellError, InputError, Layout, Port, Program, Swarm, WaitTimeoutError
from bench.reference import Lockstep
from tests_sim.check import tampering as t

IRREGULAR = ["digit:4", "polyomino:F5", "^>.#\n<v##\n.#..\n##.#"]


def layout_of(text):
    return Layout.parse(text) if ":" in text else Layout.from_text(text, "test")


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("layout", IRREGULAR)
def test_stepping_equals_the_whole_swarm_reference_bit_for_bit(layout, seed):
    program = Program.load("selftest")
    with Swarm.emulate(layout_of(layout), seed) as swarm:
        truth = swarm.tiles.poses()
        swarm.load(program)
        swarm.set_seed(seed)
        swarm.step(7)
        swarm.step(13)
        cells = swarm.cells
        poses, ids = [truth[c.id] for c in cells], [int(c.id, 16) for c in cells]
        reference = Lockstep(program, poses, ids, seed=seed)
        reference.step(20)
        assert len({pose.turn for pose in poses}) > 1
        assert np.stack([c.state for c in cells]).tobytes() == reference.states.tobytes()
    assert swarm.findings == []
    assert swarm.totals.checked == 20 * len(cells)


@pytest.mark.parametrize(
    ("arrow", "heard"),
    [("^", [1, 3, 4, 2]), (">", [3, 4, 2, 1]), ("v", [4, 2, 1, 3]), ("<", [2, 1, 3, 4])],
)
def test_n_e_s_w_run_clockwise_from_where_the_arrow_points(arrow, heard):
    """The cells above, left of, right of and below the middle one hold 1, 2, 3 and 4."""
    b = Builder("compass", initial=[0.0] * 4, period_ms=20)
    b.next_state(b.concatenate([b.north[0], b.east[0], b.south[0], b.west[0]]))
    with Swarm.emulate(layout_of(f".#.\n#{arrow}#\n.#."), seed=3) as swarm:
        swarm.load(b.build())
        for number, place in enumerate(["1,0", "0,1", "2,1", "1,2"], start=1):
            swarm.cell(place).set_state([number] * 4)
        swarm.step()
        assert swarm.cell("1,1").state.tolist() == heard


def test_stepping_after_a_move_uses_the_new_neighbours():
    program = Program.load("selftest")
    with Swarm.emulate("grid:3x1") as swarm:
        swarm.load(program)
        swarm.tiles.move(swarm.cell("2,0").id, 0, 1)
        swarm.step(5)
        truth, cells = swarm.tiles.poses(), swarm.cells
        reference = Lockstep(program, [truth[c.id] for c in cells], [int(c.id, 16) for c in cells])
        reference.step(5)
        assert [c.position for c in cells] == [(0, 0), (1, 0), (0, 1)]
        assert np.stack([c.state for c in cells]).tobytes() == reference.states.tobytes()


def test_load_leaves_the_initial_state_paused_and_run_keeps_the_period():
    b = Builder("count", initial=[5.0], period_ms=50)
    b.next_state(b.own + 1.0)
    with Swarm.emulate("grid:2x1") as swarm:
        swarm.load(b.build())
        swarm.wait(5)
        assert [(c.paused, c.state.tolist()) for c in swarm.cells] == [(True, [5.0])] * 2
        swarm.run(seconds=10)
        assert all(abs(c.state[0] - 205) <= 1 for c in swarm.cells)


def test_a_program_that_the_host_lacks_is_read_back_and_its_first_reports_are_checked():
    b = Builder("unknown", initial=[0.0], period_ms=10)
    b.next_state((b.inputs @ np.ones((5, 900), np.float32)).max() * 0.1 + 1.0)
    program = b.build()
    with Swarm.emulate("grid:2x1", program=program) as swarm:
        assert swarm.cells[0].program.data == program.data
        swarm.run(1)
    assert swarm.totals.checked == swarm.totals.updates > 200


def test_wait_for_starts_loaded_cells_but_not_those_paused_on_purpose():
    with Swarm.emulate("grid:2x1") as swarm:
        swarm.load("selftest")
        running, paused = swarm.cells
        swarm.pause(cells=[paused])
        swarm.wait_for(lambda: running.update >= 10)
        start_s = swarm.now
        with pytest.raises(WaitTimeoutError):
            swarm.wait_for(lambda: paused.update > 0, timeout=2)
        assert swarm.now - start_s == pytest.approx(2, abs=0.01)


def test_a_new_tile_joins_and_a_removed_one_leaves_without_a_finding():
    with Swarm.emulate("grid:2x1", program="firefly") as swarm:
        added = swarm.tiles.add(2, 0, 1)
        swarm.tiles.remove(swarm.cell("0,0").id)
        swarm.run(2)
        assert [c.position for c in swarm.cells] == [(1, 0), (2, 0)]
        assert swarm.cell(added.lower()).neighbours == {Port.S: swarm.cell("1,0").id}
        with pytest.raises(InputError, match="already"):
            swarm.tiles.add(1, 0)
    assert swarm.findings == []


def test_a_reboot_that_was_asked_for_is_no_finding_and_brings_the_stored_program_back():
    with Swarm.emulate("grid:1x1") as swarm:
        [cell] = swarm.cells
        swarm.load("firefly", store=True)
        swarm.load("selftest")
        cell.reboot()
        swarm.run(1)
        assert (cell.program.name, cell.firmware.name) == ("firefly", "cellbench-cell")
    assert swarm.findings == []


def test_a_lost_reply_is_asked_for_again_without_stepping_twice():
    with t.tampered_swarm("^^") as swarm:
        swarm.load("selftest")
        replies = iter(range(1000))
        swarm.rig.tamper = lambda _, m: m[0] == t.REPLY and next(replies) % 3 == 0 and m.clear()
        swarm.step(4)
        assert [cell.update for cell in swarm.cells] == [4, 4]
    assert swarm.findings == []


def test_a_command_to_a_dead_or_blank_cell_says_which_and_why():
    with Swarm.emulate("grid:1x1") as swarm:
        [cell] = swarm.cells
        with pytest.raises(CellError, match=f"{cell.id} has no program"):
            swarm.step()
        swarm.inject("freeze")
        with pytest.raises(CellError, match=f"{cell.id} does not answer"):
            cell.blink()


def test_a_dead_cell_fails_a_command_to_the_whole_swarm():
    with Swarm.emulate("grid:2x1", program="firefly") as swarm:
        fault = swarm.inject("freeze")
        swarm.run(2)
        with pytest.raises(CellError, match=fault.cell):
            swarm.load("selftest")


@pytest.mark.parametrize(
    "call",
    [
        lambda swarm: swarm.run(-1),
        lambda swarm: swarm.run(float("nan")),
        lambda swarm: swarm.step(-1),
        lambda swarm: swarm.set_seed(2**32),
        lambda swarm: swarm.cell("nobody"),
        lambda swarm: swarm.inject("noise"),
        lambda swarm: swarm.cells[0].set_state([1.0]),
        lambda swarm: swarm.cells[0].control(mute="X"),
    ],
)
def test_a_bad_argument_is_an_input_error(call):
    with Swarm.emulate("grid:1x1", program="firefly") as swarm, pytest.raises(InputError):
        call(swarm)


def test_what_cells_ran_before_the_program_of_the_run_is_not_judged():
    b = Builder("broken", initial=[np.inf], period_ms=5)
    b.next_state(b.own)
    rig = t.TamperingRig(Layout.parse("digit:4"), 0, b.build())
    with Swarm(rig).start(program=Program.load("selftest")) as swarm:
        swarm.run(1)
        assert {c.id: c.view.pose for c in swarm.cells} == swarm.tiles.poses()
    assert swarm.findings == []
    assert swarm.totals.checked == swarm.totals.updates > 400


def test_a_closed_swarm_takes_no_commands():
    with Swarm.emulate("grid:1x1", program="firefly") as swarm:
        pass
    with pytest.raises(CellError, match="closed"):
        swarm.run(1)


@pytest.mark.parametrize("cause", ["reboot", "heal"])
def test_a_step_waits_for_links_that_are_just_coming_back(cause):
    with Swarm.emulate("grid:2x2", program="selftest") as swarm:
        swarm.pause()
        if cause == "reboot":
            swarm.cells[0].reboot()
        else:
            swarm.inject("oneway")
            swarm.wait(0.65)
            swarm.heal()
        swarm.step()
        used = [sum(peer.cell_id is not None for peer in c.report.ports) for c in swarm.cells]
    assert used == [2, 2, 2, 2]
