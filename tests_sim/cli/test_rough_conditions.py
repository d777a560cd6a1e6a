"""A full disk, a closed pipe and Ctrl-C, on the installed commands."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from bench.record import replay
from tests_sim.serial.ports import until

pytestmark = pytest.mark.slow

CELLBENCH = [sys.executable, "-m", "bench"]
RECORDING = str(Path(__file__).parents[2] / "fixtures/recordings/version-1.mcap")
PRINTING = [
    ["--help"],
    ["list", "--emulate", "grid:2x1"],
    ["check", "--emulate", "grid:2x1", "--seconds", "0.5"],
    ["check", "--emulate", "grid:2x1", "--seconds", "0.5", "--json"],
    ["replay", RECORDING],
    ["flash", "--emulate", "grid:1x1", "--program", "selftest", "--yes"],
    ["fleet", "export"],
    ["program", "show", "firefly"],
    ["evaluate", "digits", "--dataset", "digits", "--steps", "5", "--json"],
    ["emulate", "grid:1x1"],
    ["doctor"],
]


def run(arguments, stdout=subprocess.DEVNULL):
    done = subprocess.run(
        [*CELLBENCH, *arguments], stdout=stdout, stderr=subprocess.PIPE, text=True, timeout=120
    )
    assert "Traceback" not in done.stderr
    assert "Exception ignored" not in done.stderr
    return done


def name(arguments):
    return " ".join(word for word in arguments if word != RECORDING)


@pytest.mark.parametrize("arguments", PRINTING, ids=name)
def test_a_closed_pipe_ends_quietly_with_141(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    try:
        assert run(arguments, writing).returncode == 141
    finally:
        os.close(writing)


@pytest.mark.parametrize("arguments", PRINTING, ids=name)
def test_a_full_disk_under_stdout_is_a_clear_line(arguments):
    with Path("/dev/full").open("w") as full:
        done = run(arguments, full)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].endswith("No space left on device")


def test_ctrl_c_ends_a_check_with_130_and_a_whole_recording(tmp_path):
    path = tmp_path / "run.mcap"
    command = [*CELLBENCH, "check", "--emulate", "grid:2x2", "--seconds", "1e6", "--record", path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            until(lambda: path.exists() and path.stat().st_size > 100_000, 60)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1] == "cellbench: interrupted\n"
        finally:
            process.kill()
    assert process.returncode == 130
    again = replay(path)
    assert again.complete
    assert again.checker.findings == []
