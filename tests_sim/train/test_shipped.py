"""The shipped classifiers, held to 0.99 per cell on rotations that training did not draw."""

import numpy as np
import pytest

from bench.program import Program
from bench.swarm import Swarm
from bench.train.datasets import DATASETS
from bench.train.evaluation import evaluate

TARGET = 0.99
SEED = 1001

each_program = pytest.mark.parametrize("name", DATASETS)
both_ways = pytest.mark.parametrize("free_running", [False, True], ids=["lockstep", "free"])


def worst(name, steps, **options):
    scores = evaluate(Program.load(name), DATASETS[name], steps, seed=SEED, **options)
    return min(score.accuracy(merge_twins=True) for score in scores.values())


@each_program
def test_they_classify_in_lockstep(name):
    assert worst(name, [50, 100, 150], trials=2) >= TARGET


@pytest.mark.slow
@each_program
def test_they_classify_on_free_running_cells_and_follow_a_change_of_shape(name):
    assert worst(name, [50, 100, 150, 250], trials=3, free_running=True, change_every=150) >= TARGET


@pytest.mark.train
@each_program
@both_ways
def test_they_follow_every_change_of_shape_within_100_steps(name, free_running):
    trials = len(DATASETS[name].labels) - 1
    options = {"trials": trials, "change_every": 100, "free_running": free_running}
    assert worst(name, [100, 200], **options) >= TARGET


@pytest.mark.train
@each_program
def test_they_are_still_right_after_5000_free_running_steps(name):
    assert worst(name, [5000], trials=1, free_running=True) >= TARGET


@pytest.mark.full
@each_program
@both_ways
def test_they_are_still_right_after_5000_steps_in_many_trials(name, free_running):
    assert worst(name, [5000], trials=10, free_running=free_running) >= TARGET


def test_the_cells_of_a_four_each_show_a_four():
    four = np.array(
        [[mark == "#" for mark in row] for row in [".#.#."] * 2 + [".###."] + ["...#."] * 2]
    )
    with Swarm.emulate("digit:4", seed=SEED, program="digits") as swarm:
        swarm.run(seconds=3)
        assert not swarm.findings
        for cell in swarm.cells:
            brightness = cell.leds.reshape(5, 5, 3).max(axis=2)
            assert cell.label == "4"
            assert brightness[four].min() > 200
            assert brightness[~four].max() < 25
