"""Which boards a run may write, and how it keeps what they held."""

import random
from dataclasses import replace

import pytest

from bench import fleet
from bench.boot import MAX_TRANSFER_BYTES, Board, Kind
from bench.errors import InputError, NoCellsError
from bench.flash import Flasher, Order, Stage, load_backup
from bench.flash.image import as_image
from bench.rigs.emulator.boot import Trouble
from tests_sim.flash.table import FIREFLY, Table

SLOW = pytest.mark.slow


@pytest.mark.parametrize("running", [False, True])
def test_other_firmware_is_left_alone_even_if_a_flash_of_that_board_was_once_cut_short(running):
    table = Table("foreign", None)
    fleet.Inventory().begin_flash(table.ids[0])
    if running:
        table.loader.replug(table.ids[0])
        table.swarm.wait(1)
    before = table.loader.flash(table.ids[0])
    assert table.flash() == ["skipped", "done"]
    assert table.loader.flash(table.ids[0]) == before


@SLOW
def test_a_half_written_board_that_we_never_noted_is_not_taken_for_ours(data_folder):
    table = Table("blank")  # A cell with two slots would still have its old image.
    table.loader.afflict(table.ids[0], Trouble("unplug"))
    table.flash()
    (data_folder / "inventory.sqlite").unlink()
    table.loader.mend(table.ids[0])
    table.swarm.wait(1)
    with pytest.raises(NoCellsError):
        table.flash()
    assert "unknown contents" in table.updates[-1].detail


@SLOW
def test_a_named_board_is_backed_up_whole_and_can_be_put_back():
    table = Table("foreign")
    before = table.loader.flash(table.ids[0])
    assert table.flash(program=FIREFLY, cells=[table.ids[0][-4:].lower()]) == ["done"]
    backup = load_backup(table.rows[0].backup)
    assert backup.data == before
    with Flasher(table.swarm, Order(backup, cells=("1-1",), restore=True)) as flasher:
        flasher.plan()
        assert flasher.run()[0].detail == "restored blink"
    assert table.loader.flash(table.ids[0]) == before


@SLOW
def test_a_backup_of_a_larger_flash_is_not_wrapped_round_a_smaller_one():
    table = Table(None)
    with Flasher(
        table.swarm, Order(as_image(bytes(8 << 20)), cells=("1-1",), restore=True)
    ) as flasher:
        flasher.plan()
        assert "only 4,194,304 bytes" in flasher.run()[0].detail
    table.swarm.wait(2)
    assert [board.kind for board in table.loader.survey().boards] == [Kind.CELL]


@SLOW
def test_a_backup_that_wraps_round_a_blank_board_is_no_success(monkeypatch):
    monkeypatch.setattr("bench.rigs.emulator.boot.FLASH_BYTES", MAX_TRANSFER_BYTES)
    backup = as_image(random.Random(1).randbytes(2 * MAX_TRANSFER_BYTES))
    table = Table("blank")
    with Flasher(table.swarm, Order(backup, cells=("1-1",), restore=True)) as flasher:
        flasher.plan()
        (row,) = flasher.run()
    assert (row.stage, row.detail) == ("failed", "its flash is smaller than the backup")


@pytest.mark.parametrize("blocked", ["backups", "inventory.sqlite-journal"])
def test_nothing_is_erased_unless_the_backup_and_the_note_are_safe(data_folder, blocked):
    data_folder.mkdir()
    (data_folder / blocked).symlink_to(data_folder / "no/such/place")
    table = Table("foreign")
    before = table.loader.flash(table.ids[0])
    assert table.flash(cells=table.ids) == ["failed"]
    assert str(data_folder) in table.rows[0].detail
    assert table.loader.flash(table.ids[0]) == before


def test_a_probe_is_never_a_target():
    table = Table(None, None)
    table.distort(lambda b: replace(b, kind=Kind.PROBE) if b.location == "1-1" else b)
    assert table.flash() == ["skipped", "done"]
    with pytest.raises(InputError, match="never flashed"):
        table.flash(cells=["1-1"])


def test_a_board_whose_serial_is_garbled_after_the_reboot_is_followed_by_its_location():
    table = Table(None)
    table.follow_locations()
    table.distort(
        lambda b: Board(b.kind, b.location, serial="E6?") if b.kind is Kind.BOOTSEL else b
    )
    assert table.flash() == ["done"]


def test_a_cell_with_a_placeholder_serial_gets_its_id_from_the_boot_rom():
    table = Table(None)
    table.follow_locations()
    table.distort(lambda b: replace(b, chip_id=None) if b.kind is Kind.CELL else b)
    assert table.flash() == ["done"]
    assert (table.updates[0].id, table.rows[0].id) == ("1-1", table.ids[0])


@SLOW
def test_another_board_in_the_same_socket_is_not_written():
    table = Table(None)
    table.follow_locations()
    other = {"chip_id": "E660000000000001", "address": "E660000000000001"}
    table.distort(lambda b: replace(b, **other) if b.kind is Kind.BOOTSEL else b)
    assert table.flash() == ["failed"]
    assert Stage.WRITING not in [row.stage for row in table.updates]
