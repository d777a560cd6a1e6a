"""A step in lockstep uses the very states of its neighbours that the host has named."""

import pytest

from bench import Port
from bench.protocol import commands
from tests_hil.probes import LISTENER, PAIR, call, heard, wait_for

pytestmark = pytest.mark.cells(PAIR, program=LISTENER)


def test_a_step_uses_the_latched_state_and_not_a_later_one(swarm):
    left, right = swarm.cells
    call(right, 22)
    swarm.session.ask(left.view, commands.latch({Port.E: (right.status.epoch, 0)}))
    call(right, 33)
    swarm.pause()
    wait_for(swarm, lambda: left.status.ports[Port.E].epoch == right.status.epoch, within_s=1)
    swarm.session.ask(left.view, commands.compute(1))
    assert heard(left) == {Port.E: 22}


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
