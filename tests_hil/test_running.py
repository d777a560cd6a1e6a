"""A cell runs on its own clock, stops when told, and steps in lockstep."""

import numpy as np
import pytest

from bench import Port
from bench.protocol import commands
from bench.protocol.messages import Result
from tests_hil.probes import (
    COUNTER,
    LISTENER,
    PAIR,
    call,
    counter,
    heard,
    outcome,
    wait_for_updates,
)

pytestmark = pytest.mark.cells(program=COUNTER)


def test_a_cell_alone_keeps_its_state_from_update_to_update(swarm, cell):
    wait_for_updates(swarm, cell, 5)
    assert cell.neighbours == {}
    assert cell.state.tolist() == [100 + cell.update]
    assert not cell.report.inputs[1:].any()


@pytest.mark.parametrize("period_ms", [7, 30])
def test_updates_come_on_the_period(swarm, cell, reports, period_ms):
    swarm.load(counter(period_ms))
    wait_for_updates(swarm, cell, 10)
    rows = reports(cell)
    slots, late_us = np.divmod(rows["time_us"], 1000 * period_ms)
    assert (np.diff(slots) == np.diff(rows["update"])).all()
    assert np.median(late_us) < 1000


@pytest.mark.long
def test_the_cells_clock_keeps_time_with_the_hosts(swarm, cell):
    def reading():
        """The cell's time, and the host's just before and after."""
        before_s = swarm.now
        outcome(swarm, cell, commands.INFO)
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


def test_a_repeated_compute_runs_only_once(swarm, cell):
    swarm.session.tell([cell.view], commands.latch({}), commands.compute(1), commands.compute(1))
    assert cell.state.tolist() == [101]
    assert outcome(swarm, cell, commands.compute(2)) == (Result.OUT_OF_ORDER, 0)


@pytest.mark.cells(PAIR, program=LISTENER)
def test_a_step_uses_the_latched_state_and_not_a_later_one(swarm):
    left, right = swarm.cells
    call(right, 22)
    swarm.session.ask(left.view, commands.latch({Port.E: (right.status.epoch, 0)}))
    call(right, 33)
    swarm.pause()
    swarm.wait_for(lambda: left.status.ports[Port.E].epoch == right.status.epoch, timeout=1)
    swarm.session.ask(left.view, commands.compute(1))
    assert heard(left) == {Port.E: 22}


@pytest.mark.cells(PAIR, program=LISTENER)
@pytest.mark.parametrize("change", ["epoch", "update"])
def test_a_latch_waits_for_the_very_state_that_it_names(swarm, change):
    left, right = swarm.cells
    swarm.pause()
    right.control(drop=[0, 0, 0, 1])
    if change == "epoch":
        call(right, 22)
    else:
        swarm.session.tell([right.view], commands.latch({}), commands.compute(1))
    right.control(drop=[0, 0, 0, 0])  # The state now comes late, with the next keep-alive.
    awaited = (right.status.epoch, right.update)
    swarm.session.tell([left.view], commands.latch({Port.E: awaited}), commands.compute(1))
    used = left.report.ports[Port.E]
    assert (used.epoch, used.update) == awaited
