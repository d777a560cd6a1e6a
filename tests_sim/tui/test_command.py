"""The `cellbench` command itself: what it refuses, and how it runs in a real terminal."""

import signal
import sys
from pathlib import Path

import pytest

from bench.cli import monitor
from bench.cli.main import run
from bench.record import replay
from bench.swarm import connect
from tests_sim.tui.terminal import in_terminal

CELLBENCH = str(Path(sys.executable).with_name("cellbench"))
LEAVES_THE_SCREEN = b"\x1b[?1049l"


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ([], "cellbench check"),
        (["--port", "my port", "--relay"], "cellbench check --port 'my port' --relay`"),
        (["--replay", "run.mcap"], "cellbench replay run.mcap"),
        (["--replay", "my run.mcap"], "cellbench replay 'my run.mcap'"),
        (["--replay", "run.mcap", "--emulate", "disc:1"], "--replay goes with no"),
    ],
)
def test_without_a_terminal_it_says_what_to_run(capsys, arguments, advice):
    assert run(arguments) == 2
    assert advice in capsys.readouterr().err


def test_without_hardware_it_opens_on_an_emulated_digit_and_says_so(monkeypatch):
    opened = []
    monkeypatch.setattr(monitor, "_require_terminal", lambda *_: None)
    monkeypatch.setattr("bench.tui.app.run", lambda *arguments: opened.extend(arguments))
    empty = type("Empty", (), {"addresses": list, "close": list, "boards": ()})()
    empty.boot_loader, empty.survey = empty, lambda: empty
    monkeypatch.setattr(connect, "open_rig", lambda *_, **__: empty)
    assert run([]) == 0
    live, greeting = opened
    assert (live.kind, live.swarm.rig.program.name) == ("emulated", "digits")
    assert "emulated" in greeting


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["q", "\x03", signal.SIGTERM, signal.SIGHUP])
def test_in_a_terminal_it_runs_and_however_it_ends_the_recording_is_whole(tmp_path, ending):
    with in_terminal([CELLBENCH, "--emulate", "digit:1"], cwd=tmp_path) as terminal:
        terminal.expect("EMULATED")
        terminal.expect("5 of 5 say 1")
        terminal.send("r")
        terminal.expect("The file to write")
        terminal.send("\r")
        terminal.expect("● REC")
        terminal.drain(0.5)
        terminal.send(ending) if isinstance(ending, str) else terminal.process.send_signal(ending)
        assert terminal.wait() == 0
        assert LEAVES_THE_SCREEN in terminal.output
    (path,) = tmp_path.glob("swarm-*.mcap")
    assert replay(path).complete


@pytest.mark.slow
def test_a_bad_recording_is_one_line_and_the_screen_is_left_alone(tmp_path):
    (tmp_path / "junk").write_text("junk")
    with in_terminal([CELLBENCH, "--replay", "junk"], cwd=tmp_path) as terminal:
        assert terminal.wait() == 2
        assert terminal.output == b"cellbench: junk: not a recording: it is no MCAP file\r\n"


@pytest.mark.slow
def test_a_byte_that_is_not_utf_8_is_no_reason_to_end():
    with in_terminal([CELLBENCH, "--emulate", "grid:2x1"]) as terminal:
        terminal.expect("EMULATED")
        terminal.send("ö".encode("latin-1"))
        terminal.send("r")
        terminal.expect("The file to write")
        terminal.send("\x03")
        assert terminal.wait() == 0
        assert b"Traceback" not in terminal.output


@pytest.mark.slow
def test_it_ends_with_its_terminal_though_no_signal_comes(tmp_path):
    with in_terminal([CELLBENCH, "--emulate", "grid:2x1"], cwd=tmp_path) as terminal:
        terminal.expect("firefly")
        terminal.send("r")
        terminal.expect("The file to write")
        terminal.send("\r")
        terminal.expect("● REC")
        terminal.close()
        assert terminal.wait() == 0
    (path,) = tmp_path.glob("swarm-*.mcap")
    assert replay(path).complete
