"""The public reference, and that the acceptance suite needs nothing more."""

import ast
from pathlib import Path

import pytest

from bench import Builder, InputError, Layout, Reference, Swarm
from tests_hil.operations import OPERATIONS, program_of

SUITE = Path(__file__).parents[2] / "tests_hil"


def adder():
    b = Builder("adder", initial=[1.0])
    b.next_state(b.own + 10 * b.east + 100 * b.west)
    b.show(b.fill(75, 1.0))
    return b.build()


def test_one_update():
    result = Reference(adder()).evaluate([1, 0, 2, 0, 3])
    assert (result.state.tolist(), result.leds.tolist()) == ([321], [255] * 75)


def test_a_whole_swarm():
    with Swarm.emulate(Layout.from_text("^^v")) as swarm:
        assert Reference(adder()).step(swarm.cells).tolist() == [[11], [111], [11]]
        assert Reference(adder()).step(swarm.cells, 2).tolist() == [[1121], [1321], [1121]]


@pytest.mark.parametrize(
    "call",
    [
        lambda reference: reference.evaluate([1, 2]),
        lambda reference: reference.evaluate([0] * 5, cell="BE91"),
        lambda reference: reference.evaluate([0] * 5, seed=-1),
        lambda reference: reference.step([]),
        lambda reference: reference.step("grid:2x2"),
    ],
)
def test_a_wrong_argument_is_named(call):
    with pytest.raises(InputError, match="` takes"):
        call(Reference(adder()))


@pytest.mark.parametrize("name", OPERATIONS)
def test_the_suites_program_for_an_operation_uses_it(name):
    assert name in {op.code.name for op in program_of(OPERATIONS[name]).operations}


def test_only_the_suites_tests_of_the_wire_protocol_reach_inside():
    inside = {}
    for path in SUITE.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            module = getattr(node, "module", None) or ""
            if module.startswith(("bench.", "tests_sim")):
                inside[path.name] = module
            elif getattr(node, "attr", None) in ("session", "checker", "rig"):
                inside[path.name] = node.attr
    assert inside
    assert {name: what for name, what in inside.items() if not name.startswith("test_wire_")} == {}
