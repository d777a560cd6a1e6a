"""A cell notices what goes wrong, uses nothing damaged, and recovers."""

import pytest

from bench import Port
from tests_hil.probes import LISTENER, PAIR, call, heard, refresh, wait_for, wait_for_updates

N, E, S, W = Port

pytestmark = pytest.mark.cells(PAIR, program=LISTENER)


def counters(cell, port):
    refresh(cell)
    peer = cell.status.ports[port]
    return {"good": peer.good, "bad": peer.bad, "missed": peer.missed}


def growth(cell, port, before):
    return {name: (n - before[name]) % 2**16 for name, n in counters(cell, port).items()}


@pytest.mark.cells(allow="link")
@pytest.mark.parametrize(("control", "counter"), [("corrupt", "bad"), ("drop", "missed")])
def test_spoiled_frames_are_counted_and_never_used(swarm, control, counter):
    left, right = swarm.cells
    call(right, 22)
    swarm.step()
    before = counters(left, E)
    right.control(**{control: [0, 0, 0, 1]})
    call(right, 33)
    wait_for_updates(swarm, left, 5)
    assert heard(left) in ({E: 22}, {})  # A slow host lets the old state time out.

    right.control(**{control: [0, 0, 0, 2]})
    wait_for(swarm, lambda: heard(left) == {E: 33}, within_s=1)
    wait_for_updates(swarm, left, 6)
    grown = growth(left, E, before)
    assert grown["good"] >= 2
    assert grown[counter] >= 2
    assert control == "corrupt" or grown["bad"] == 0


def test_a_healthy_link_counts_only_good_frames(swarm):
    left, right = swarm.cells
    swarm.step()
    before = counters(left, E)
    swarm.step(5)
    call(right, 22)
    swarm.step()
    grown = growth(left, E, before)
    assert (grown["bad"], grown["missed"]) == (0, 0)
    assert grown["good"] >= 5


@pytest.mark.long
@pytest.mark.cells(expect="link")
@pytest.mark.parametrize(
    "fault",
    # A dead wire would cut the relay's only way to the other cell.
    ["noise", "drop", pytest.param("oneway", marks=pytest.mark.cells(needs_cables=2))],
)
def test_a_link_recovers_from_a_fault(swarm, fault):
    left, right = swarm.cells
    swarm.inject(f"{fault}:{left.id}:E")
    wait_for(swarm, lambda: swarm.findings, within_s=3)
    assert (swarm.findings[0].cell, swarm.findings[0].port) == (left.id, E)

    swarm.heal()
    call(right, 22)
    wait_for(swarm, lambda: heard(left) == {E: 22}, within_s=1)
    before = counters(left, E)
    wait_for_updates(swarm, left, 25)
    grown = growth(left, E, before)
    assert (grown["bad"], grown["missed"]) == (0, 0)
    assert grown["good"] >= 20


@pytest.mark.long
def test_a_link_stays_clean_while_its_sequence_numbers_wrap(swarm):
    left, right = swarm.cells
    swarm.step()
    before = counters(left, E)
    wait_for_updates(swarm, right, 270)
    grown = growth(left, E, before)
    assert (grown["bad"], grown["missed"]) == (0, 0)
    assert grown["good"] > 256


@pytest.mark.cells("grid:1x1", program="selftest", expect="program", allow=["compute", "display"])
def test_a_cell_reports_a_flipped_bit_in_its_program(swarm, cell):
    swarm.inject("upset")
    swarm.wait_for(lambda: cell.status.program_damaged, timeout=2)
    swarm.load("selftest")
    assert not cell.status.program_damaged


@pytest.mark.cells("grid:1x1", expect="silent")
def test_a_cell_that_lies_upside_down_says_so_and_powers_off(swarm, cell):
    swarm.inject("flip")
    swarm.run(seconds=0.4)
    assert not cell.status.powering_off
    swarm.wait_for(lambda: cell.status.powering_off, timeout=0.3)
