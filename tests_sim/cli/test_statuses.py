"""Status 1 is for findings and failed jobs alone, and no option is ignored."""

import shlex
import subprocess
import sys

import pytest

from bench import Swarm
from bench.cli.main import run
from tests_sim.serving import served

CHECK = "check --emulate grid:2x1 --seconds 1"
FLASH = "flash --emulate grid:3x1 --yes"
NO_HOME = """
import os, pwd
for name in [n for n in os.environ if n.startswith(("HOME", "XDG_", "CELLBENCH_DATA"))]:
    del os.environ[name]
pwd.getpwuid = {}.__getitem__
"""
NO_THREADS = """
import threading
def refuse(self): raise RuntimeError("can't start new thread")
threading.Thread.start = refuse
"""
THREAD_DIES = """
import threading, bench.cli.program as command
names = command.shipped_names
def shipped_names():
    thread = threading.Thread(target=lambda: 1 / 0)
    thread.start()
    thread.join()
    return names()
command.shipped_names = shipped_names
"""


def address_limit(mib):
    return f"import resource; resource.setrlimit(resource.RLIMIT_AS, ({mib} << 20,) * 2)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("machine", "line", "status", "words"),
    [
        (address_limit(2000), CHECK, 0, "PASS"),
        (address_limit(120), CHECK, 2, "needs at least 256"),
        (address_limit(500), "check --emulate grid:44x44 --seconds 1", 2, "ulimit -v"),
        (NO_HOME, CHECK, 0, "PASS"),
        (NO_HOME, f"{CHECK} --fault noise", 1, "FAIL"),
        (NO_HOME, f"{FLASH} --program selftest", 0, "3 done"),
        (NO_HOME, "fleet list", 2, "no home folder; set CELLBENCH_DATA_DIR"),
        (NO_HOME, "doctor --json", None, "no home folder"),
        (NO_HOME, "bringup --emulate grid:1x1 --skip clock", 0, "SKIP  flash"),
        (NO_THREADS, "list --port {port}", 2, "cannot start a thread"),
        ("import sys; sys.modules['wasmtime'] = None", CHECK, 2, "wasmtime"),
        ("import sys; sys.stdin = None", "bringup --emulate grid:1x1 --skip clock", 0, "PASS"),
        (THREAD_DIES, "program list", 70, "ZeroDivisionError"),
    ],
    ids=lambda value: "" if "import" in str(value) else None,
)
def test_a_lack_is_named_or_done_without(machine, line, status, words, tmp_path):
    script = f"{machine}\nfrom bench.cli.main import main\nmain()"
    command = [sys.executable, "-c", script, *line.format(port=tmp_path / "port").split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert words in done.stdout + done.stderr
    assert status in (done.returncode, None)
    assert ("Traceback" in done.stderr) == (status == 70)


@pytest.mark.parametrize("command", ["check", "fleet blink 0,0"])
def test_a_port_that_cannot_be_opened_is_no_finding(command, tmp_path, capsys):
    assert run([*command.split(), "--port", str(tmp_path / "none")]) == 3
    assert "cannot open the port" in capsys.readouterr().err


@pytest.mark.slow
def test_cells_that_somebody_holds_are_no_finding():
    with served("grid:1x1", 1) as (port,), Swarm.connect([port]):
        command = [sys.executable, "-m", "bench", "fleet", "blink", "0,0", "--port", port]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, "is leased by" in done.stderr) == (3, True)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        *(
            (f"{FLASH} --program digits --fault {kind}", "this run writes none")
            for kind in ("worn", "dead", "unplug", "deaf")
        ),
        (f"{FLASH} --cell 1-1 --fault worn:{{last}}", "which this run leaves out"),
        (f"{FLASH} --fault foreign:{{last}} --fault worn:{{last}}", "writes no firmware"),
        *(
            (f"{command} --seed 3 --port none", "--seed has nothing to seed")
            for command in ("check", "list", "bringup", "fleet blink 1", "flash --program digits")
        ),
        ("monitor --replay none --seed 3", "--replay goes with no"),
        *(
            (f"{command} --overwrite", "--overwrite has no file to replace")
            for command in (CHECK, "replay none", "fleet export", "web", "bringup --port none")
        ),
        ("evaluate digits --steps 10,20 --change-every 20", "would change no shape"),
    ],
)
def test_an_option_that_cannot_take_effect_is_refused(line, words, capsys):
    with Swarm.emulate("grid:3x1") as swarm:
        last = swarm.addresses()[-1]
    assert run(shlex.split(line.format(last=last))) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(3))
def test_a_rehearsed_fault_falls_on_a_board_that_is_named(seed):
    assert run([*FLASH.split(), "--seed", str(seed), "--cell", "1-2", "--fault", "worn"]) == 1
