"""A chain of dependent updates gives the states that one whole update after another gives."""

import numpy as np
import pytest

from bench.program import Builder
from bench.reference import run_update
from bench.reference.chain import Chain
from tests_sim.program.evaluating import assert_bits
from tests_sim.program.random_programs import nasty_inputs, random_program

pytestmark = pytest.mark.filterwarnings("error")


def assert_same_as_whole_updates(program, rng, widths, workspaces=None):
    count, given = sum(widths), nasty_inputs(rng, program, 4).reshape(20, -1)
    passes = np.split(20 + np.arange(count), np.cumsum(widths)[:-1])
    states = np.concatenate([given, np.zeros((count, program.state_size), np.float32)])
    sources = np.zeros((len(states), 5), np.intp)
    for rows in passes:
        sources[rows] = rng.integers(rows[0], size=(len(rows), 5))
    seeds, updates = rng.integers(2**32, size=(2, len(states)), dtype=np.uint32)
    chips = rng.integers(2**64, size=len(states), dtype=np.uint64)
    senses = rng.normal(size=(len(states), 19)).astype(np.float32)

    expected = states.copy()
    for rows in passes:
        dice = {"seed": seeds[rows], "cell_id": chips[rows], "update": updates[rows]}
        inputs = expected[sources[rows]]
        expected[rows] = run_update(program, inputs, senses=senses[rows], **dice).state
    Chain(program, seeds, chips, updates, senses, workspaces).run(states, sources, passes)
    assert_bits(states, expected)


def test_random_programs_give_the_same_bits_in_passes_of_any_width():
    for seed in range(40):
        widths = [3, 1, 40, 2] + [1100] * (seed < 3)
        assert_same_as_whole_updates(random_program(seed), np.random.default_rng(seed), widths)


def test_what_a_chain_leaves_on_its_benches_does_not_reach_the_next():
    for seed in range(40):
        program, rng, workspaces = random_program(seed), np.random.default_rng(seed), {}
        for widths in ([30, 40], [2, 33, 5], [40, 60], [7]):
            assert_same_as_whole_updates(program, rng, widths, workspaces)
        assert sorted(workspaces) == [16, 64]


@pytest.mark.parametrize("for_the_leds", [3, 75])
def test_random_numbers_that_only_the_leds_use_are_still_counted(for_the_leds):
    b = Builder("dice", np.zeros(2))
    glow = b.random(for_the_leds)
    b.show(glow @ np.ones((for_the_leds, 75)))
    b.next_state(b.north + b.random(2))
    assert_same_as_whole_updates(b.build(), np.random.default_rng(0), [5, 2, 7])
