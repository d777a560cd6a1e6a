"""`life`, `ripple` and `picture` on tiles in mixed rotations, judged by their LEDs."""

import numpy as np
import pytest

from bench.layout import Layout, Pose
from bench.program import Program
from bench.reference import Lockstep
from programs import life
from tests_sim.program.conway import conway


class Table:
    """A program in lockstep on the reference."""

    def __init__(self, name, layout, seed=1):
        self.poses = Layout.parse(layout).poses(seed)
        self.swarm = Lockstep(Program.load(name), self.poses, range(len(self.poses)), seed)

    def press(self, *places):
        self.swarm.buttons[:, 3] = [(pose.x, pose.y) in places for pose in self.poses]
        self.swarm.step(2)
        self.swarm.buttons[:] = 0

    def rearrange(self, poses):
        """The first tiles take these poses, and the rest leave."""
        old, self.poses = self.swarm, poses
        self.swarm = Lockstep(old.program, poses, range(len(poses)), old.seed)
        self.swarm.states, self.swarm.update = old.states[: len(poses)], old.update

    def image(self):
        """All LEDs, as seen from above."""
        height, width = (max(getattr(pose, axis) for pose in self.poses) + 1 for axis in "yx")
        image = np.zeros((height, 5, width, 5, 3), int)
        for pose, leds in zip(self.poses, self.swarm.outcome.leds, strict=True):
            image[pose.y, :, pose.x] = np.rot90(leds.reshape(5, 5, 3), -pose.turn)
        return image.reshape(5 * height, 5 * width, 3)


def test_life_follows_conway_from_the_tiles_that_were_pressed():
    table = Table("life", "disc:4")
    on_table = np.zeros((9, 9), int)
    for pose in table.poses:
        on_table[pose.y, pose.x] = 1
    alive = on_table * np.random.default_rng(3).integers(0, 2, (9, 9))
    table.press(*[(x, y) for y, x in np.argwhere(alive)])
    table.swarm.step(2 * life.STEPS_AFTER_A_PRESS - 8)
    for _ in range(6):
        assert alive.any()
        assert ((table.image()[2::5, 2::5, 1] > 128) == alive).all()
        table.swarm.step(2 * life.STEPS_A_GENERATION)
        alive = conway(alive) * on_table


def crest(table):
    """The places of the ring's brightest LEDs, in tiles from the middle of the table."""
    red = table.image()[..., 0]
    y, x = np.nonzero(red > 0.7 * red.max())
    return (x - 22) / 5, (y - 22) / 5


def test_a_ripple_is_a_ring_around_the_press_and_dies_away():
    table = Table("ripple", "grid:9x9")
    table.press((4, 4))
    table.swarm.step(29)
    x, y = crest(table)
    assert abs(np.hypot(x, y) - 3).max() < 0.3
    assert (x.min(), x.max(), y.min(), y.max()) == pytest.approx((-3, 3, -3, 3), abs=0.3)
    table.swarm.step(130)
    assert not table.swarm.states.any()


def test_a_ripple_runs_downhill():
    table = Table("ripple", "grid:9x9")
    # The table's right side is lower, so "up" leans to the left; each tile sees that its own way.
    leaning = {0: (-0.4, 0), 1: (0, -0.4), 2: (0.4, 0), 3: (0, 0.4)}
    table.swarm.acceleration[:, :2] = [leaning[pose.turn] for pose in table.poses]
    table.press((4, 4))
    table.swarm.step(19)
    x, y = crest(table)
    assert (x.min(), x.max(), y.min(), y.max()) == pytest.approx((0, 4, -2, 2), abs=0.3)


def upright_picture(side):
    """On tiles that all lie one way, where no frames need turning."""
    table = Table("picture", f"grid:{side}x{side}")
    table.rearrange([Pose(pose.x, pose.y) for pose in table.poses])
    table.swarm.step(4 * side)
    return table.image()


def turns_of(picture, table):
    """By how many clockwise quarters the table's image is the picture turned."""
    return [k for k in range(4) if abs(np.rot90(picture, -k) - table.image()).max() <= 1]


def test_the_picture_is_a_face():
    yellow = upright_picture(6)[..., 0] > 128
    assert (yellow == yellow[:, ::-1]).all()
    middle, eye, mouth, brow, corner = (15, 15), (10, 10), (23, 15), (6, 15), (0, 0)
    assert [yellow[at] for at in (middle, eye, mouth, brow, corner)] == [1, 0, 0, 1, 0]


@pytest.mark.parametrize("seed", range(3))
def test_tiles_in_any_rotation_show_one_picture_and_a_press_turns_it(seed):
    picture, table = upright_picture(5), Table("picture", "grid:5x5", seed)
    table.swarm.step(20)
    (before,) = turns_of(picture, table)
    table.press((1, 3))
    table.swarm.step(10)
    assert turns_of(picture, table) == [(before + 1) % 4]


def test_the_picture_mends_when_tiles_are_turned_moved_and_taken_away():
    table = Table("picture", "grid:5x5")
    table.swarm.step(20)
    table.rearrange([Pose(i % 4, i // 4, i * i % 3) for i in range(16)])
    table.swarm.step(300)
    assert len(turns_of(upright_picture(4), table)) == 1
