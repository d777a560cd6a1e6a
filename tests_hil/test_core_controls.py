"""The test controls do exactly what they say, since other tests lean on them."""

from itertools import pairwise

import pytest

from bench import Port
from tests_hil.probes import LISTENER, PAIR, refresh

N, E, S, W = Port

pytestmark = pytest.mark.cells(PAIR, program=LISTENER, needs_cables=2)


def tapped(swarm, cell, port, count, sent):
    """The next frames on a port. None stands for one that is damaged."""
    start = len(cell.tapped(port, sent=sent))
    swarm.wait_for(lambda: len(cell.tapped(port, sent=sent)) >= start + count, timeout=3)
    return [t.frame for t in cell.tapped(port, sent=sent)[start:]]


def counters(cell, port):
    refresh(cell)
    peer = cell.status.ports[port]
    return peer.good, peer.bad, peer.missed


@pytest.mark.cells(allow="link")
@pytest.mark.parametrize("control", ["corrupt", "drop"])
def test_every_third_frame_is_spoiled_and_counted_once(swarm, control):
    left, right = swarm.cells
    swarm.step()
    _, bad, missed = counters(left, E)
    right.control(tap=[W], **{control: [0, 0, 0, 3]})
    tapped(swarm, right, W, 9, sent=True)
    right.control(**{control: [0, 0, 0, 0]})
    tapped(swarm, right, W, 2, sent=True)

    frames = [t.frame for t in right.tapped(W, sent=True)]
    steps = [(b.sequence - a.sequence) % 256 for a, b in pairwise(filter(None, frames))]
    assert steps[:5] == [1, 2, 1, 2, 1]
    assert frames.count(None) == (steps.count(2) if control == "corrupt" else 0)
    assert counters(left, E)[1:] == (bad + frames.count(None), missed + steps.count(2))


@pytest.mark.long
@pytest.mark.cells(allow="link")
def test_no_corrupted_frame_gets_through(swarm):
    left, right = swarm.cells
    swarm.step()
    right.control(corrupt=[0, 0, 0, 1])
    swarm.run(0.05)
    good, bad, _ = counters(left, E)
    swarm.wait_for(lambda: counters(left, E)[1] >= bad + 25, timeout=2)
    assert counters(left, E)[0] == good


def test_a_muted_port_counts_and_taps_nothing_and_misses_nothing(swarm):
    left, right = swarm.cells
    swarm.step()
    left.control(mute=[E], tap=[E])
    before = counters(left, E)
    swarm.run(0.15)
    assert counters(left, E) == before
    assert left.tapped(E) == left.tapped(E, sent=True) == []
    left.control(mute=[])
    swarm.wait_for(lambda: left.neighbours and right.neighbours, timeout=1)
    assert counters(left, E)[2] == before[2]


def test_other_controls_leave_the_neighbours_alone(swarm):
    left, right = swarm.cells
    swarm.step()
    left.control(mute=[N], tap=[S])
    assert left.status.ports[E].cell_id == right.id
    left.control(turn=1)
    assert left.status.ports[E].cell_id is None
