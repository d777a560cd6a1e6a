"""Every operation gives the result that docs/program-format.md defines, to the bit."""

import math

import numpy as np
import pytest

from bench import Builder, Reference
from tests_hil.operations import OPERATIONS, C, program_of
from tests_hil.probes import bits
from tests_hil.sharing import shared

pytestmark = pytest.mark.cells("grid:1x1", program=None)
swarm = shared()

NAN, INF = math.nan, math.inf
EDGES = np.array([0.0, -0.0, 1.0, -1.0, 1e-45, -1e-39, 3e38, -3e38, INF, -INF, NAN], np.float32)


def trying_inputs():
    """Sums that round, wide ranges, ties, and the edges of float32."""
    rng = np.random.default_rng(4)
    for scale in (1, 1, 1, 8, 60):
        yield rng.normal(0, scale, (5, C))
    yield rng.integers(-1, 2, (5, C))
    yield -rng.uniform(1, 200, (5, C))
    yield rng.choice(EDGES[:2], (5, C))
    for count in (6, 8, 11, 11):
        yield rng.choice(EDGES[:count], (5, C))


INPUTS = list(trying_inputs())


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_agrees_with_the_reference(swarm, cell, name):
    program = program_of(OPERATIONS[name])
    swarm.load(program)
    reference = Reference(program)
    for number, inputs in enumerate(INPUTS, 1):
        dice = {"seed": 0x9000_0000 + number, "update": 70_000 * number}
        expected = reference.evaluate(inputs, cell=cell, **dice).state
        actual = cell.evaluate(inputs, **dice).state
        assert bits(actual) == bits(expected), f"{actual} is not {expected}, for\n{inputs}"


def test_the_operations_of_version_2_run_under_the_checker(swarm, cell):
    swarm.load(program_of(lambda b: (b.own + b.random(C)).tanh() / (b.own.sigmoid().sqrt() + 1)))
    before = cell.totals.checked
    swarm.step(3)
    assert cell.totals.checked == before + 3


# Worked out from the format's definitions, without the reference.
@pytest.mark.parametrize(
    ("expression", "own", "expected"),
    [
        pytest.param(lambda b: b.own.sum(), [2**24, 1, 1, -(2**24), 1], 1, id="sums ascend"),
        pytest.param(lambda b: b.own.sum(), [-0.0] * 5, 0.0, id="sums start at +0"),
        pytest.param(
            lambda b: b.own[:2] @ b.own[2:4],
            [-1, 1 + 2**-12, 1 + 2**-11, 1 + 2**-12, 0],
            0.0,
            id="products are rounded before they are added",
        ),
        pytest.param(
            lambda b: b.own[0] * b.own[1], [2**-126, 0.5, 0, 0, 0], 2**-127, id="subnormals count"
        ),
        pytest.param(lambda b: b.own.argmax(), [1, 7, 3, 7, 7], 1, id="the first largest wins"),
        pytest.param(lambda b: b.own[0].step(), [-0.0] * 5, 1, id="a step includes zero"),
    ],
)
def test_arithmetic_follows_the_format(swarm, cell, expression, own, expected):
    swarm.load(program_of(expression, 5))
    assert bits(cell.evaluate(own + [0] * 20).state) == bits([expected] * 5)


def test_led_values_are_clamped_and_rounded_to_bytes(swarm, cell):
    b = Builder("picture", initial=[0.0] * 15)
    b.show(b.inputs)
    swarm.load(b.build())
    values = [-1, NAN, 0.4 / 255, 0.6 / 255, 0.5, 254.6 / 255, 1, 1.01, INF]
    ramp = list(range(1, 67))
    leds = cell.evaluate(values + [level / 255 for level in ramp]).leds
    assert leds.tolist() == [0, 0, 0, 1, 128, 255, 255, 255, 255, *ramp]


def test_nothing_but_the_state_outlasts_an_update(swarm, cell):
    b = Builder("lit", initial=[0.0])
    b.show(b.fill(75, 1.0))
    swarm.load(b.build())
    swarm.step()
    assert cell.leds.all()
    swarm.load(Builder("dark", initial=[0.0]).build())
    swarm.step()
    assert not cell.leds.any()


def test_random_numbers_follow_the_seed_and_the_update_number(swarm, cell):
    def first_two(seed):
        swarm.set_seed(seed)
        swarm.load(program_of(OPERATIONS["FILL_RAND"]))
        swarm.step()
        first = bits(cell.state)
        swarm.step()
        return first + bits(cell.state)

    one, other, again = first_two(1), first_two(1 + 2**31), first_two(1)
    assert one == again
    assert len(set(one + other)) == 4 * C
