"""The buttons and the accelerometer, as the core reads and reports them."""

from bench.protocol import Ability, SensorState, commands
from tests_hil.wire.probe import Probe, frame


def test_a_status_tells_the_sensor_and_no_crash():
    probe = Probe()
    probe.world.tilt(probe.index, 0.25, -0.5, 0.75)
    status = probe.status()
    assert Ability.SENSE in status.abilities
    assert (status.sensor, status.acceleration) == (SensorState.READING, (0.25, -0.5, 0.75))
    assert status.crash is None


def test_a_sensor_that_never_read_upright_does_not_switch_the_cell_off():
    probe = Probe()
    probe.world.tilt(probe.index, 0, 0, -1)
    probe.power_cycle()
    probe.wait(1000)
    assert probe.status().never_upright

    probe.world.tilt(probe.index, 0, 0, 1)
    probe.wait(100)
    probe.world.tilt(probe.index, 0, 0, -1)
    probe.wait(600)
    assert probe.seen[-1].powering_off


def test_forced_buttons_lapse_with_the_heartbeat():
    probe = Probe()
    probe.world.press(probe.index, 0b1)
    probe.ask(commands.sense([1, 7], None))
    assert probe.status().buttons == 0b1000_0010
    probe.wait(3100)
    assert probe.status().buttons == 0b1


def test_a_line_that_stays_garbled_goes_on_counting():
    probe = Probe()
    for _ in range(10):
        peer = probe.hear([0x12345678] * 200, ms=100)
    assert (peer.good, peer.bad) == (0, 10)
    assert probe.hear(frame()).good == 1
