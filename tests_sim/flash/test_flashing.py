"""Whole runs on emulated boards, through their failures."""

from dataclasses import replace
from importlib.metadata import version

import pytest

from bench import fleet
from bench.boot import Progress, Survey
from bench.errors import InputError, LeaseError
from bench.flash import Flasher, Image, Order, Stage, emulated_image, verify
from bench.protocol import Signal, commands
from bench.rigs.emulator.boot import Trouble
from tests_sim.flash.table import FIREFLY, NEW, PAPER, Table

SLOW = pytest.mark.slow


def test_old_and_blank_cells_are_flashed_and_keep_their_programs_and_a_second_run_skips_them():
    table = Table(None, "blank")
    assert table.flash() == ["done", "done"]
    assert table.running() == [("2.0", "firefly"), ("2.0", None)]
    assert table.flash() == ["current", "current"]
    assert table.flash(force=True) == ["done", "done"]
    entry = fleet.Inventory().entry(table.ids[0])
    assert (entry.version, entry.build_id, entry.program) == ("2.0", "beef", "firefly")
    assert [attempt.ok for attempt in fleet.Inventory().history(table.ids[0])] == [True, True]


def test_a_program_alone_is_stored_with_no_reboot_and_the_swarm_keeps_its_cells():
    table = Table(None, None)
    cells = table.swarm.attach(table.ids)
    boots = [cell.status.boot for cell in cells]
    assert table.flash(None, program=PAPER) == ["done", "done"]
    assert [(cell.status.boot, cell.present, cell.paused) for cell in cells] == [
        (boot, True, False) for boot in boots
    ]
    assert table.flash(None, program=PAPER) == ["current", "current"]
    assert [program for _, program in table.running()] == ["firefly-paper"] * 2


def test_one_canary_is_verified_before_the_rest_are_written_together():
    table = Table(None, None, None)
    table.flash()
    stages = [(row.number, row.stage) for row in table.updates]
    assert stages.index((0, Stage.DONE)) < stages.index((1, Stage.WRITING))
    assert stages.index((2, Stage.WRITING)) < stages.index((1, Stage.STARTING))
    fractions = [r.fraction for r in table.updates if (r.number, r.stage) == (0, Stage.WRITING)]
    assert fractions == sorted(fractions)
    assert len(set(fractions)) > 3


def test_an_image_that_does_not_come_back_costs_only_the_canary():
    table = Table("dead", None, None)
    assert table.flash() == ["failed"] * 3
    assert "--probe" in table.rows[0].detail
    assert "not written" in table.rows[1].detail
    table.swarm.wait(2)
    assert len(table.loader.survey().boards) == 2
    assert table.rig.addresses() == table.ids[1:]
    before = version("cellbench")
    assert [found and found[0] for found in table.running()] == [None, before, before]


@SLOW
def test_a_board_that_failed_as_the_canary_is_not_the_next_runs_canary():
    table = Table("blank", None)
    table.loader.afflict(table.ids[0], Trouble.DEAD)
    assert table.flash() == ["failed", "failed"]
    table.loader.afflict(table.ids[0], Trouble.BLANK)
    table.swarm.wait(2)
    assert table.flash() == ["failed", "done"]


@SLOW
def test_an_image_that_loads_fully_and_does_not_boot_is_a_failure(monkeypatch):
    damaged = b"\0" + NEW.sealed(2, for_trial=False)[1:]
    monkeypatch.setattr(Image, "sealed", lambda *_, **__: damaged)
    table = Table("blank")
    assert table.flash() == ["failed"]
    assert "does not boot" in table.rows[0].detail


def test_a_cell_that_comes_back_on_another_build_is_a_failure(monkeypatch):
    sealed = NEW.sealed(2, for_trial=False)
    monkeypatch.setattr(Image, "sealed", lambda *_, **__: sealed)
    table = Table(None)
    assert table.flash(replace(NEW, build_id="f00d")) == ["failed"]
    assert "runs 2.0 beef, not 2.0 f00d" in table.rows[0].detail


def test_failures_stop_no_other_cell_and_a_second_run_completes_them():
    table = Table("unplug", "deaf", "worn", None, "dead")
    assert table.flash() == ["failed", "failed", "failed", "done", "failed"]
    for row, words in zip(
        table.rows, ["cable", "ignores", "not hold", "", "come back"], strict=True
    ):
        assert words in row.detail
    for cell_id in table.ids:
        table.loader.mend(cell_id)
    table.swarm.wait(2)
    assert table.flash() == ["done", "done", "done", "current", "done"]
    assert table.running() == [("2.0", "firefly")] * 5


def test_a_passing_fault_is_tried_again_in_the_same_run():
    table = Table("worn")

    def mend(row):
        if "trying again" in row.detail:
            table.loader.mend(row.id)

    assert table.flash(on_update=mend) == ["done"]


