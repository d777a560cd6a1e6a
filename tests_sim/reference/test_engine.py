"""Whole programs: batches, traces, lockstep swarms and the two measures."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from bench.errors import InputError
from bench.layout import Layout, Pose
from bench.program import Builder, Program
from bench.reference import Lockstep, phase_spread, run_update, same_bits, trace
from tests_sim.program.evaluating import assert_bits
from tests_sim.program.random_programs import nasty_inputs, random_program
from tests_sim.reference import by_the_book

FIXTURES = Path(__file__).parents[2] / "fixtures" / "programs"

pytestmark = pytest.mark.filterwarnings("error")


def test_random_programs_give_the_bits_that_the_documentation_defines():
    for seed in range(80):
        program, rng = random_program(seed), np.random.default_rng(seed)
        inputs, chips = nasty_inputs(rng, program, 3), [1, 2**63 + seed, 2**64 - 1]
        outcome = run_update(program, inputs, seed=seed, cell_id=chips, update=[1, 2, 3])
        for row, chip in enumerate(chips):
            flat = inputs[row].ravel().tolist()
            state, leds, written = by_the_book.update(program.data, flat, seed, chip, row + 1)
            assert_bits(outcome.state[row], state)
            assert outcome.leds[row].tolist() == leds
        traced = trace(program, inputs[2], seed=seed, cell_id=chips[2], update=3)
        for actual, expected in zip(traced, written, strict=True):
            assert_bits(actual, expected)


def test_an_update_gives_the_same_bits_in_a_batch_of_any_size():
    for seed in range(12):
        program = random_program(seed)
        inputs = nasty_inputs(np.random.default_rng(seed), program, 7)
        few = run_update(program, inputs, update=np.arange(7))
        rows = np.arange(2500 + 777 * seed) % 7  # Some of these end in overlapping blocks.
        many = run_update(program, inputs[rows], update=rows)
        assert same_bits(many.state, few.state[rows]).all()
        assert (many.leds == few.leds[rows]).all()
        for name, values in many.outputs.items():
            assert same_bits(values, few.outputs[name][rows]).all()


def test_the_golden_vectors_still_hold():
    program = Program.load(FIXTURES / "version-1.nca")
    vectors = json.loads((FIXTURES / "version-1-vectors.json").read_text())["vectors"]
    assert len(vectors) == 12

    def floats(words):
        return np.array([int(word, 16) for word in words.split()], np.uint32).view(np.float32)

    for vector in vectors:
        outcome = run_update(
            program,
            floats(vector["inputs"]).reshape(1, 5, -1),
            seed=vector["seed"],
            cell_id=int(vector["chip_id"], 16),
            update=vector["update"],
        )
        assert_bits(outcome.state, floats(vector["state"]))
        assert outcome.leds.tobytes().hex() == vector["leds"]


def test_an_update_leaves_its_inputs_and_numpys_settings_alone():
    inputs, before = np.ones((300, 5, 4), np.float32), (np.geterr(), np.getbufsize())
    run_update(Program.load("selftest"), inputs)
    assert (inputs == 1).all()
    assert (np.geterr(), np.getbufsize()) == before


def test_an_empty_batch_has_an_empty_outcome():
    outcome = run_update(Program.load("firefly"), np.zeros((0, 5, 3)))
    assert (outcome.state.shape, outcome.outputs["phase"].shape) == ((0, 3), (0, 1))


def test_inputs_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match=r"\(n, 5, 3\), not \(5, 3\)"):
        run_update(Program.load("firefly"), np.zeros((5, 3)))


def copier(source):
    b = Builder("copier", [0])
    b.next_state(getattr(b, source))
    return b.build()


@pytest.mark.parametrize(
    ("turn", "heard"),
    [(0, [1, 4, 5, 2]), (1, [4, 5, 2, 1]), (2, [5, 2, 1, 4]), (3, [2, 1, 4, 5])],
)
def test_a_turned_cell_hears_its_neighbours_in_its_own_frame(turn, heard):
    # . 1 .
    # 2 3 4
    # . 5 .
    poses = [Pose(1, 0), Pose(0, 1), Pose(1, 1, turn), Pose(2, 1), Pose(1, 2)]
    for port, expected in zip(["north", "east", "south", "west"], heard, strict=True):
        swarm = Lockstep(copier(port), poses, range(5))
        swarm.states = [[1], [2], [3], [4], [5]]
        swarm.step()
        assert swarm.states[2, 0] == expected


def test_in_lockstep_a_state_travels_one_cell_an_update_and_the_edge_reads_zero():
    swarm = Lockstep(copier("west"), Layout.from_text("^^^^").poses(), range(4))
    swarm.states = [[1], [2], [3], [4]]
    earlier = swarm.states
    swarm.step(2)
    assert (swarm.update, swarm.states.ravel().tolist()) == (2, [0, 0, 1, 2])
    assert earlier.ravel().tolist() == [1, 2, 3, 4]


def test_lockstep_numbers_its_first_update_1():
    b = Builder("dice", [0])
    b.next_state(b.random())
    swarm = Lockstep(b.build(), [Pose(0, 0)], [2**63 + 5], seed=9)
    swarm.step()
    assert_bits(swarm.states, by_the_book.random(9, 2**63 + 5, 1, 0))


def test_lockstep_refuses_ids_and_states_that_do_not_fit():
    with pytest.raises(InputError, match="cell IDs"):
        Lockstep(copier("own"), [Pose(0, 0)], [1, 2])
    with pytest.raises(InputError, match="shape"):
        Lockstep(copier("own"), [Pose(0, 0)], [1]).states = [1, 2]


def test_same_bits_joins_the_nans_and_parts_the_zeros():
    other_nan = np.array(0xFFA00001, np.uint32).view(np.float32)
    left = np.array([math.nan, 0.0, 1, math.nan, 1], np.float32)
    right = np.array([other_nan, -0.0, 1, 1, 1 + 2**-23], np.float32)
    assert same_bits(left, right).tolist() == [True, False, True, False, False]


def test_phase_spread_is_the_circular_standard_deviation():
    assert phase_spread([0.3] * 29) == pytest.approx(0, abs=1e-7)
    assert phase_spread([0.99, 0.01]) == pytest.approx(0.01, rel=1e-3)
    assert phase_spread([0, 0.25]) == pytest.approx(math.sqrt(math.log(2)) / (2 * math.pi))
    assert phase_spread([0, 0.5]) > 1
    assert math.isnan(phase_spread([]))
    assert math.isnan(phase_spread([0, math.inf]))
