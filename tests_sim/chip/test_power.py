"""Resets, the watchdog, flash, the accelerometer and the buttons."""

import pytest

from bench import Program, Swarm
from bench.layout import Port
from bench.protocol import ResetCause
from tests_sim.chip.chips import BUTTON_PINS, LED_PIN, POWER_HOLD_PIN, TX_PINS
from tests_sim.chip.waveforms import led_pictures

pytestmark = pytest.mark.chip

SLOTS = (0x1B0000, 0x1D1000)
SLOT_BYTES = 33 * 4096


def after_restart(swarm, cause_it):
    """The cell's first status after a restart."""
    boot = swarm.cells[0].status.boot
    cause_it()
    swarm.wait_for(lambda: swarm.cells and swarm.cells[0].status.boot != boot, timeout=3)
    return swarm.cells[0].status


def test_a_stored_program_survives_a_reboot_a_power_cut_and_a_firmware_update(chip, lone, image):
    stored = Program.load("selftest")
    lone.load(stored, store=True)
    lone.load("firefly")

    for restart, cause in (
        (lone.cells[0].reboot, ResetCause.REQUESTED),
        (lambda: chip.power_cycle(0), ResetCause.POWER_ON),
        (lambda: chip.power_cycle(0, image), ResetCause.POWER_ON),
    ):
        status = after_restart(lone, restart)
        assert (status.reset_cause, status.program_id) == (cause, stored.id)
        lone.wait_for(lambda: lone.cells[0].update > 3, timeout=1)
    assert lone.cells[0].read_program() == stored


def test_programs_go_to_the_two_slots_and_nowhere_else(chip, lone):
    before = chip.flash(0, 0, 0x400000)
    programs = Program.load("selftest"), Program.load("firefly")
    for program in programs:
        lone.load(program, store=True)

    after = chip.flash(0, 0, 0x400000)
    for slot, program in zip(SLOTS, programs, strict=True):
        assert after[slot + 4096 :].startswith(program.data)
    end = SLOTS[1] + SLOT_BYTES
    assert (after[: SLOTS[0]], after[end:]) == (before[: SLOTS[0]], before[end:])


def test_no_link_word_is_lost_while_flash_is_written(pair):
    pair.join(0, Port.E, 1, Port.W)
    with Swarm.connect(pair.ports) as swarm:
        writer = swarm.cell(pair.ids[0])
        swarm.load("selftest")
        swarm.run(0.1)
        before = writer.status.ports[Port.E]
        swarm.load("selftest", store=True, cells=[writer])
        swarm.wait(0.3)
        after = writer.status.ports[Port.E]
    assert after.good > before.good + 10
    assert (after.bad, after.missed) == (before.bad, before.missed)


def test_the_watchdog_restarts_a_hung_cell_and_the_third_time_leaves_the_program_out(chip, lone):
    program = Program.load("selftest")
    lone.load(program, store=True)

    statuses = [after_restart(lone, lambda: chip.hang(0)) for _ in range(3)]

    assert [status.reset_cause for status in statuses] == [ResetCause.WATCHDOG] * 3
    assert [status.safe_mode for status in statuses] == [False, False, True]
    assert [status.program_id for status in statuses] == [program.id, program.id, 0]
    status = after_restart(lone, lone.cells[0].reboot)
    assert (status.safe_mode, status.program_id) == (False, program.id)


def test_a_flipped_cell_powers_off_and_starts_again_when_turned_back(chip, lone):
    lone.load("selftest")
    lone.run(0.1)
    cell = lone.cells[0]
    assert chip.look(0)["outputs"][POWER_HOLD_PIN] == 1
    chip.probe(0, LED_PIN)

    chip.tilt(0, 0, 0, -1)
    lone.wait(1)

    assert cell.status.powering_off
    seen = chip.look(0)
    assert (seen["outputs"][POWER_HOLD_PIN], seen["usb"]) == (0, None)
    assert [seen["outputs"][pin] for pin in TX_PINS] == [None] * 4
    assert led_pictures(chip.edges(0, LED_PIN))[-1] == bytes(75)
    chip.sleep(1.2)  # Longer than the watchdog waits.
    assert chip.look(0)["boots"] == 1

    chip.tilt(0, 0, 0, 1)
    lone.wait_for(lambda: lone.cells and not lone.cells[0].status.powering_off, timeout=1)
    assert lone.cells[0].status.reset_cause == ResetCause.POWER_ON


@pytest.mark.parametrize(
    "sensor",
    [{"acceleration": [0.95, 0, -0.3]}, {"acceleration": [0, 0, -1], "fitted": False}],
    ids=["on its edge", "no sensor"],
)
def test_a_cell_on_its_edge_or_without_a_sensor_stays_on(chip, lone, sensor):
    chip.set_sensor(0, **sensor)
    lone.load("selftest")
    lone.run(1)
    assert lone.cells[0].update >= 49
    assert lone.findings == []


def test_a_tile_that_holds_its_own_supply_keeps_it_through_every_kind_of_reset(chip, lone):
    chip.set(0, latchesSupply=True)
    after_restart(lone, lone.cells[0].reboot)
    after_restart(lone, lambda: chip.hang(0))
    assert chip.look(0)["glitching_resets"] == 0
    chip.usb_request(0, 0x21, 1, 0, 2)  # To the boot loader.
    chip.wait_for(lambda: chip.look(0)["in_boot_loader"], timeout_s=0.5)
    assert POWER_HOLD_PIN in chip.look(0)["isolated"]
    assert not chip.look(0)["unpowered"]


def test_the_processor_sleeps_while_it_has_nothing_to_do(chip, lone):
    lone.wait(0.3)
    lone.load("firefly")
    lone.run(0.3)
    assert chip.look(0)["awake_share"] < 0.05


def test_each_button_sets_its_bit(chip, lone):
    assert lone.cells[0].status.buttons == 0
    for bit, pin in enumerate(BUTTON_PINS):
        chip.drive(0, pin, 0)
        lone.wait_for(lambda bit=bit: lone.cells[0].status.buttons == 1 << bit, timeout=0.5)
        chip.drive(0, pin, None)
