"""The times and ages in the debug protocol's reports, read from every one of them.

Tests of the wire protocol are the only ones here that reach inside `bench`.
"""

import numpy as np
import pytest

from bench import Port
from tests_hil.probes import LISTENER, PAIR, call, counter, heard, wait_for_updates

N, E, S, W = Port

pytestmark = pytest.mark.cells(PAIR, program=LISTENER)


@pytest.fixture
def reports(swarm):
    """A function that gives all of a cell's reports so far, as rows of `report_dtype`."""
    batches = []
    swarm.listen(lambda news: batches.extend(news.reports()))

    def of(cell):
        swarm.poll()
        return np.concatenate([rows[ids == cell.id] for ids, rows in batches])

    return of


@pytest.mark.cells("grid:1x1", program=counter())
@pytest.mark.parametrize("period_ms", [7, 30])
@pytest.mark.cells(needs_cables=1)  # A recomputed report has no real times or ages.
def test_updates_come_on_the_period(swarm, cell, reports, period_ms):
    swarm.load(counter(period_ms=period_ms))
    wait_for_updates(swarm, cell, 10)
    rows = reports(cell)
    slots, late_us = np.divmod(rows["time_us"], 1000 * period_ms)
    assert (np.diff(slots) == np.diff(rows["update"])).all()
    assert np.median(late_us) < 1000


def test_a_new_state_goes_out_at_once(swarm, reports):
    left, right = swarm.cells
    wait_for_updates(swarm, right, 14)
    # The last ten, since two cells never start at quite the same moment.
    used = reports(left)["ports"]["update"][-10:, E]
    assert len(set(used.tolist())) >= 5, "keep-alive frames alone would bring two or three"


@pytest.mark.cells(needs_cables=1)  # A recomputed report has no real times or ages.
def test_a_paused_cell_keeps_its_link_alive(swarm, reports):
    left, right = swarm.cells
    call(right, 22)
    swarm.step()
    swarm.pause(cells=[right])
    wait_for_updates(swarm, left, 15)
    assert heard(left) == {E: 22}
    assert 2 * reports(left)["ports"]["age"][:, E].max() in range(70, 110)


@pytest.mark.cells(needs_cables=1)  # A recomputed report has no real times or ages.
def test_a_neighbour_that_leaves_is_held_for_half_a_second_then_reads_as_zeros(swarm, reports):
    left, right = swarm.cells
    call(right, 22)
    swarm.step()
    right.control(mute=[W])
    assert right.neighbours == {}
    swarm.wait_for(lambda: not left.neighbours and not heard(left), timeout=1.5)

    rows = reports(left)
    held = rows["inputs"][:, 1 + E, 0] == 22
    assert 2 * int(rows["ports"]["age"][held, E].max()) in range(476, 502)
    assert heard(right) == {}, "a muted port hears nothing either"
