"""`Emulation` changes and reads the world without telling the bench."""

import pytest

from bench import CellError, Emulation, InputError, Port, Program, Swarm
from bench.events import Arrived, Departed, Received, Sent, Tick
from tests_sim.explore.stories import SLOW


@pytest.fixture
def opened():
    swarm = Swarm.emulate("^^", program=SLOW.program)
    yield swarm, Emulation(swarm), *(cell.id for cell in swarm.cells)
    swarm.rig.close()


def test_no_event_tells_of_a_move_or_a_fault(opened):
    swarm, emulation, left, right = opened
    emulation.move(right, 0, 1)
    emulation.turn(right)
    added = emulation.add(1, 0, 0)
    emulation.inject(left, "drop=0.25", "S")
    assert set(map(type, swarm.rig.poll(0.1))) <= {Arrived, Departed, Received, Sent, Tick}
    assert swarm.injected == []
    assert emulation.tiles()[left].contacts == {
        Port.E: (added, Port.W, {}),
        Port.S: (right, Port.W, {"drop": 0.25}),
    }


def test_updates_are_counted_across_restarts_and_not_while_off(opened):
    swarm, emulation, left, right = opened
    swarm.wait(2)
    emulation.power(right, False)
    swarm.wait(1)
    assert not emulation.tiles()[right].works
    emulation.power(right, True)
    swarm.wait(2)
    tiles = emulation.tiles()
    assert tiles[left].updates == pytest.approx(10 * swarm.now, abs=1)
    assert tiles[right].updates == pytest.approx(10 * (swarm.now - 1), abs=2)


def test_a_store_that_the_power_cuts_short_leaves_the_old_program(opened):
    swarm, emulation, left, right = opened
    emulation.cut_power_after(right, 2)
    with pytest.raises(CellError):
        swarm.load("firefly", store=True)
    assert (emulation.stored(left), emulation.stored(right)) == (
        Program.load("firefly"),
        SLOW.program,
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["cut"], "needs a port"),
        (["freeze", "N"], "takes no port"),
        (["cut", "X"], "no port 'X'"),
        (["melt"], "the kinds are"),
        (["freeze@2"], "without a target or a time"),
    ],
)
def test_an_impossible_fault_is_refused(opened, arguments, words):
    _, emulation, left, _ = opened
    with pytest.raises(InputError, match=words):
        emulation.inject(left, *arguments)
