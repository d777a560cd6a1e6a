"""A program that needs upright tiles gets them where it can, and else the others are named."""

import pytest

from bench import Builder, Program, Swarm
from bench.layout import Layout


@pytest.mark.parametrize("name", ["grid:3x2", "disc:2", "digit:4", "Polyomino : t4 "])
def test_a_name_that_ends_in_upright_has_every_north_up(name):
    upright, plain = Layout.parse(f"{name}:Upright").poses(1), Layout.parse(name).poses(1)
    assert [(p.x, p.y, p.turn) for p in upright] == [(p.x, p.y, 0) for p in plain]


def test_open_rotations_lie_upright_for_a_program_that_needs_it():
    assert not Program.load("digits").upright
    with Swarm.emulate("digit:9", seed=1, program="digits-upright") as swarm:
        swarm.run(4)
        assert {cell.label for cell in swarm.cells} == {"9"}
        added = swarm.tiles.add(9, 9)
        assert swarm.tiles.poses()[added].turn == 0
    assert not swarm.findings


@pytest.mark.parametrize("cables", [None, 1])
def test_each_tile_that_lies_otherwise_is_named_with_the_way_to_turn_it(cables):
    program = Builder("own", [0.0], upright=True).build()
    with Swarm.emulate(">^^\n^v^\n^^<", program=program, cables=cables) as swarm:
        swarm.run(3)
        told = {swarm.cell(f.cell).position: f.message.split("turn it ")[1] for f in swarm.findings}
    assert told == {
        (0, 0): "a quarter anticlockwise",
        (1, 1): "half way round",
        (2, 2): "a quarter clockwise",
    }


def test_a_table_that_is_turned_as_a_whole_is_upright():
    with Swarm.emulate(">>\n>>", program="digits-upright") as swarm:
        swarm.run(2)
    assert not swarm.findings


def test_a_computed_output_with_a_reserved_name_stays_an_output():
    b = Builder("own", [0.0])
    for name in ("upright", "seed", "synchronous"):
        b.output(name, b.own + 1)
    program = b.build()
    assert list(program.outputs) == ["upright", "seed", "synchronous"]
    assert (program.upright, program.seed_state, program.generations) == (False, None, None)
