"""A cell runs on its own clock, stops when told, and steps in lockstep."""

import numpy as np
import pytest

from tests_hil.probes import COUNTER, refresh, wait_for_updates
from tests_hil.sharing import shared

pytestmark = pytest.mark.cells("grid:1x1", program=None)
swarm = shared(COUNTER)


def test_a_cell_alone_keeps_its_state_from_update_to_update(swarm, cell):
    wait_for_updates(swarm, cell, 5)
    assert cell.neighbours == {}
    assert cell.state.tolist() == [100 + cell.update]
    assert not cell.report.inputs[1:].any()


@pytest.mark.long
def test_the_cells_clock_keeps_time_with_the_hosts(swarm, cell):
    def reading():
        """The cell's time, and the host's just before and after."""
        before_s = swarm.now
        refresh(cell)
        return np.array([before_s, cell.status.time_us / 1e6, swarm.now])

    first = reading()
    swarm.run(seconds=5)
    last = reading()
    assert 0.99 * (last[0] - first[2]) < last[1] - first[1] < 1.01 * (last[2] - first[0])


def test_a_pause_stops_the_updates_and_loses_none(swarm, cell):
    wait_for_updates(swarm, cell, 2)
    swarm.pause()
    stopped_at = cell.update
    swarm.wait(0.1)
    assert (cell.paused, cell.update) == (True, stopped_at)
    swarm.resume()
    wait_for_updates(swarm, cell, 2)
    assert cell.state.tolist() == [100 + cell.update]


def test_a_set_state_begins_a_new_epoch(swarm, cell):
    swarm.step(3)
    epoch = cell.status.epoch
    cell.set_state([7])
    assert (cell.status.epoch, cell.update) == ((epoch + 1) % 2**32, 0)
    swarm.step()
    assert cell.state.tolist() == [8]


def test_evaluating_leaves_the_cells_own_state_alone(swarm, cell):
    assert cell.evaluate([5, 0, 0, 0, 0]).state.tolist() == [6]
    swarm.step()
    assert (cell.update, cell.state.tolist()) == (1, [101])
