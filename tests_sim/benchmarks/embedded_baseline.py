"""What `ports` compares with. It is run by pytest, with pytest-embedded-serial's own `dut`."""

import os
import statistics
import time
from pathlib import Path

from bench.protocol import commands

START, END = b"<start>", b"<end>"


def report(value):
    Path(os.environ["BASELINE_RESULT"]).write_text(str(value))


def test_reading(dut):
    """Seconds to read a stream to its end, without decoding it."""
    started = time.perf_counter()
    dut.serial.proc.write(START)
    dut.expect_exact(END, timeout=120)
    report(time.perf_counter() - started)


def test_round_trip(dut):
    """Seconds from a command to an emulated cell until its reply, which names the build."""
    times = []
    for tag in range(40):
        started = time.perf_counter()
        dut.serial.proc.write(commands.INFO.encode(tag))
        dut.expect_exact(b"emulated", timeout=10)
        times.append(time.perf_counter() - started)
    report(statistics.median(times))
