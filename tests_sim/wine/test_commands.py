"""The commands and the plugin on emulated cells, in Windows Python."""

import json
import os
import shutil
from pathlib import Path

import pytest

from bench.cli.main import run
from bench.record import replay

pytestmark = pytest.mark.wine

ROOT = Path(__file__).parents[2]
CELL = "E66038B713123456"
IMPORT_ALL = """
import bench, importlib, pkgutil
for module in pkgutil.walk_packages(bench.__path__, "bench.", onerror=lambda name: None):
    try:
        module.name.endswith("__main__") or importlib.import_module(module.name)
    except bench.InputError:
        print(module.name, 'extra')
    except ModuleNotFoundError as error:
        print(module.name, error.name)
"""


def test_a_check_gives_the_report_of_linux_and_a_recording_that_both_replay(windows, capsys):
    check = ["check", "--emulate", "disc:3", "--program", "firefly", "--seconds", "10", "--json"]
    there = json.loads(windows.cellbench(*check, "--record", "Łódź.mcap"))
    assert run(check) == 0
    here = json.loads(capsys.readouterr().out)
    assert there["checked"] == here["checked"] > 14_000
    assert (there["cells"], there["findings"]) == (here["cells"], [])
    assert replay("Łódź.mcap").complete
    assert "PASS" in windows.cellbench("replay", "Łódź.mcap", "--csv", "run.csv")
    assert Path("run.csv").read_bytes().count(b"\n") == 1 + here["checked"]


def test_a_fault_is_found_in_a_layout_that_powershell_wrote(windows):
    Path("pair.txt").write_text("##\r\n", "utf-16")
    output = windows.cellbench("check", "--emulate", "pair.txt", "--fault", "noise", status=1)
    assert "FAIL: 1 finding" in output


def test_a_tray_is_flashed(windows):
    flash = ["flash", "--emulate", "grid:2x2", "--fault", "blank"]
    assert "4 done" in windows.cellbench(*flash, "--yes")


def test_a_name_outside_the_code_page_is_stored_whole_and_spelled_out_in_a_pipe(windows):
    windows.cellbench("fleet", "name", CELL, "Łódź")
    assert r"\u0141ód\u017a" in windows.cellbench("fleet", "list")
    assert json.loads(windows.cellbench("fleet", "list", "--json"))["cells"][0]["name"] == "Łódź"


def test_a_closed_pipe_ends_quietly_with_141(windows):
    reading, writing = os.pipe()
    os.close(reading)
    with windows.start("-m", "bench", "program", "show", "firefly", stdout=writing) as process:
        os.close(writing)
        assert (process.communicate(timeout=120)[1], process.returncode) == ("", 141)


def test_what_is_missing_is_said_in_words(windows):
    assert "libusb is missing" in windows.cellbench("doctor")
    assert "no cells on USB" in windows.cellbench("check", status=3)
    assert "no pseudo-terminals" in windows.cellbench("emulate", "grid:1x1", status=2)


def test_only_the_modules_for_terminals_need_unix(windows):
    lacking = dict(line.split() for line in windows.python("-c", IMPORT_ALL).splitlines())
    unix = {"fcntl", "termios", "resource", "tty", "pty", "pwd", "grp"}
    assert {module for module, needed in lacking.items() if needed in unix} == {
        "bench.rigs.emulator.terminals",
        "bench.rigs.serial.terminal",
    }


def test_the_acceptance_suite_passes_on_emulated_cells(windows):
    for folder in ("tests_hil", "tests_sim/program"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("__pycache__"))
    assert " passed" in windows.python("-m", "pytest", "-q", "tests_hil")


def test_a_finding_fails_a_test_and_leaves_a_recording(windows):
    Path("test_mine.py").write_text(
        "import pytest\n"
        "@pytest.mark.cells('grid:2x1', program='firefly')\n"
        "@pytest.mark.parametrize('name', ['a:b*?'])\n"
        "def test_it(swarm, name):\n"
        "    swarm.inject('noise'); swarm.run(3)\n"
    )
    assert "1 failed" in windows.python("-m", "pytest", "-q", status=1)
    (recording,) = Path().rglob("*.mcap")
    assert [finding.kind for finding in replay(recording).checker.findings] == ["link"]
