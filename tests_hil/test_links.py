"""States cross every link, both ways and in every rotation, as docs/link-protocol.md says."""

from itertools import pairwise

import numpy as np
import pytest

from bench import Builder, Layout, Port, Reference
from tests_hil.probes import (
    ARROWS,
    LISTENER,
    PAIR,
    bits,
    call,
    heard,
    listener,
    wait_for,
    wait_for_updates,
)

N, E, S, W = Port

pytestmark = pytest.mark.cells(PAIR, program=LISTENER)


def laid(drawing, *values):
    marks = pytest.mark.cells(Layout.from_text(drawing))
    return pytest.param(*values, marks=marks, id="-".join(value.name for value in values))


@pytest.mark.parametrize(
    ("left_port", "right_port"),
    [laid("^^", E, W), laid(">v", N, E), laid("v<", W, N), laid("<>", S, S)],
)
def test_a_link_carries_states_both_ways(swarm, left_port, right_port):
    left, right = swarm.cells
    call(left, 11)
    call(right, 22)
    swarm.step()
    assert heard(left) == {left_port: 22}
    assert heard(right) == {right_port: 11}
    assert left.status.ports[left_port].port == right_port
    assert right.status.ports[right_port].port == left_port


@pytest.mark.parametrize(
    "turn",
    [
        pytest.param(turn, marks=pytest.mark.cells(Layout.from_text(f".#.\n#{arrow}#\n.#.")))
        for turn, arrow in enumerate(ARROWS)
    ],
)
def test_a_cell_hears_four_neighbours_in_each_rotation(swarm, turn):
    above, left, middle, right, below = swarm.cells
    for sign, cell in enumerate([above, right, below, left], 1):
        call(cell, sign)
    swarm.step()
    assert list(heard(middle).values()) == np.roll([1, 2, 3, 4], -turn).tolist()


@pytest.mark.cells("grid:3x3", program="selftest", all_connected=True)
def test_every_connected_cell_and_link_agrees_with_the_whole_swarm_reference(swarm):
    cells = swarm.cells
    expected = Reference("selftest").step(cells, 8, seed=9)
    swarm.set_seed(9)
    swarm.step(8)
    assert bits(swarm.states) == bits(expected)
    wait_for_updates(swarm, cells[-1], 10)
    assert all(cell.totals.checked > 8 for cell in cells)


def test_the_largest_state_arrives_bit_for_bit(swarm):
    b = Builder("swap", initial=[0.0] * 64)
    b.next_state(b.east)
    swarm.load(b.build())
    left, right = swarm.cells
    # Among them a word that looks like a frame's header, zero bytes, and runs of ones.
    words = [0xCE110005, 0, 0x80000000, 1, 0xFF7FFFFF, 0x55555555, 0xAAAAAAAA]
    words += np.random.default_rng(1).integers(0, 0x7F800000, 64 - len(words)).tolist()
    right.set_state(np.array(words, np.uint32).view(np.float32))
    swarm.step()
    assert bits(left.state) == words


@pytest.mark.cells(needs_cables=2)  # Only a cable carries a tap.
def test_the_tap_shows_the_same_frames_at_both_ends(swarm):
    left, right = swarm.cells
    swarm.tap()
    call(left, 11)
    swarm.step(3)
    swarm.pause()
    swarm.wait_for(lambda: any(t.frame and t.frame.update == 3 for t in right.tapped(W)), timeout=1)
    swarm.tap([])
    sent = [t.frame for t in left.tapped(E, sent=True) if t.frame.epoch == left.status.epoch]
    assert {frame.update for frame in sent} == {0, 1, 2, 3}
    for frame in sent:
        assert (frame.cell_id, frame.port, frame.program_id) == (left.id, E, LISTENER.id)
        assert frame.state.tolist() == [11, 0, 0, 0, 0]
    assert all((b.sequence - a.sequence) % 256 == 1 for a, b in pairwise(sent))
    arrived = {t.data for t in right.tapped(W)}
    crossed = [t.frame.update for t in left.tapped(E, sent=True) if t.data in arrived]
    assert set(crossed) == {0, 1, 2, 3}


def test_a_neighbour_that_arrives_is_heard(swarm):
    left, right = swarm.cells
    left.control(mute=[E])
    call(right, 22)
    swarm.step(cells=[left])
    assert (left.neighbours, heard(left)) == ({}, {})
    left.control(mute=[])
    wait_for(swarm, lambda: heard(left) == {E: 22}, within_s=1)
    assert left.neighbours == {E: right.id}


def test_a_neighbour_with_another_program_is_known_but_reads_as_zeros(swarm):
    left, right = swarm.cells
    swarm.load(listener("stranger"), cells=[right])
    call(right, 22)
    swarm.step()
    assert left.neighbours == {E: right.id}
    assert heard(left) == {}


@pytest.mark.parametrize(("turn", "port"), [(1, N), (2, W), (3, S)])
def test_the_turn_control_moves_the_link_to_another_port(swarm, turn, port):
    left, right = swarm.cells
    left.control(turn=turn)
    call(left, 11)
    call(right, 22)
    wait_for(swarm, lambda: (heard(left), heard(right)) == ({port: 22}, {W: 11}), within_s=1)
    assert right.report.ports[W].port == port


@pytest.mark.cells("grid:2x1", program=None)
def test_cells_without_a_program_know_their_neighbours(swarm):
    left, right = swarm.cells
    assert left.id != right.id
    assert list(left.neighbours.values()) == [right.id]
    assert list(right.neighbours.values()) == [left.id]
    assert (left.status.program_id, len(left.state)) == (0, 0)
