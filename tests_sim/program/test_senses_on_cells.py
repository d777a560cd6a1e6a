"""Programs that sense, on emulated cells in mixed rotations, each on its own clock."""

from collections import defaultdict

import numpy as np
import pytest

from bench.program import Builder
from bench.swarm import Swarm
from programs import life, ripple
from tests_sim.program.conway import conway


def test_a_program_reads_each_sense_and_those_updates_are_checked(tmp_path):
    b = Builder("senses", np.zeros(19))
    b.next_state(b.concatenate([b.buttons, b.acceleration, b.present, b.facing]))
    (tmp_path / "pair.txt").write_text("^>\n")
    with Swarm.emulate(tmp_path / "pair.txt", program=b.build()) as swarm:
        left, right = swarm.cell("0,0"), swarm.cell("1,0")
        left.sense(buttons=[1, 7], acceleration=(0.25, -0.5, 0.75))
        swarm.run(0.5)
        assert left.state.tolist() == [
            *(0, 1, 0, 0, 0, 0, 0, 1),
            *(0.25, -0.5, 0.75),
            *(0, 1, 0, 0),
            *(-1, 2, -1, -1),
        ]
        assert right.state.tolist() == [*[0] * 8, *(0, 0, 1), *(0, 0, 1, 0), *(-1, -1, 1, -1)]
        assert swarm.totals.checked >= 20
        assert not swarm.findings


@pytest.mark.slow
def test_a_pressed_and_tilted_ripple_is_checked_through_one_cable():
    with Swarm.emulate("disc:3", seed=1, program="ripple", cables=1) as swarm:
        swarm.run(2)
        far = max(swarm.cells, key=lambda cell: cell.hops)
        far.sense(buttons=[0], acceleration=(0, 0.5, 0.87))
        swarm.run(3)
        assert len(swarm.cells) == 29
        assert far.hops >= 6
        assert all(cell.state[ripple.LIFE] > 0 for cell in swarm.cells)
        assert far.state[ripple.Y] < -1
        swarm.finish()
        assert swarm.totals.checked > 29 * 100
        assert (swarm.totals.lost, swarm.findings) == (0, [])


@pytest.mark.slow
def test_a_glider_crosses_the_grid_through_the_generations_of_plain_life():
    expected = [np.zeros((12, 12), int)]
    expected[0][[0, 1, 2, 2, 2], [1, 2, 0, 1, 2]] = 1
    for _ in range(36):
        expected.append(conway(expected[-1]))
    assert (expected[-1] == np.roll(expected[0], (9, 9), (0, 1))).all()

    generations = defaultdict(list)

    def note(cell_ids, reports):
        before, after = reports["inputs"][:, 0], reports["state"]
        new = (before[:, life.COUNTDOWN] == 1) & (after[:, life.COUNTDOWN] > 1)
        for cell_id, alive in zip(cell_ids[new], after[new, life.ALIVE], strict=True):
            generations[cell_id].append(alive)

    with Swarm.emulate("grid:12x12", seed=3, program="life") as swarm:
        poses = swarm.tiles.poses()
        assert {pose.turn for pose in poses.values()} == {0, 1, 2, 3}
        swarm.wait_for(lambda: all(cell.update for cell in swarm.cells))
        for cell in swarm.cells:
            if expected[0][poses[cell.id].y, poses[cell.id].x]:
                cell.sense(buttons=[0])
                swarm.run(0.1)
                cell.sense(buttons=[])
        swarm.run(1)
        swarm.listen(lambda news: [note(*batch) for batch in news.reports()])
        swarm.wait_for(lambda: min(len(generations[i]) for i in poses) >= 36, timeout=40)
        assert not swarm.findings
    for cell_id, pose in poses.items():
        assert generations[cell_id][:36] == [board[pose.y, pose.x] for board in expected[1:]]
