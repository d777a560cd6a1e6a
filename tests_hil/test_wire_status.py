"""When a cell sends its status, and what it keeps when its host goes or it restarts."""

import pytest

from bench import Port
from bench.protocol import Controls, Status, commands
from bench.protocol.messages import STATUS, Reply, Result
from tests_hil.probes import COUNTER, LISTENER, PAIR, listener
from tests_hil.wire import host

pytestmark = pytest.mark.cells(program=COUNTER, needs_cables=1)
cable = host.cable


@pytest.mark.cells(PAIR, program=LISTENER, needs_cables=2)
def test_a_change_of_neighbour_is_told_at_once(swarm, cable):
    """Periodic statuses are 250 ms apart, so these must have been sent for the change."""
    right = swarm.cells[1]
    stranger = listener("stranger")

    def first_status(condition):
        return cable.until(lambda: [s for s in cable.heard(Status) if condition(s.ports[Port.E])])[
            0
        ]

    cable.status()
    swarm.load(stranger, cells=[right])
    assert first_status(lambda peer: peer.program_id == stranger.id).ports[Port.E].age_ms <= 4
    right.control(turn=1)
    turned = first_status(lambda peer: peer.port == Port.S)
    assert turned.ports[Port.E].age_ms <= 4

    right.control(mute=[Port.S])
    cable.messages.clear()
    cable.status()
    last = cable.heard(Status)[0]
    gone = first_status(lambda peer: peer.cell_id is None)
    if last.ports[Port.E].cell_id:  # Unless this computer looked away for half a second.
        silence_ms = (gone.time_us - last.time_us) / 1000 + last.ports[Port.E].age_ms
        assert 476 <= silence_ms <= 505


@pytest.mark.cells(PAIR, program=LISTENER, needs_cables=2)
def test_without_news_a_running_cell_sends_no_more_statuses_than_a_paused_one(swarm, cable):
    swarm.run(0.05)
    cable.status()
    cable.messages.clear()
    first, second = cable.until(lambda: len(cable.heard(Status)) > 1 and cable.heard(Status))[:2]
    assert second.time_us - first.time_us == pytest.approx(250_000, abs=3000)


def test_a_host_that_connects_gets_a_zero_and_a_status_and_has_missed_no_number(swarm, cell, cable):
    cell.control(tap=[Port.N])
    swarm.run(0.03)
    cable.status()
    swarm.tiles.tether(cell.id, False)
    swarm.wait(0.05)
    last = cable.messages[-1]
    cable.data.clear()
    cable.messages.clear()
    swarm.tiles.tether(cell.id)
    swarm.session.pump(0.03)
    first = cable.messages[0]
    assert (cable.data[0], first[0], first[2]) == (0, STATUS, (last[2] + 1) % 256)
    assert cable.data.count(0) == len(cable.messages) + 1


@pytest.mark.long
def test_what_a_host_has_set_lapses_three_seconds_after_its_last_command(swarm, cell, cable):
    def after_an_absence(seconds):
        swarm.tiles.tether(cell.id, False)
        swarm.wait(seconds)
        swarm.tiles.tether(cell.id)
        cable.messages.clear()
        return cable.until(lambda: cable.heard(Status), 0.02)[0]

    cell.control(turn=1, drop=[0, 2, 0, 0])
    cell.sense(buttons=[1])
    cable.ask(*commands.load(LISTENER.data))
    held = after_an_absence(2.9)
    assert (held.paused, held.controls.turn, held.senses_forced) == (True, 1, True)
    cable.status()
    freed = after_an_absence(3.1)
    assert (freed.paused, freed.controls, freed.senses_forced) == (False, Controls(), False)
    assert (freed.update in (5, 6), freed.dropped) == (True, 0)
    assert cable.result(commands.commit(LISTENER.id, store=False, paused=True)) == "out_of_order"


def test_a_reboot_is_the_last_command_that_a_cell_serves(swarm, cell, cable):
    if not swarm.rig.virtual:
        pytest.skip("a real cell's last replies may go down with its USB port")
    boot = cell.status.boot
    cable.write(commands.REBOOT.encode(1) + commands.INFO.encode(2))
    cable.until(lambda: cell.status.boot != boot)
    assert cable.heard(Reply) == [(1, Result.DONE, 0, b"")]
