"""New firmware through one cable, and back again, on emulated cells."""

import json

import pytest

from bench import fleet
from bench.boot.contents import CELL_FIRMWARE, Identity
from bench.boot.stand_in import stand_in
from bench.cli.main import run
from bench.errors import InputError
from bench.explore.programs import mixer
from bench.flash import Flasher, Order, Stage, flash, verify
from bench.flash.image import parse_image
from bench.layout import Layout
from bench.protocol.seal import DEFAULT_PINS, PARTITION_TABLE, SLOT_BYTES
from bench.rigs.emulator import EmulatedRig
from bench.rigs.emulator.boot import Trouble
from bench.rigs.emulator.world import USED_FLASH_BYTES, Flaw, Quirk
from bench.swarm import Swarm
from tests_hil.wire.owner import KEY_AT, key_sector
from tests_sim.flash.samples import binary
from tests_sim.flash.table import FIREFLY, Table

SLOW = mixer(1, 500)
TWO, THREE = (parse_image(binary(build_id=name, size=2048)) for name in ("two", "three"))
OTHER_PINS = DEFAULT_PINS.replace("L-", "-L")
OTHER_BOARD = parse_image(stand_in(Identity(CELL_FIRMWARE, "2.0", "other", OTHER_PINS), 2048))


@pytest.fixture
def history(monkeypatch):
    """Emulated cells leave one too."""
    monkeypatch.setattr(fleet, "IN_MEMORY", None)


class Row:
    """Three cells. Each run is a new process's."""

    def __init__(self, cables=1, program=SLOW):
        self.rig = EmulatedRig(Layout.parse("grid:3x1"), 0, program, cables=cables)
        self.ids, self.loader, self.runs = list(self.rig.poses()), self.rig.boot_loader, 0

    def flash(self, firmware=None, on_update=None, **options):
        self.runs += 1
        with Swarm(self.rig, relay=True, judged=False) as swarm:
            rows = flash(swarm, firmware=firmware, on_update=on_update, **options)
        self.rows = sorted(rows, key=lambda row: self.ids.index(row.id))
        return [row.stage.value for row in self.rows]

    def builds(self):
        """As the cells tell them after a power cut."""
        for cell_id in self.ids:
            self.rig.power(cell_id, False)
            self.rig.power(cell_id, True)
        with Swarm(self.rig, relay=True, judged=False).start() as swarm:
            assert all(cell.status.program_id == cell.status.stored_id != 0 for cell in swarm.cells)
            return [swarm.cell(cell_id).firmware.build_id for cell_id in self.ids]

    def flashes(self):
        return [self.rig.world.read_flash(index, 0, USED_FLASH_BYTES) for index in range(3)]


def once(stage, cell_id, action):
    todo = [action]
    return lambda row: todo and (row.stage, row.id) == (stage, cell_id) and todo.pop()()


def test_two_builds_go_out_and_the_last_is_rolled_back(history):
    row, seen = Row(), []
    assert row.flash(TWO, seen.append) == ["done"] * 3
    assert not any(tile.paused for tile in row.rig.world.truth().values())
    assert row.flash(TWO) == ["current"] * 3
    assert row.flash(THREE, program=FIREFLY) == ["done"] * 3
    assert [each.build_id for each in row.rows] == row.builds() == ["three"] * 3
    assert row.flash(rollback=True) == ["done"] * 3
    assert [each.build_id for each in row.rows] == row.builds() == ["two"] * 3
    assert row.flash(rollback=True) == ["failed"] * 3
    assert "no earlier image" in row.rows[0].detail

    attempts = fleet.Inventory().history(row.ids[2])
    assert [(a.ok, a.build_id) for a in attempts] == [(True, "two"), (True, "three"), (True, "two")]
    steps = [(each.id, each.stage) for each in seen]
    assert steps.index((row.ids[2], Stage.TESTING)) < steps.index((row.ids[1], Stage.WRITING))


