"""A cell says who it is and how it is, and starts again when asked."""

import re

import pytest

from tests_hil.probes import COUNTER
from tests_hil.sharing import shared

pytestmark = pytest.mark.cells("grid:1x1", program=None)
swarm = shared(COUNTER)


def test_a_cell_names_itself_and_its_firmware(cell):
    assert re.fullmatch("[0-9A-F]{16}", cell.id)
    assert len(set(cell.id)) > 1, "that is a placeholder"
    assert cell.firmware.name == "cellbench-cell"
    assert re.match(r"\d+\.\d+", cell.firmware.version)
    assert cell.firmware.build_id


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


def test_each_boot_starts_its_epochs_somewhere_else(cell):
    epochs = set()
    for _ in range(2):
        cell.reboot()
        epochs.add(cell.status.epoch)
    assert len(epochs) == 2
