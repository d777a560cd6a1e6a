"""A synchronous rule on emulated cells with free clocks, against the plain rule in lockstep."""

import numpy as np
import pytest

from bench.layout import Layout, Pose
from bench.program import Builder, ProgramError
from bench.program.synchroniser import LAST_COUNT
from bench.reference import Lockstep, run_update
from bench.swarm import Swarm
from tests_sim.program.reports import logged


def chaos(*, synchronous, shows_new=True):
    """A rule in which any state of the wrong generation, or from the wrong port, shows for good."""
    b = Builder("chaos", [0.3, 0.8], period_ms=10, synchronous=synchronous)
    mixed = (b.inputs @ np.random.default_rng(0).uniform(0.02, 0.18, (10, 2))).clamp(0, 1)
    state = 3.9 * (x := 0.8 * b.own + 0.2 * mixed) * (1 - x)
    b.next_state(state)
    b.show((state if shows_new else b.own)[0])
    return b.build()


def lockstep_history(program, poses, generations):
    plain = Lockstep(program, poses, range(len(poses)))
    return [plain.step() or plain.outcome for _ in range(generations)]


@pytest.mark.parametrize(("shows_new", "channels"), [(True, 7), (False, 5)])
def test_free_cells_go_through_the_lockstep_generations_and_show_them(shows_new, channels):
    program = chaos(synchronous=True, shows_new=shows_new)
    assert (program.version, program.state_size) == (1, channels)
    with Swarm.emulate("grid:4x3", seed=2) as swarm:
        swarm.load(program)
        swarm.cells[5].control(drop=[2, 3, 0, 5])
        log = logged(swarm)
        swarm.run(0.5)
        swarm.pause(cells=swarm.cells[:1])
        swarm.wait(0.2)
        swarm.run(0.5)
        poses = swarm.tiles.poses()
    plain = chaos(synchronous=False, shows_new=shows_new)
    expected = lockstep_history(plain, list(poses.values()), 130)
    for index, cell_id in enumerate(poses):
        generations = [int(report["state"][-1]) - 1 for report in log[cell_id]]
        assert 30 < generations[-1] < len(generations) - 10, "it must both advance and wait"
        for generation, report in zip(generations, log[cell_id], strict=True):
            outcome = expected[generation - 1]
            assert report["state"][:2].tolist() == outcome.state[index].tolist()
            assert report["leds"].tolist() == outcome.leds[index].tolist()


def test_tiles_that_join_and_leave_do_not_stall_the_swarm_or_make_it_skip():
    with Swarm.emulate("grid:3x3", seed=1, program=chaos(synchronous=True)) as swarm:
        middle, corner = swarm.cell("1,1"), swarm.cell("0,0")
        swarm.wait_for(lambda: corner.update)
        log = logged(swarm)
        for change in (
            lambda: swarm.tiles.add(3, 1),
            lambda: swarm.tiles.move(middle.id, 9, 9),
            lambda: None,  # Alone, it runs ahead of the rest.
            lambda: swarm.tiles.move(middle.id, 1, 1),
            lambda: swarm.tiles.remove(middle.id),
        ):
            before = corner.state[-1]
            change()
            swarm.run(1)
            assert corner.state[-1] > before + 20
        assert np.ptp([cell.state[-1] for cell in swarm.cells if cell.present]) <= 5
    assert set(np.diff([report["state"][-1] for report in log[corner.id]])) == {0, 1}


@pytest.mark.parametrize(
    "counts", [[1, 2, 3, 4], [0, 0, 0, 0], [900, 5, 5, 70], [LAST_COUNT, 7, 1, np.nan]]
)
def test_no_counts_around_a_ring_lock_it(counts):
    swarm = Lockstep(chaos(synchronous=True), Layout.parse("grid:2x2").poses(0), range(4))
    swarm.states[:, -1] = counts
    swarm.step(10)
    before = swarm.states[:, -1]
    swarm.step(5)
    assert (swarm.states[:, -1] - before).tolist() == [5] * 4


def test_the_generations_go_on_when_the_count_wraps():
    program, poses = chaos(synchronous=True), [Pose(0, 0), Pose(1, 0, 2)]
    states = np.tile(program.initial, (2, 1))
    states[:, -1] = LAST_COUNT - 3
    for cell in [0, 0, 1, 1] * 5:  # Each in turn tries to get two ahead.
        inputs = np.zeros((1, 5, 7))
        inputs[0, 0], inputs[0, 2] = states[cell], states[1 - cell]
        states[cell] = run_update(program, inputs).state[0]
    expected = lockstep_history(chaos(synchronous=False), poses, 10)
    assert states[:, -1].tolist() == [6, 7]
    assert states[:, :2].tolist() == [expected[8].state[0].tolist(), expected[9].state[1].tolist()]


@pytest.mark.parametrize("cables", [None, 1])
def test_a_cell_that_is_stepped_while_it_waits_for_others_has_not_stalled(cables):
    with Swarm.emulate("^", program="life", cables=cables) as swarm:
        swarm.step(2)
        swarm.run(3)
    assert swarm.findings == []
    assert swarm.totals.checked > 10


def test_a_rule_too_wide_to_synchronise_is_told_what_fits():
    b = Builder("wide", np.zeros(31), synchronous=True)
    assert b.build().state_size == 63
    b.show(b.north[0])
    with pytest.raises(ProgramError, match=r"3 × 31 \+ 1; 2 × 31 \+ 1 do if"):
        b.build()
