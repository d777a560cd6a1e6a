"""The firmware's C, on an emulated cell, against the numpy reference and the host's validator."""

import numpy as np
import pytest

from bench.program import Builder, Program, ProgramError, Reason
from bench.protocol import commands
from bench.reference import run_update
from bench.swarm import Swarm
from bench.swarm.session import RefusedError
from tests_hil.wire.program_files import ACCEPTED, REFUSED
from tests_sim.program.evaluating import assert_bits
from tests_sim.program.random_programs import SPECIAL, mutated, nasty_inputs, random_program

SEEDS = [
    pytest.param(range(15), id="some"),
    pytest.param(range(15, 150), id="many", marks=pytest.mark.slow),
    pytest.param(range(150, 3000), id="most", marks=pytest.mark.full),
]


@pytest.fixture(scope="module")
def swarm():
    with Swarm.emulate("grid:1x1", seed=1) as lone_cell:
        yield lone_cell


def assert_same_results(swarm, program, inputs, seed=0, update=1):
    swarm.load(program)
    (cell,) = swarm.cells
    expected = run_update(program, inputs, seed=seed, cell_id=int(cell.id, 16), update=update)
    for row, state, leds in zip(inputs, expected.state, expected.leds, strict=True):
        actual = cell.evaluate(row, seed=seed, update=update)
        assert_bits(actual.state, state)
        assert actual.leds.tolist() == leds.tolist()


def host_verdict(data):
    try:
        Program.from_bytes(data)
    except ProgramError as error:
        return error.reason
    return 0


def cell_verdict(swarm, data):
    """Past `Swarm.load`, which takes only valid programs."""
    commit = commands.commit(int.from_bytes(data[-4:], "little") or 1, store=False, paused=True)
    try:
        swarm.session.tell([swarm.cells[0].view], *commands.load(data), commit)
    except RefusedError as error:
        return error.detail or error
    return 0


@pytest.mark.parametrize("seeds", SEEDS)
def test_random_programs_on_awkward_inputs_give_the_same_bits(swarm, seeds):
    for seed in seeds:
        program, rng = random_program(seed), np.random.default_rng(seed)
        dice = rng.integers(2**32, size=2).tolist()
        assert_same_results(swarm, program, nasty_inputs(rng, program, 5), *dice)


def test_each_operation_gives_the_same_bits_on_every_pair_of_special_values(swarm):
    b = Builder("pairs", np.zeros(14))
    pair = b.north[:2]
    x, y = pair
    reductions = [pair.max(), pair.argmax(), pair.softmax(), pair.sum()]
    newer = [x / y, x.sqrt(), x.tanh(), x.sigmoid()]
    b.next_state(b.concatenate([x + y, x * y, x @ y, x.relu(), x.step(), *reductions, *newer]))
    b.show(x)
    inputs = np.zeros((len(SPECIAL) ** 2, 5, 14), np.float32)
    inputs[:, 1, 0] = np.repeat(SPECIAL, len(SPECIAL))
    inputs[:, 1, 1] = np.tile(SPECIAL, len(SPECIAL))
    assert_same_results(swarm, b.build(), inputs)


def test_softmax_gives_the_same_bits_over_the_whole_range_of_exp(swarm):
    b = Builder("softmax", np.zeros(64))
    b.next_state(b.own.softmax())
    inputs = np.zeros((40, 5, 64), np.float32)
    inputs[:, 0, 1:] = np.linspace(-88, 0, 40 * 63).reshape(40, 63)
    assert_same_results(swarm, b.build(), inputs)


@pytest.mark.parametrize("function", ["sqrt", "tanh", "sigmoid"])
def test_a_function_gives_the_same_bits_over_its_whole_range(swarm, function):
    b = Builder(function, np.zeros(64))
    b.next_state(getattr(b.own, function)())
    inputs = np.zeros((40, 5, 64), np.float32)
    inputs[:, 0] = np.geomspace(1e-3, 100, 40 * 64).reshape(40, 64) * np.tile([1, -1], 32)
    assert_same_results(swarm, b.build(), inputs)


def test_both_validators_draw_each_line_in_the_same_place(swarm):
    expected = dict.fromkeys(ACCEPTED, 0) | {name: why for name, (why, _) in REFUSED.items()}
    files = ACCEPTED | {name: data for name, (_, data) in REFUSED.items()}
    del files["empty"], files["too large"]  # A cell refuses to start loading these.
    assert {name: cell_verdict(swarm, data) for name, data in files.items()} == {
        name: expected[name] for name in files
    }


@pytest.mark.parametrize("seeds", SEEDS)
def test_both_validators_give_damaged_files_the_same_verdict(swarm, seeds):
    verdicts = set()
    for seed in seeds:
        program, rng = random_program(seed), np.random.default_rng(seed)
        for data in filter(None, [mutated(rng, program) for _ in range(8)]):
            verdicts.add(verdict := host_verdict(data))
            assert cell_verdict(swarm, data) == verdict, seed
    assert verdicts > {0, Reason.HEADER, Reason.TEXT, Reason.TENSOR, Reason.FIELD, Reason.LENGTH}