@pytest.mark.parametrize(
    ("flaw", "says"),
    [(Flaw.WRONG, "fails the self-test"), (Flaw.HANGS, "hung or crashed"), (Flaw.MUTE, "relay")],
)
def test_a_bad_image_gets_no_further_than_the_leaf(history, flaw, says):
    row = Row()
    for cell_id in row.ids:
        row.loader.plant(cell_id, "two", flaw)
    before = row.flashes()
    assert row.flash(TWO) == ["failed"] * 3
    assert all(says in each.detail for each in row.rows)
    assert [each.build_id for each in row.rows] == row.builds() == ["emulated"] * 3
    assert row.flashes()[:2] == before[:2]
    assert [entry.failures for entry in fleet.Inventory().entries()] == [0] * 3


@pytest.mark.parametrize(("index", "flaw"), [(0, Flaw.MUTE), (1, Flaw.MUTE), (1, Flaw.WRONG)])
def test_nobody_is_confirmed_if_one_cell_fails_after_the_leaf_has_passed(history, index, flaw):
    row = Row()
    row.loader.plant(row.ids[index], "two", flaw)
    assert row.flash(TWO) == ["failed"] * 3
    assert row.builds() == ["emulated"] * 3
    assert fleet.Inventory().entry(row.ids[index]).failures == (flaw is Flaw.WRONG)


def test_nobody_is_confirmed_while_a_cell_that_takes_no_part_is_cut_off():
    row = Row()
    lift = once(Stage.TESTING, row.ids[0], lambda: row.rig.move(row.ids[2], 9, 9))
    assert row.flash(TWO, lift, cells=row.ids[:2]) == ["failed"] * 2
    assert f"stopped at cell {row.ids[2]}: it went missing" in row.rows[0].detail
    row.rig.move(row.ids[2], 2, 0)
    assert row.builds() == ["emulated"] * 3


def test_a_state_that_crosses_a_link_wrongly_stops_the_roll_out(monkeypatch):
    set_state = verify.commands.set_state
    monkeypatch.setattr(verify.commands, "set_state", lambda state: set_state(state[::-1]))
    row = Row()
    assert row.flash(TWO) == ["failed"] * 3
    assert "update on a state from" in row.rows[1].detail


def test_cells_that_cannot_take_the_image_are_named_and_the_others_go_on():
    row = Row()
    row.rig.world.set_quirks(2, Quirk.LOST_HEADER)
    row.loader.overwrite(row.ids[1], KEY_AT, key_sector(bytes(32)))
    assert row.flash(TWO) == ["done", "failed", "failed"]
    assert "another owner" in row.rows[1].detail
    assert "does not hold what is written" in row.rows[2].detail
    assert row.builds() == ["two", "emulated", "emulated"]


def test_an_image_for_another_board_or_too_large_changes_nothing():
    row = Row()
    before = row.flashes()
    assert row.flash(OTHER_BOARD, force=True) == ["failed"] * 3
    assert all("built for another board" in each.detail for each in row.rows)
    with pytest.raises(InputError, match="the relay carries at most 130,856"):
        row.flash(parse_image(binary(size=130_860)))
    assert row.flashes() == before


def test_boards_on_usb_without_slots_go_through_their_boot_loaders():
    row = Row(cables=3)
    row.loader.afflict(row.ids[1], Trouble.BLANK)
    row.loader.overwrite(row.ids[2], 0, binary(build_id="plain"))
    assert row.flash(TWO, program=SLOW) == ["done"] * 3
    assert len({each.number for each in row.rows}) == 3
    assert all(any(row.loader.images(cell_id)) for cell_id in row.ids)
    assert row.builds() == ["two"] * 3


@pytest.mark.parametrize("stage", [Stage.SENDING, Stage.TESTING, Stage.CONFIRMING])
def test_a_run_that_is_interrupted_is_finished_by_the_next(stage):
    def interrupt():
        raise KeyboardInterrupt

    row = Row()
    with pytest.raises(KeyboardInterrupt):
        row.flash(TWO, once(stage, row.ids[1], interrupt))
    assert row.flash(TWO) == ["done"] * 3
    assert row.builds() == ["two"] * 3


