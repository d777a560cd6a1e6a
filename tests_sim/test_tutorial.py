"""The tutorial works from top to bottom, and prints what it says it does."""

import os
import pty
import re
import select
import shlex
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

PAGE = Path(__file__).parents[1] / "docs/tutorial.md"
INSTALL = "python3 run.py cellbench --version\n. .venv/bin/activate\n"
PATIENCE_S = 60


def watch_and_quit(command):
    """Open the monitor on a terminal, wait until it shows a healthy cell, and press q."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (40, 110))
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as monitor:
        try:
            screen, deadline_s = b"", time.monotonic() + PATIENCE_S
            while monitor.poll() is None and time.monotonic() < deadline_s:
                if select.select([ours], [], [], 0.1)[0]:
                    screen += os.read(ours, 1 << 16)
                if "✓".encode() in screen:
                    os.write(ours, b"q")
            assert (monitor.poll(), "✓".encode() in screen) == (0, True), screen[-2000:]
        finally:
            monitor.kill()
            os.close(ours)
            os.close(theirs)


def run(command):
    if command[0] == "cellbench" and command[1].startswith("--"):
        return watch_and_quit(command)
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == ("--fault" in command), done.stdout + done.stderr
    return " ".join(done.stdout.split())


def test_a_reader_can_follow_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, *rest = re.findall(r"^```(\w+)\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)
    assert first == ("sh", INSTALL)  # The default tier starts with run.py. This is its second line:
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    printed = ""
    for language, text in rest:
        if language == "python":
            Path(text.split()[1]).write_text(text, "utf-8")
        elif language == "sh":
            for line in text.splitlines():
                printed = run(shlex.split(line))
        else:
            for line in text.splitlines():
                assert " ".join(line.split()) in printed

    Path("fire.py").write_text(Path("fire.py").read_text().replace("0.98", "1.0"))
    run(["python", "fire.py"])
    assert "2 failed" in subprocess.run(["pytest"], capture_output=True, text=True).stdout
