"""The Arm image computes what the reference does, bit for bit."""

import numpy as np
import pytest

from bench import Builder, Program
from bench.reference import run_update, same_bits
from tests_sim.chip import sample_programs
from tests_sim.program.random_programs import nasty_inputs, random_program

pytestmark = pytest.mark.chip


def assert_equals_reference(swarm, program, inputs):
    swarm.load(program)
    (cell,) = swarm.cells
    updates = np.arange(1, len(inputs) + 1)
    expected = run_update(program, inputs, seed=9, cell_id=int(cell.id, 16), update=updates)
    for index, row in enumerate(inputs):
        actual = cell.evaluate(row, seed=9, update=index + 1)
        assert same_bits(actual.state, expected.state[index]).all(), (program, row)
        assert actual.leds.tobytes() == expected.leds[index].tobytes(), (program, row)


def ordinary_inputs(program, count):
    return np.random.default_rng(0).normal(size=(count, 5, program.state_size)).astype(np.float32)


def test_all_eleven_operations_equal_the_reference(lone):
    program = Program.load("selftest")
    assert len({operation.code for operation in program.operations}) == 11
    awkward = nasty_inputs(np.random.default_rng(0), program, 25)
    assert_equals_reference(lone, program, np.concatenate([ordinary_inputs(program, 25), awkward]))


def test_the_operations_of_version_2_equal_the_reference(lone):
    b = Builder("version 2", initial=np.zeros(32))
    x, y = b.own[:8], b.north[:8]
    b.next_state(b.concatenate([x / y, x.sqrt(), x.tanh(), x.sigmoid()]))
    program = b.build()
    awkward = nasty_inputs(np.random.default_rng(0), program, 25)
    assert_equals_reference(lone, program, np.concatenate([ordinary_inputs(program, 10), awkward]))


def test_a_network_of_the_papers_size_equals_the_reference(lone):
    program = sample_programs.paper_sized()
    assert_equals_reference(lone, program, ordinary_inputs(program, 20))


@pytest.mark.parametrize("count", [25, pytest.param(500, marks=pytest.mark.full)])
def test_random_programs_on_nans_infinities_and_subnormals_equal_the_reference(lone, count):
    for seed in range(count):
        program = random_program(seed)
        inputs = nasty_inputs(np.random.default_rng(seed), program, 3)
        assert_equals_reference(lone, program, inputs)


def test_the_largest_program_is_stored_and_run_within_the_watchdog_and_the_stack(chip, lone):
    program = sample_programs.largest()
    lone.load(program, store=True)
    lone.step(1)

    assert lone.cells[0].status.stored_id == program.id
    assert (lone.totals.checked, lone.findings) == (1, [])
    assert chip.look(0)["boots"] == 1
    assert chip.look(0)["stack_bytes"] < 3072  # Of 4,096.
