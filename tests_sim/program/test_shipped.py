"""The shipped programs that have a Python source, in lockstep on the reference engine."""

import numpy as np
import pytest

from bench.layout import Layout, Pose
from bench.program import Code, Program, shipped_names
from bench.reference import Lockstep, phase_spread, run_update, same_bits, trace
from programs import firefly, firefly_paper, life, picture, ripple, selftest
from tests_sim.program.random_programs import VERSION_1_CODES, nasty_inputs
from tests_sim.reference import by_the_book


@pytest.mark.parametrize("source", [firefly, firefly_paper, life, picture, ripple, selftest])
def test_the_file_is_what_its_source_builds(source):
    built = source.build()
    assert Program.load(built.name) == built, "run `python -m programs`"


def test_the_released_programs_keep_their_ids():
    ids = [source.build().id for source in (firefly, firefly_paper, selftest)]
    assert ids == [0x3EB941D7, 0x1B24779A, 0xE1283657]


def test_each_shipped_program_carries_its_name_and_keeps_to_its_links():
    for name in shipped_names():
        program = Program.load(name)
        assert program.name == name
        assert program.period_ms >= program.fastest_period_ms


def test_selftest_uses_every_operation_and_switches_every_led_on_and_off():
    program = Program.load("selftest")
    assert {operation.code for operation in program.operations} == VERSION_1_CODES
    swarm, pictures = Lockstep(program, [Pose(0, 0)], [1]), []
    for _ in range(128):
        swarm.step()
        pictures.append(swarm.outcome.leds[0])
    assert (np.max(pictures, axis=0) == 255).all()
    assert (np.min(pictures, axis=0) < 30).all()


def test_selftest_tells_the_four_ports_apart():
    inputs = np.zeros((5, 5, 4), np.float32)
    for port in range(1, 5):
        inputs[port, port] = 0.5
    assert len(np.unique(run_update(Program.load("selftest"), inputs).state, axis=0)) == 5


def test_selftest_is_finite_after_any_input():
    program = Program.load("selftest")
    inputs = nasty_inputs(np.random.default_rng(0), program, 500)
    assert (abs(run_update(program, inputs).state) <= 2).all()


def test_selftest_shows_a_sum_in_the_wrong_order_and_has_ties_to_break(monkeypatch):
    program = Program.load("selftest")
    inputs = np.random.default_rng(0).uniform(-1, 1, (20, 5, 4)).astype(np.float32)
    ascending = by_the_book.ordered_sum
    monkeypatch.setattr(by_the_book, "ordered_sum", lambda terms: ascending(list(terms)[::-1]))
    wrong = [by_the_book.update(program.data, x.ravel().tolist(), 0, 0, 1)[0] for x in inputs]
    assert (~same_bits(wrong, run_update(program, inputs).state)).any(axis=1).sum() >= 10

    before_arg_max = [operation.code for operation in program.operations].index(Code.ARG_MAX) - 1
    assert sum(trace(program, x)[before_arg_max].sum() > 1 for x in inputs) >= 10


def one_update(name, phase, neighbour_flash):
    """200 draws of a running cell's next state and LEDs."""
    inputs = np.zeros((200, 5, 3), np.float32)
    inputs[:, 0] = phase, 0, 1
    inputs[np.arange(200), 1 + np.arange(200) % 4, 1] = neighbour_flash
    return run_update(Program.load(name), inputs, update=np.arange(200))


@pytest.mark.parametrize(
    ("name", "phase", "flash", "low", "high"),
    [
        ("firefly", 0.49, 0, 0.5, 0.5),
        ("firefly", 0.49, 1, 0.6, 0.61),
        ("firefly", 0.04, 1, 0.05, 0.05),
        ("firefly-paper", 0.49, 0, 0.5, 0.5),
        ("firefly-paper", 0.49, 1, 0.495, 0.515),
        ("firefly-paper", 0.04, 1, 0.0405, 0.0605),
    ],
)
def test_a_firefly_advances_and_is_kicked_as_its_algorithm_says(name, phase, flash, low, high):
    phases = one_update(name, phase, flash).outputs["phase"]
    assert (phases.min(), phases.max()) == pytest.approx((low, high), abs=5e-4)


def test_a_firefly_is_grey_by_its_phase_and_red_as_it_flashes():
    assert one_update("firefly", 0.39, 0).leds[0].tolist() == [51] * 75
    flash = one_update("firefly", 0.995, 0)
    assert flash.leds[0].tolist() == [255, 0, 0] * 25
    assert flash.state[0].tolist() == [0, 1, 1]


@pytest.mark.slow
def test_fireflies_start_at_random_phases_and_synchronise_in_lockstep():
    swarm = Lockstep(Program.load("firefly"), Layout.parse("disc:3").poses(1), range(29), seed=1)
    swarm.step()
    assert phase_spread(swarm.outcome.outputs["phase"]) > 0.15
    swarm.step(3000)
    assert phase_spread(swarm.outcome.outputs["phase"]) < 0.02
