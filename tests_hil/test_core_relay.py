"""Cells without a cable are checked, steered and loaded through one that has."""

import numpy as np
import pytest

from bench import Builder, Layout, Port, Reference
from tests_hil.probes import COUNTER, LISTENER, bits, call, heard, listener, weighty

N, E, S, W = Port

pytestmark = [
    pytest.mark.long,
    pytest.mark.cells(Layout.from_text("^^^"), program=LISTENER, cables=1),
]


@pytest.fixture(autouse=True)
def _only_one_cable(swarm):
    if not all(cell.hops for cell in swarm.cells[1:]):
        pytest.skip("only the first cell of the shape may have a cable")


def keeps_up(swarm, seconds=1.0):
    """Whether the cells' updates of the next while are all checked, and soon."""
    before = [cell.totals for cell in swarm.cells]
    swarm.run(seconds + 0.75)
    return all(
        cell.totals.lost == then.lost
        and cell.totals.checked - then.checked >= 1000 * seconds / cell.program.period_ms
        for cell, then in zip(swarm.cells, before, strict=True)
    )


@pytest.mark.cells("grid:3x2", program="selftest")
def test_relayed_cells_take_the_shortest_way_and_agree_with_the_reference(swarm):
    assert [cell.hops for cell in swarm.cells] == [0, 1, 2, 1, 2, 3]
    expected = Reference("selftest").step(swarm.cells, 3, seed=9)
    swarm.set_seed(9)
    swarm.step(3)
    assert bits(swarm.states) == bits(expected)
    assert keeps_up(swarm)


def test_a_command_reaches_only_its_cell_and_a_restart_cuts_nobody_off_for_long(swarm):
    _, middle, last = swarm.cells
    call(last, 33)
    swarm.step()
    assert (heard(middle), middle.state[0], last.state[0]) == ({E: 33}, 0, 33)
    began_s = swarm.now
    middle.reboot()
    swarm.load(LISTENER)
    assert swarm.now - began_s < 1.5
    assert keeps_up(swarm)


def test_a_large_program_travels_both_ways_at_nearly_the_speed_of_the_link(swarm):
    b = Builder("roomy", initial=[0.0] * 64, period_ms=200)
    b.next_state(b.own + b.fill(3900, 1.0).max())  # Nearly all the memory that a program may use.
    b.output("ballast", b.constant(np.arange(3000)))  # 12 kB, and a link carries 13 kB a second.
    program = b.build()
    began_s = swarm.now
    swarm.load(program)
    assert swarm.now - began_s < 2
    swarm.resume()
    began_s = swarm.now
    assert swarm.cells[2].read_program() == program
    assert swarm.now - began_s < 4, "each kilobyte is asked for, and crosses the links in turn"
    assert keeps_up(swarm)


@pytest.mark.cells(allow="link")
@pytest.mark.parametrize("fault", ["noise=0.1", "drop=0.1"])
def test_nothing_is_lost_on_a_way_that_spoils_frames(swarm, fault):
    first, middle, last = swarm.cells
    for cell, port in [(first, E), (middle, W), (middle, E), (last, W)]:
        swarm.inject(f"{fault}:{cell.id}:{port.name}")
    program, began_s = weighty(60), swarm.now
    swarm.load(program)
    assert last.read_program() == program
    assert swarm.now - began_s < 6
    assert keeps_up(swarm)


def test_muting_and_turning_cut_no_way_and_the_route_is_told_in_turned_ports(swarm):
    first, middle, last = swarm.cells
    middle.control(mute=[N, S], turn=1)
    last.control(turn=1)
    swarm.settle()
    assert (middle.neighbours, last.neighbours, last.hops) == ({}, {}, 2)
    route = middle.status.route
    assert (route.parent, route.hops, route.crowded) == (S, 1, False)
    assert route.speaking == route.joined >= {N, S}
    assert last.status.route.parent in last.status.route.joined
    assert (first.status.route.parent, route.root) == (None, first.status.boot)
    assert keeps_up(swarm)


@pytest.mark.cells(allow="program")  # For the NaNs.
def test_senses_nans_and_strangers_are_recomputed(swarm):
    b = Builder("sensing", initial=[0.0] * 4, period_ms=20)
    pressed, tilt = b.buttons[2:3], b.acceleration[1:2]
    b.next_state(b.concatenate([pressed / pressed, tilt, b.east[1], (tilt - 1).sqrt() * -1]))
    _, middle, last = swarm.cells
    swarm.load(b.build())
    swarm.run(0.3)
    last.sense(buttons=[2], acceleration=(0, 0.5, 0.87))
    swarm.run(0.3)
    last.sense(buttons=[2], acceleration=(0, 1.25, 0))
    assert keeps_up(swarm, 0.3)
    assert last.state.tolist() == [1, 1.25, 0, -0.5]
    assert (np.isnan(middle.state[0]), middle.state[2]) == (True, 1.25)
    swarm.load(listener("stranger"), cells=[last])
    assert keeps_up(swarm, 0.3)
    assert swarm.totals.lost == 0


def test_a_program_that_leaves_the_links_no_gap_can_still_be_replaced(swarm):
    swarm.load(listener("hurried", period_ms=5))
    swarm.run(0.6)
    swarm.load(COUNTER)
    assert all(cell.status.route.crowded for cell in swarm.cells)
    assert [cell.program for cell in swarm.cells] == [COUNTER] * 3


@pytest.mark.cells("grid:2x2")
def test_a_cell_finds_another_way_when_its_parent_is_lifted(swarm):
    last = swarm.cells[3]
    lifted = swarm.cell(last.neighbours[last.status.route.parent])
    place = lifted.position
    swarm.run(0.3)
    swarm.tiles.move(lifted.id, 5, 5)
    swarm.wait_for(lambda: last.neighbours.get(last.status.route.parent) != lifted.id, timeout=1.1)
    swarm.run(0.8)
    swarm.tiles.move(lifted.id, *place)
    swarm.run(1)
    assert keeps_up(swarm)
    assert swarm.totals.lost == 0


def test_a_second_cable_takes_the_nearer_cells_and_the_first_can_then_go(swarm):
    first, _, last = swarm.cells
    swarm.run(0.2)
    swarm.tiles.tether(last.id)
    swarm.run(0.8)
    assert [cell.hops for cell in swarm.cells] == [0, 1, 0]
    swarm.tiles.tether(first.id, False)
    swarm.run(1)
    assert [cell.hops for cell in swarm.cells] == [2, 1, 0]
    assert keeps_up(swarm)


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        pytest.param(fault, kind, marks=pytest.mark.cells(expect=kind), id=fault)
        for fault, kind in [("drift", "timing"), ("flip", "silent")]
    ],
)
def test_a_fault_two_links_from_the_cable_is_found_at_its_cell(swarm, fault, kind):
    last = swarm.cells[2]
    swarm.run(0.2)
    swarm.inject(f"{fault}:{last.id}")
    swarm.wait_for(lambda: swarm.findings, timeout=7)
    assert {(finding.kind, finding.cell) for finding in swarm.findings} == {(kind, last.id)}
    assert last.status.powering_off == (fault == "flip")
