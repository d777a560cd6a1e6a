"""The exports and the GIF: what ten times the duration costs in time and in memory."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests_sim.benchmarks.result import Result

SECONDS = (20, 200)


def cellbench(*arguments):
    """Run a command as a user does. Returns its CPU seconds and its peak MB."""
    command = [sys.executable, "-m", "bench", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def scaling(folder, kind):
    (short_s, short_mb), (long_s, long_mb) = (
        cellbench("replay", folder / f"{seconds}.mcap", f"--{kind}", folder / "out", "--overwrite")
        for seconds in SECONDS
    )
    detail = f"{long_s:.1f} s against {short_s:.1f} s of CPU time"
    yield Result(f"--{kind}: time for ten times as long", long_s / short_s, "×", detail, at_most=12)
    detail = f"{long_mb:.0f} MB against {short_mb:.0f} MB"
    yield Result(f"--{kind}: memory for the same", long_mb / short_mb, "×", detail, at_most=1.1)


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for seconds in SECONDS:
            cells = ["--emulate", "disc:3", "--program", "firefly"]
            cellbench("check", *cells, "--seconds", seconds, "--record", folder / f"{seconds}.mcap")
        return [r for kind in ("npz", "csv", "gif", "viewer") for r in scaling(folder, kind)]
