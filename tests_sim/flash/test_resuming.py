"""A run that is interrupted or killed is finished by the next."""

import os
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from bench import fleet
from bench.boot import Action
from bench.flash import Stage
from tests_sim.flash.table import NEW, PAPER, Table

SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    "stop_at", [6, *(pytest.param(n, marks=SLOW) for n in (2, 3, 4, 5, 7, 8, 9, 10))]
)
def test_a_run_that_is_cut_short_anywhere_is_finished_by_the_next(stop_at):
    table = Table(None)

    def interrupt(row):
        table.updates.append(row)
        if len(table.updates) == stop_at:
            assert not row.stage.final
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        table.flash(on_update=interrupt)
    table.loader.replug(table.ids[0], after_s=1)
    table.swarm.wait(2)
    assert table.flash() == ["done"]
    assert table.running() == [("2.0", "firefly")]


def test_the_board_is_noted_and_leased_whenever_it_is_written():
    table = Table("blank")
    start, writes = table.loader.start, []

    def spy(request):
        if request.action == Action.WRITE:
            writes.append(
                (fleet.Inventory().entry(request.chip_id).unfinished, set(table.rig._leased))
            )
        return start(request)

    table.loader.start = spy
    table.flash()
    assert writes == [(True, set(table.ids))] * 3
    assert not table.rig._leased


def flash_until_killed(stage, dump, board):
    """For a process of its own. The emulated board dies with it, so its flash is saved."""
    table = Table(board or None)

    def kill(row):
        if row.stage == stage and (row.fraction > 0.4 or row.stage is not Stage.WRITING):
            Path(dump).write_bytes(table.loader.flash(row.id))
            os.kill(os.getpid(), signal.SIGKILL)

    table.flash(program=PAPER, on_update=kill)


@SLOW
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize(
    ("stage", "board", "plan"),
    [
        ("writing", "blank", "half-written"),
        ("writing", "", f"{version('cellbench')} emulated"),
        ("loading", "", "2.0 beef"),
    ],
)
def test_a_killed_run_is_finished_by_the_next(tmp_path, stage, board, plan):
    script = (
        "import sys, tests_sim.flash.test_resuming as here; here.flash_until_killed(*sys.argv[1:])"
    )
    command = [sys.executable, "-c", script, stage, tmp_path / "flash", board]
    killed = subprocess.run(command, cwd=Path(__file__).parents[2], timeout=120)
    assert killed.returncode == -signal.SIGKILL

    table = Table("blank")
    table.hold((tmp_path / "flash").read_bytes())
    assert table.flash(program=PAPER) == ["done"]
    assert next(row for row in table.updates if row.stage is Stage.PLANNED).detail.startswith(plan)
    assert table.running() == [("2.0", "firefly-paper")]
    assert not fleet.Inventory().entry(table.ids[0]).unfinished


@pytest.mark.parametrize("stage", [Stage.REBOOTING, Stage.WRITING, Stage.TESTING, Stage.LOADING])
def test_after_an_interruption_a_board_with_whole_firmware_runs_its_program_again(stage):
    table = Table(None, None)
    firmware = NEW if stage in (Stage.REBOOTING, Stage.WRITING) else None

    def interrupt(row):
        if row.stage is stage:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        table.flash(firmware, program=PAPER, on_update=interrupt)
    table.swarm.wait(3)
    table.loader.survey()
    cells = table.swarm.attach(table.rig.addresses())
    whole = 1 if stage is Stage.WRITING else 2  # The other one is the canary, half written.
    assert [(c.program.name, c.status.paused) for c in cells] == [("firefly", False)] * whole
