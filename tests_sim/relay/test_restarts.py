"""What a restart that was asked for may cost a run through one cable."""

import pytest

from bench import Emulation, Swarm, UndecidedError
from bench.explore.programs import Mixer
from bench.protocol import commands, relay


def test_a_relayed_cell_is_checked_up_to_its_restart_and_so_are_its_neighbours():
    with Swarm.emulate(">v<v^", program=Mixer(32, 20).program, cables=1) as swarm:
        swarm.wait(0.4)
        swarm.cell("2,0").reboot()
        swarm.wait(2)
    assert swarm.totals.checked == swarm.totals.updates > 500


@pytest.mark.parametrize("is_copy", [True, False])
def test_a_copy_of_our_request_does_nothing_and_another_request_is_a_finding(is_copy):
    with Swarm.emulate("^^^^", program="firefly", cables=1) as swarm:
        swarm.wait(0.5)
        cell = swarm.cell("3,0")
        command = commands.end_boot(cell.status.boot) if is_copy else commands.REBOOT
        cell.reboot()
        boot = cell.status.boot
        [forward] = relay.forward([relay.pack_down(relay.address_of(int(cell.id, 16)), command, 0)])
        swarm.rig.world.write(0, forward.encode(0))
        swarm.wait(10)
        assert (cell.status.boot == boot) == is_copy
    blamed = [finding.cell for finding in swarm.findings if "somebody else" in finding.message]
    assert blamed == [cell.id] * (not is_copy)


def test_what_the_relay_loses_after_a_brief_restart_is_held_against_the_run():
    swarm = Swarm.emulate(">v<v^", program=Mixer(32, 20).program, cables=1)
    swarm.wait(0.4)
    swarm.send(swarm.cell("2,0").view, commands.REBOOT)  # With its last states untold.
    swarm.wait(6)
    with pytest.raises(UndecidedError, match="could be checked"):
        swarm.close()


@pytest.mark.parametrize("away_s", [0.5, 2, 4, 12])
def test_a_gateway_whose_usb_port_is_slow_to_come_back_still_passes(away_s):
    with Swarm.emulate("^^^^", program="firefly", cables=1) as swarm:
        swarm.wait(0.5)
        gateway = swarm.cells[0]
        swarm.send(gateway.view, commands.REBOOT)
        swarm.wait(0.02)
        Emulation(swarm).inject(gateway.id, "unplug")
        swarm.wait(away_s)
        with swarm.rig.unannounced():
            swarm.tiles.tether(gateway.id)
        swarm.wait(1)
    assert swarm.verdict == "pass"
    assert len(swarm.cells) == 4
