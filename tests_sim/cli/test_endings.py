"""Every command, with every way of ending: its status is true, its result survives, its cells are
free, and its terminal is as it was. The cells are emulated, behind pseudo-terminals.

CI gives each command one ending, and `check` and the monitor all of them. The rest is `full`.
"""

import os
import select
import shlex
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, suppress

import pytest

from bench import Swarm, secret
from bench.protocol import Controls
from tests_sim.cli import commands
from tests_sim.cli.commands import JOBS
from tests_sim.serving import served
from tests_sim.tui.terminal import in_terminal

STOPS = {"Ctrl-C": 130, "SIGTERM": 143, "SIGHUP": 129, "closed terminal": 129}
ENDINGS = [*STOPS, "closed pipe", "crash", "SIGKILL"]
# What a program turns on in a terminal, and what turns it off again.
MODES = {b"\x1b[?25l": b"\x1b[?25h", b"\x1b[?1049h": b"\x1b[?1049l", b"\x1b[?1003h": b"\x1b[?1003l"}


def cases():
    for number, (name, job) in enumerate(JOBS.items()):
        for ending in ENDINGS:
            in_ci = name in ("check", "monitor") or ending == ENDINGS[number % len(STOPS)]
            mark = getattr(pytest.mark, job.tier if in_ci else "full")
            yield pytest.param(name, ending, marks=mark, id=f"{name}, {ending}")


@pytest.fixture(scope="module")
def ports():
    with served("grid:2x1", 2) as ports:
        yield ports


@pytest.fixture(scope="module")
def lab():
    command = [sys.executable, "-m", "bench", "server", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


@pytest.fixture
def arguments_of(request, ports, tmp_path_factory):
    secret.find_or_make()

    class Values:
        def __getitem__(self, key):
            return {
                "port": lambda: f"--port {ports[0]}",
                "ports": lambda: " ".join(f"--port {port}" for port in ports),
                "recording": lambda: shlex.quote(str(commands.RECORDING)),
                "capture": lambda: commands.write_capture(tmp_path_factory.mktemp("in")),
                "model": lambda: commands.write_model(tmp_path_factory.mktemp("in")),
                "key": secret.own_path,
                "lab": lambda: request.getfixturevalue("lab"),
                "unique": lambda: uuid.uuid4().hex,
            }[key]()

    return lambda name: shlex.split(f"{name} {JOBS[name].arguments.format_map(Values())}")


def test_every_command_has_a_job():
    assert set(commands.all_commands()) == set(JOBS)


@pytest.mark.parametrize(("name", "ending"), list(cases()))
def test_a_command_ends_in_order(name, ending, arguments_of, ports, tmp_path):
    job = JOBS[name]
    status, shown, restored = strike(job, arguments_of(name), ending, tmp_path)

    assert status == expected_status(name, job, ending), shown
    assert ("Traceback" in shown) == (ending == "crash"), shown
    assert "Exception ignored" not in shown
    if ending != "SIGKILL":
        assert restored
        assert not list(tmp_path.glob(".*")), "a half-written file is left"
    if ending in STOPS and ending != "closed terminal":
        assert job.says in shown
    if job.leaves and (name, ending) != ("bringup", "SIGKILL"):  # It writes its report last.
        assert [path.stat().st_size > 0 for path in tmp_path.glob(job.leaves)] == [True]
    if "{port" in job.arguments:
        with Swarm.connect(ports) as swarm:
            left = [(cell.status.paused, cell.status.controls) for cell in swarm.cells]
            swarm.heal()
            swarm.tap("")
            swarm.resume()
        assert ending == "SIGKILL" or left == [(False, Controls())] * 2


def expected_status(name, job, ending):
    if ending == "closed pipe":
        return 2 if name == "monitor" else 141 if job.prints else 0
    if ending in STOPS:
        return 0 if job.serves else STOPS[ending]
    return {"crash": 70, "SIGKILL": -signal.SIGKILL}[ending]


def strike(job, arguments, ending, folder):
    """The exit status, all that the terminal showed, and whether it is as it was."""
    with ExitStack() as stack:
        ours, theirs = map(stack.enter_context, socket.socketpair())
        options = {"cwd": folder, "pass_fds": [theirs.fileno()]}
        if ending == "closed pipe":
            reading, writing = os.pipe()
            os.close(reading)
            stack.callback(os.close, writing)
            options |= {"stdout": writing, "stderr": writing}
        command = [sys.executable, commands.STRUCK, str(theirs.fileno()), *job.moment, *arguments]
        terminal = stack.enter_context(in_terminal(command, (200, 50), **options))
        theirs.close()
        deadline_s = time.monotonic() + 120
        while not select.select([ours], [], [], 0.02)[0]:
            terminal.drain(0)
            assert time.monotonic() < deadline_s, "the moment never came"
        if ours.recv(1):
            end(terminal, job, ending)
            with suppress(BrokenPipeError):
                ours.sendall(b"!" if ending == "crash" else b".")
        else:
            assert ending == "closed pipe", (
                terminal.output.decode()
            )  # The monitor needs a terminal.
        status, output = terminal.wait(), bytes(terminal.output)
        restored = ending == "closed terminal" or (
            terminal.modes == terminal.modes_before
            and all(output.rfind(on) <= output.rfind(off) for on, off in MODES.items())
        )
        return status, output.decode(errors="replace"), restored


def end(terminal, job, ending):
    if ending == "closed terminal":
        terminal.close()
    elif ending == "closed pipe":
        if job.serves and not job.prints:  # It has no reason to end.
            terminal.process.terminate()
    elif ending != "crash":
        terminal.process.send_signal(signal.Signals[ending.replace("Ctrl-C", "SIGINT")])