def test_a_rollback_leaves_a_cell_that_missed_the_last_roll_out_where_it_is():
    row = Row()
    row.flash(TWO)
    row.flash(THREE, cells=row.ids[:2])
    assert row.flash(rollback=True) == ["done", "done", "current"]
    assert row.builds() == ["two"] * 3


def test_a_program_that_fills_the_links_does_not_keep_new_firmware_out():
    row = Row(program=mixer(64, 22))
    assert row.flash(TWO) == ["done"] * 3


def test_a_flash_by_cable_keeps_the_image_before_for_a_rollback():
    table = Table(None)
    assert table.flash(TWO) + table.flash(THREE) == ["done", "done"]
    assert table.flash(None, rollback=True) == ["done"]
    assert table.rows[0].build_id == "two"
    assert table.running() == [("2.0", "firefly")]


def test_a_flash_by_cable_asks_before_it_changes_the_pins():
    table = Table(None)
    assert table.flash(OTHER_BOARD) == ["failed"]
    assert "uses GPIO 16, 17 differently" in table.rows[0].detail
    assert table.flash(OTHER_BOARD, force=True) == ["done"]


def in_bootsel(first_slot):
    """A cell with a newer image in its second slot."""
    table = Table("blank")
    held = PARTITION_TABLE + first_slot.ljust(SLOT_BYTES, b"\xff") + TWO.sealed(7, for_trial=False)
    table.rig.world.write_flash(0, 0, held.ljust(USED_FLASH_BYTES, b"\xff"))
    return table


def test_slots_that_are_laid_out_anew_leave_no_image_that_would_win():
    table = in_bootsel(b"")
    assert table.flash(THREE) == ["done"]
    assert (table.rows[0].build_id, table.rows[0].backup) == ("three", None)


def test_other_firmware_that_was_dropped_into_a_slot_is_left_alone():
    with Flasher(in_bootsel(binary(name="blink")).swarm, Order(THREE)) as flasher:
        (row,) = flasher.plan()
    assert (row.stage, row.detail[:22]) == (Stage.SKIPPED, "other firmware (blink)")


@pytest.mark.parametrize(
    ("options", "status", "builds"),
    [
        ([], 0, ["000000000000"] * 2),
        (["--rollback"], 0, ["emulated"] * 2),
        (["--fault=wrong-image"], 1, ["emulated"] * 2),
        (["--fault=stranger"], 1, ["000000000000", "emulated"]),
        pytest.param(["--fault=hanging-image"], 1, ["emulated"] * 2, marks=pytest.mark.slow),
        pytest.param(["--fault=mute-image"], 1, ["emulated"] * 2, marks=pytest.mark.slow),
    ],
)
def test_the_rehearsal(capsys, data_folder, options, status, builds):
    assert run(["flash", "--emulate=grid:2x1", "--cables=1", "--yes", "--json", *options]) == status
    report = json.loads(capsys.readouterr().out)
    assert [cell["build_id"] for cell in report["cells"]] == builds
    assert 0 < report["seconds"] < 60
    assert not data_folder.exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--cables=1 --watch", "do not go with --relay"),
        ("--rollback --program=firefly", "--rollback goes with no"),
        ("--fault=mute-image", "needs --relay"),
        ("--cables=1 --fault=deaf", "which the relay does not use"),
        ("--rollback --fault=wrong-image", "this run writes none"),
    ],
)
def test_bad_usage_is_named(capsys, options, words):
    assert run(["flash", "--emulate=grid:2x1", "--yes", *options.split()]) == 2
    assert words in capsys.readouterr().err


def test_a_tile_that_is_put_down_during_the_run_is_named_as_left_out():
    row = Row()
    put_down = once(Stage.SENDING, row.ids[0], lambda: row.ids.append(row.rig.add(0, 1)))
    assert row.flash(TWO, put_down) == ["done", "done", "done", "failed"]
    assert "came into reach after the run had begun" in row.rows[3].detail
