"""`cellbench emulate`, as a process with real pseudo-terminals."""

import contextlib
import json
import os
import select
import signal
import subprocess
import sys
import time

import pytest

from bench import Swarm
from bench.cli.main import run
from bench.protocol import Controls, Report, Status, commands, messages
from bench.protocol.framing import Deframer

PATIENCE_S = 60


@contextlib.contextmanager
def emulating(*arguments):
    command = [sys.executable, "-m", "bench", "emulate", *arguments]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def opened(path):
    """The port as it comes: nothing is configured, and nothing flushed."""
    with open(os.open(path, os.O_RDWR | os.O_NOCTTY), "r+b", buffering=0) as port:  # noqa: PTH123
        yield port


def read(port, kind=Status, deframer=None):
    """The messages of one kind, as they come."""
    deframer, deadline = deframer or Deframer(), time.monotonic() + PATIENCE_S
    code = {Status: messages.STATUS, Report: messages.REPORT}[kind]
    while select.select([port], [], [], max(0, deadline - time.monotonic()))[0]:
        yield from (kind.parse(m) for m in deframer.feed(port.read(65536)) if m[0] == code)
        assert time.monotonic() < deadline, "the awaited message never came"
    raise AssertionError("the port fell silent")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["blob:3"], "no such layout"), (["disc:1", "--program", "nope"], "no such program")],
)
def test_bad_arguments_get_one_line(arguments, words, capsys):
    assert run(["emulate", *arguments]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), words in err) == ("", 1, True)


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "side"), [(signal.SIGINT, 1), (signal.SIGTERM, 18)])
def test_each_port_is_its_cell_and_a_signal_ends_it_cleanly(stop, side):
    with emulating(f"grid:{side}x{side}", "--seed", "5", "--json") as process:
        cells = json.loads(process.stdout.readline())["cells"]
        assert len({cell["port"] for cell in cells}) == side * side
        for cell in (cells[0], cells[-1]):
            with opened(cell["port"]) as port:
                assert messages.format_id(next(read(port)).chip_id) == cell["id"]
        process.send_signal(stop)
        assert process.wait(PATIENCE_S) == 0
        assert process.stderr.read().count("\n") == 1
    with Swarm.emulate("grid:1x1", seed=5) as swarm:
        assert swarm.cells[0].id == cells[0]["id"]


@pytest.mark.slow
def test_cells_keep_real_time_and_catch_up_after_a_stall():
    with emulating("grid:1x1") as process, opened(process.stdout.readline().strip()) as port:
        reports = read(port, Report)
        first, started_s = next(reports), time.monotonic()
        process.send_signal(signal.SIGSTOP)
        time.sleep(1)
        process.send_signal(signal.SIGCONT)
        for count, report in enumerate(reports, 1):
            lag_s = time.monotonic() - started_s - (report.time_us - first.time_us) / 1e6
            assert report.update == first.update + count
            if count > 75 and lag_s < 0.1:
                break
        assert lag_s > -0.75


@pytest.mark.slow
def test_a_host_that_never_reads_holds_up_nobody_and_the_next_starts_afresh():
    with emulating("grid:2x1") as process:
        paths = [process.stdout.readline().strip() for _ in range(2)]
        with opened(paths[1]) as watched:
            statuses = read(watched)

            def wait_for_cell_time(seconds):
                end_us = next(statuses).time_us + seconds * 1e6
                next(status for status in statuses if status.time_us > end_us)

            with opened(paths[0]) as stuck:
                stuck.write(commands.control(Controls(turn=1)).encode(1))
                stuck.write(commands.read(0).encode(2) * 300)  # Asks for 300 KB.
                wait_for_cell_time(0.5)
            wait_for_cell_time(0.5)
        deframer = Deframer()
        with opened(paths[0]) as port:
            assert next(read(port, Status, deframer)).dropped > 0
        assert deframer.broken == 0


@pytest.mark.slow
def test_a_hosts_last_command_arrives_though_the_emulator_was_kept_waiting():
    with emulating("grid:1x1") as process:
        path = process.stdout.readline().strip()
        with opened(path) as port:
            next(read(port))
            process.send_signal(signal.SIGSTOP)
            os.waitpid(process.pid, os.WUNTRACED)
            port.write(commands.pause(True).encode(0))
        process.send_signal(signal.SIGCONT)
        time.sleep(0.3)  # The cell must see this host leave.
        with opened(path) as port:
            assert next(read(port)).paused
