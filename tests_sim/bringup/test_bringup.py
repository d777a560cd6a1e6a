"""`cellbench bringup` on emulated cells. tests_sim/chip plants the mistakes of a real board."""

import signal

import pytest

from bench import Program, Swarm
from bench.bringup import STEPS, Outcome, Subject, bring_up, samples, storage
from bench.bringup.absence import explain_absence
from bench.cli.main import run
from bench.devices.usb import Device, Kind
from bench.errors import CellError


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CELLBENCH_DATA_DIR", str(tmp_path / "data"))


def step(swarm, name):
    results = {}
    bring_up(Subject(swarm, swarm.cells[0]), results.__setitem__, skip=set(STEPS) - {name})
    return results[name]


def test_the_command_passes_a_sound_cell_and_writes_one_file(tmp_path, capsys):
    assert run(["bringup", "1,0", "--emulate", "grid:2x1"]) == 0
    [report] = tmp_path.glob("bringup-*.txt")
    lines = report.read_text().splitlines()
    assert sum("hears cell" in line for line in lines) == 1
    assert lines[-1].startswith("PASS: 8 passed; not checked: port-")
    assert lines[-1] in capsys.readouterr().out


def test_a_blank_cell_needs_no_data_folder_for_the_flash_step(tmp_path):
    (tmp_path / "data").touch()
    with Swarm.emulate("grid:1x1") as swarm:
        assert step(swarm, "flash").outcome is Outcome.PASS


def test_a_required_part_that_is_absent_fails(capsys):
    skips = [f"--skip={name}" for name in STEPS if name != "port-N"]
    assert run(["bringup", "--emulate", "grid:1x1", "--require", "port-n", *skips]) == 1
    assert "failed: port-N" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--emulate", "grid:2x1"], "checks one cell"),
        (["--emulate", "grid:2x1", "--cables", "1"], "own cable"),
        (["--relay"], "own cable"),
        (["--emulate", "grid:1x1", "--skip", "sensor", "--require", "sensor"], "both"),
        (["--emulate", "grid:1x1", "--report", __file__], "exists already"),
        (["--emulate", "grid:1x1", "--elf", __file__], "not a whole ELF file"),
    ],
)
def test_bad_input_is_refused(arguments, words, capsys):
    assert run(["bringup", *arguments]) == 2
    assert words in capsys.readouterr().err


def test_a_port_that_is_not_there_still_leaves_a_report(tmp_path):
    assert run(["bringup", "--port", str(tmp_path / "tty"), "--report", "report.txt"]) == 3
    assert "FAIL  usb" in (tmp_path / "report.txt").read_text()


@pytest.mark.parametrize(
    ("devices", "words"),
    [
        ([], "crystal is not 12 MHz"),
        ([Device(Kind.BOOTSEL, "1-2")], "no firmware yet"),
        ([Device(Kind.RP2040, "1-2")], "needs a Pico 2"),
        ([Device(Kind.OTHER, "1-2", problem="no permission")], "no permission"),
    ],
)
def test_what_is_on_usb_explains_a_missing_cell(devices, words):
    assert words in explain_absence(devices).cause


def test_a_drifting_clock_fails():
    with Swarm.emulate("grid:1x1") as swarm:
        swarm.inject("drift")
        assert step(swarm, "clock").outcome is Outcome.FAIL


def test_a_cell_that_is_unplugged_at_a_question_does_not_pass():
    class Clumsy:
        def do(self, instruction):
            swarm.tiles.tether(cell.id, False)
            return False

    results = {}
    with Swarm.emulate("grid:1x1") as swarm:
        cell = swarm.cells[0]
        bring_up(Subject(swarm, cell, Clumsy()), results.__setitem__, skip=STEPS[:6])
    assert results["port-N"].outcome is Outcome.FAIL
    assert results["port-E"].measured == "the cell has gone"


@pytest.mark.parametrize("stored", ["firefly", None])
def test_ctrl_c_while_the_sample_is_in_flash_leaves_the_stored_program(stored, tmp_path):
    with Swarm.emulate("grid:1x1", program=stored) as swarm:
        cell, sample = swarm.cells[0], samples.network()
        before = cell.status.stored_id

        def press_again_and_again():
            if cell.status.stored_id == sample.id:
                signal.raise_signal(signal.SIGINT)

        swarm.session.before_pump = press_again_and_again
        with pytest.raises(KeyboardInterrupt):
            step(swarm, "flash")
        cell.reboot()
        assert (cell.status.stored_id, cell.status.program_id) == (before, before)
    assert list(tmp_path.rglob("*.nca")) == []


def test_the_next_run_restores_a_program_that_could_not_be_put_back(monkeypatch, tmp_path):
    firefly = Program.load("firefly")
    with Swarm.emulate("grid:1x1", program=firefly) as swarm:
        cell, write_and_read = swarm.cells[0], storage._write_and_read

        def pull_the_cable_afterwards(subject):
            write_and_read(subject)
            swarm.tiles.tether(cell.id, False)
            raise CellError("gone")

        with monkeypatch.context() as patch:
            patch.setattr(storage, "_write_and_read", pull_the_cable_afterwards)
            result = step(swarm, "flash")
        [copy] = tmp_path.rglob("*.nca")
        assert f"it is safe in {copy}" in result.measured

        swarm.tiles.tether(cell.id)
        swarm.wait_for(lambda: cell.present)
        assert cell.status.stored_id == samples.network().id
        assert step(swarm, "flash").outcome is Outcome.PASS
        assert (cell.status.stored_id, cell.status.program_id) == (firefly.id, firefly.id)
        assert not copy.exists()
