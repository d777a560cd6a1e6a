"""A cell says who it is and how it is, and starts again when asked."""

import re

import pytest

from tests_hil.probes import COUNTER


def test_a_cell_names_itself_and_its_firmware(cell):
    assert re.fullmatch("[0-9A-F]{16}", cell.id)
    assert len(set(cell.id)) > 1, "that is a placeholder"
    assert cell.firmware.name == "cellbench-cell"
    assert re.match(r"\d+\.\d+", cell.firmware.version)
    assert cell.firmware.build_id


@pytest.mark.cells("grid:2x1", program=None)
def test_cells_without_a_program_know_their_neighbours(swarm):
    left, right = swarm.cells
    assert left.id != right.id
    assert list(left.neighbours.values()) == [right.id]
    assert list(right.neighbours.values()) == [left.id]
    assert (left.status.program_id, len(left.state)) == (0, 0)


@pytest.mark.cells(program=COUNTER)
@pytest.mark.cells(needs_cables=1)  # The relay passes fewer statuses on.
def test_a_paused_cell_sends_its_status_four_times_a_second(swarm, cell):
    times_us = []

    def heard_three():
        if cell.status.time_us not in times_us:
            times_us.append(cell.status.time_us)
        return len(times_us) == 3

    swarm.pause()
    swarm.wait_for(heard_three, timeout=2)
    assert cell.update == 0
    # A busy host may look away for a whole status, so only the phase is certain.
    gap_ms = (times_us[2] - times_us[1]) / 1000
    assert min(abs(gap_ms - 250), abs(gap_ms - 500)) < 10


@pytest.mark.cells(program=COUNTER)
def test_a_reboot_keeps_the_identity_and_forgets_what_was_in_ram(swarm, cell):
    swarm.set_seed(77)
    before, firmware = cell.status, cell.firmware
    cell.reboot()
    after = cell.status
    assert (after.chip_id, cell.firmware) == (before.chip_id, firmware)
    assert after.reset_cause.name == "REQUESTED"
    assert (after.program_id, after.stored_id) == (before.stored_id, before.stored_id)
    assert (after.seed, after.paused) == (0, False)
    assert after.epoch != before.epoch
