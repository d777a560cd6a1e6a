"""No encoding of the console, and no state of its streams, ends a command in a traceback."""

import io
import json
import os
import subprocess
import sys

import pytest

from bench.cli import stdio
from bench.cli.main import COMMANDS, run

CELL = "E66038B713123456"
CELLBENCH = [sys.executable, "-m", "bench"]


@pytest.fixture
def printed(monkeypatch, tmp_path):
    """Runs a command line with output in some encoding, and returns what it printed."""
    monkeypatch.setenv("CELLBENCH_DATA_DIR", str(tmp_path))

    def run_in(encoding, *arguments, status=0):
        with monkeypatch.context() as patch:
            stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
            patch.setattr(sys, "stdout", stream)
            patch.setattr(sys, "stderr", stream)
            stdio.prepare()
            assert run(list(arguments)) == status
        return stream.buffer.getvalue().decode(encoding)

    return run_in


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_printed_in_an_old_code_page_with_nothing_spelled_out(printed, command):
    output = printed("cp437", command, "--help")
    assert "Usage" in output
    assert "\\u" not in output


def test_our_own_signs_get_plain_stand_ins(printed):
    assert "..." in printed("cp932", "list", "--emulate", "grid:1x1")
    assert "(1x2 by 2x75)" in printed("ascii", "program", "show", "firefly")


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("utf-8", "Łódź"), ("cp1250", "Łódź"), ("cp1252", r"\u0141ód\u017a")],
)
def test_a_name_is_shown_as_it_is_or_spelled_out_and_is_whole_in_json(printed, encoding, shown):
    assert shown in printed(encoding, "fleet", "name", CELL, "Łódź")
    assert shown in printed(encoding, "fleet", "list")
    assert json.loads(printed(encoding, "fleet", "list", "--json"))["cells"][0]["name"] == "Łódź"


@pytest.mark.parametrize(
    "arguments",
    [
        ["fleet", "name", CELL, "caf\udce9"],
        ["fleet", "history", "caf\udce9"],
        ["check", "--emulate", "caf\udce9"],
        ["replay", "caf\udce9"],
        ["caf\udce9"],
    ],
)
def test_an_argument_in_another_encoding_is_refused_in_a_line(printed, arguments):
    assert printed("utf-8", *arguments, status=2).startswith("cellbench: ")


@pytest.mark.slow
@pytest.mark.parametrize("closed", [">&-", "2>&-", "<&- >&- 2>&-"])
def test_a_closed_stream_leaves_the_verdict_in_the_status(closed):
    check = ["check", "--emulate", "grid:2x1", "--seconds", "0.5"]
    done = subprocess.run(
        ["sh", "-c", f'"$@" {closed}', "sh", *CELLBENCH, *check], capture_output=True
    )
    assert (done.returncode, b"Traceback" in done.stderr) == (0, False)


@pytest.mark.slow
def test_an_error_that_nobody_reads_keeps_its_status():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*CELLBENCH, "replay", "missing.mcap"], stderr=writing)
    os.close(writing)
    assert done.returncode == 2


@pytest.mark.slow
def test_the_installed_command_prepares_its_streams():
    environment = os.environ | {"PYTHONIOENCODING": "latin-1"}
    done = subprocess.run([*CELLBENCH, "train", "--help"], env=environment, capture_output=True)
    assert (done.returncode, b"A,B,..." in done.stdout) == (0, True)
