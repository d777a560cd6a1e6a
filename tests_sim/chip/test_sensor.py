"""The accelerometer's driver, on a bus that misbehaves."""

import pytest

from bench import Builder
from bench.protocol import SensorState

pytestmark = pytest.mark.chip


def reads(swarm, acceleration):
    swarm.wait_for(lambda: swarm.cells[0].status.acceleration == acceleration, timeout=1)


@pytest.mark.parametrize("address", [0x18, 0x19], ids=hex)
def test_all_three_axes_are_read_at_either_address(chip, lone, address):
    chip.set_sensor(0, address=address, acceleration=[0.25, -0.5, 0.75])
    reads(lone, (0.25, -0.5, 0.75))


def test_a_sensor_that_holds_sda_is_clocked_free_and_one_that_will_not_let_go_is_reported(
    chip, lone
):
    reads(lone, (0, 0, 1))
    chip.set_sensor(0, heldClocks=10**6, acceleration=[0, 0.5, 1])
    lone.wait_for(lambda: lone.cells[0].status.sensor is SensorState.FAILING, timeout=1)
    chip.set_sensor(0, heldClocks=9)
    reads(lone, (0, 0.5, 1))


def test_a_sensor_that_has_lost_its_set_up_gets_it_again(chip, lone):
    reads(lone, (0, 0, 1))
    chip.brown_out_sensor(0)
    chip.tilt(0, 0.5, 0, 1)
    reads(lone, (0.5, 0, 1))


def test_a_sensor_that_is_face_down_from_the_start_leaves_the_cell_on_usb(chip, lone):
    chip.tilt(0, 0, 0, -1)
    lone.cells[0].reboot()
    lone.wait(1)
    status = lone.cells[0].status
    assert (status.never_upright, status.powering_off) == (True, False)
    assert chip.look(0)["usb"]


def test_neither_a_failing_sensor_nor_a_jolt_wakes_a_cell_that_is_off(chip, lone):
    reads(lone, (0, 0, 1))
    chip.tilt(0, 0, 0, -1)
    chip.wait_for(lambda: not chip.look(0)["usb"])
    chip.set_sensor(0, refusals=1)
    chip.sleep(0.3)
    chip.set_sensor(0, fitted=False)
    chip.sleep(0.3)
    chip.set_sensor(0, fitted=True, jolts=2)
    chip.sleep(0.5)
    assert chip.look(0)["boots"] == 1
    chip.tilt(0, 0, 0, 1)
    chip.wait_for(lambda: chip.look(0)["boots"] == 2, timeout_s=0.5)


def test_a_pressed_pin_and_a_tilted_sensor_reach_a_program_whose_updates_are_checked(chip, lone):
    b = Builder("senses", initial=[0.0] * 5, period_ms=20)
    b.next_state(b.concatenate([b.buttons[:2], b.acceleration]))
    lone.load(b.build())
    cell = lone.cells[0]
    lone.wait_for(lambda: cell.state.tolist() == [0, 0, 0, 0, 1], timeout=1)

    chip.press(0, 1)
    chip.tilt(0, 0.25, -0.5, 0.75)
    lone.wait_for(lambda: cell.state.tolist() == [0, 1, 0.25, -0.5, 0.75], timeout=1)
    lone.pause()

    assert lone.findings == []
    assert lone.totals.checked == lone.totals.updates > 0