@SLOW
def test_a_stalled_boot_loader_meets_a_deadline_and_is_cancelled(monkeypatch):
    monkeypatch.setattr("bench.flash.tray.STALL_S", 1.0)
    table, cancelled = Table(None), []
    table.loader.progress, table.loader.cancel = lambda _: Progress(), cancelled.append
    assert table.flash() == ["failed"]
    assert "stalled" in table.rows[0].detail
    assert len(cancelled) == 3


@SLOW
def test_a_wedged_cell_holds_up_no_other_and_new_firmware_revives_it():
    table = Table(None, None)
    table.rig.world.advance(100_000)
    table.rig.world.inject("freeze", 0)
    assert table.flash(None, program=PAPER) == ["failed", "done"]
    assert table.flash() == ["done", "done"]


def test_a_cell_that_somebody_else_holds_is_left_alone():
    table = Table(None)

    def refuse(*_):
        raise LeaseError("held by pytest (process 7)")

    table.rig.acquire = refuse
    assert table.flash() == ["failed"]
    assert "process 7" in table.rows[0].detail
    assert table.rig.addresses() == table.ids


@SLOW
def test_repeated_failures_quarantine_a_board_until_it_is_named_and_succeeds():
    table = Table("worn")
    for _ in range(3):
        table.flash()
    table.loader.mend(table.ids[0])
    assert table.flash() == ["failed"]
    assert "quarantined" in table.rows[0].detail
    fleet.Inventory().set_name(table.ids[0], "Ada")
    assert table.flash(cells=["ada"]) == ["done"]
    assert not fleet.Inventory().entry(table.ids[0]).quarantined


def test_a_missing_tool_is_not_held_against_the_board():
    table = Table(None)
    table.loader.progress = lambda _: Progress(done=True, error="no picotool", lasting=True)
    assert table.flash() == ["failed"]
    assert fleet.Inventory().entry(table.ids[0]).failures == 0


@pytest.mark.parametrize("part", ["state", "leds"])
def test_a_cell_that_disagrees_with_the_reference_fails_on_every_run(monkeypatch, part):
    run_update = verify.run_update

    def off_by_one_bit(*arguments, **options):
        outcome = run_update(*arguments, **options)
        wrong = getattr(outcome, part).copy(order="C")
        wrong.view("u1")[-1, 0] ^= 1
        return replace(outcome, **{part: wrong})

    monkeypatch.setattr(verify, "run_update", off_by_one_bit)
    table = Table(None)
    assert table.flash() + table.flash() == ["failed", "failed"]
    assert "self-test" in table.rows[0].detail


def test_a_program_that_does_not_reach_the_flash_is_a_failure(monkeypatch):
    commit = commands.commit
    monkeypatch.setattr(
        commands, "commit", lambda n, store, paused: commit(n, store=False, paused=paused)
    )
    table = Table(None)
    assert table.flash(None, program=PAPER) == ["failed"]
    assert "does not hold firefly-paper" in table.rows[0].detail


@SLOW
def test_the_production_line_takes_each_new_board_once_and_shows_the_verdict(monkeypatch):
    table, signals = Table("blank", "foreign", "deaf"), []
    signal = commands.signal
    monkeypatch.setattr(commands, "signal", lambda *what: signals.append(what) or signal(*what))
    for number, cell_id in enumerate(table.ids):
        table.loader.replug(cell_id, after_s=1 + 4 * number)
    with Flasher(table.swarm, Order(NEW, FIREFLY, production=True)) as flasher:
        assert flasher.plan() == []
        rows = flasher.watch(stop=lambda: table.swarm.now > 25)
    assert [row.stage for row in rows] == ["done", "skipped", "failed"]
    assert signals == [(Signal.PASS, 0), (Signal.FAIL, 0)]


def test_the_production_line_does_not_take_a_board_that_it_sent_back_for_a_new_one(data_folder):
    data_folder.mkdir()
    (data_folder / "inventory.sqlite-journal").symlink_to(data_folder / "no/such/place")
    table = Table(None)
    with Flasher(table.swarm, Order(NEW, production=True)) as flasher:
        flasher.plan()
        rows = flasher.watch(stop=lambda: table.swarm.now > 6)
    assert [row.stage for row in rows] == ["failed"]
    assert "cannot use the inventory" in rows[0].detail


def test_a_port_that_no_boot_loader_knows_takes_programs_by_id_but_no_firmware():
    table = Table(None, None)
    table.loader.survey = lambda: Survey(())
    assert table.flash(None, program=PAPER, cells=[table.ids[1][-5:]]) == ["done"]
    assert table.rows[0].id == table.ids[1]
    assert table.flash() == ["failed", "failed"]


def test_the_stand_in_image_never_reaches_real_cells():
    with pytest.raises(InputError, match="holds no code"):
        Table(None).flash(emulated_image())
