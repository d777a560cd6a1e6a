"""The serial rig on pseudo-terminals, against pytest-embedded-serial. Needs the `bench` extra."""

import importlib.util
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from bench import Swarm
from bench.events import Received
from bench.layout import Layout
from bench.protocol import commands
from bench.rigs.emulator import EmulatedRig
from bench.rigs.serial import SerialRig
from tests_sim.benchmarks import embedded_baseline
from tests_sim.benchmarks.checking import paper_sized
from tests_sim.benchmarks.embedded_baseline import END, START
from tests_sim.benchmarks.result import Result
from tests_sim.lab.labs import CELLBENCH, Process
from tests_sim.serial.ports import FarEnd

CELL_SECONDS = 200
LEAD_BYTES = 4 << 20  # How far the producer may get ahead of the checker.
BASELINE_BYTES = 300_000
PATIENCE_S = 120


def baseline(test, port):
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "result")
        options = ["--embedded-services=serial", f"--port={port}", f"--root-logdir={folder}"]
        target = f"{embedded_baseline.__file__}::{test}"
        finished = subprocess.run(
            [sys.executable, "-m", "pytest", "-p", "pytest_embedded", target, *options],
            env={**os.environ, "BASELINE_RESULT": str(result)},
            capture_output=True,
        )
        assert finished.returncode == 0, finished.stdout[-2000:]
        return float(result.read_text())


def generate(program):
    """What 64 emulated cells say, as (cell number, bytes) in order; and how many updates it is."""
    rig = EmulatedRig(Layout.parse("grid:8x8"), program=program)
    numbers = {address: number for number, address in enumerate(rig.addresses())}
    rig.acquire(list(numbers))
    events = rig.poll(CELL_SECONDS)
    chunks = [(numbers[e.address], e.data) for e in events if isinstance(e, Received)]
    return chunks, len(numbers) * (CELL_SECONDS * 1000 // program.period_ms)


@contextmanager
def producer(count, chunks):
    """Ports that another process fills as fast as they are used up, once one hears START."""
    used = multiprocessing.RawValue("q")

    def produce():
        ends[0].read_until(lambda data: START in data)
        written = 0
        for number, data in chunks:
            while written - used.value > LEAD_BYTES:
                time.sleep(0.001)
            written += len(data)
            while data:
                data = data[os.write(ends[number].descriptor, data) :]

    with ExitStack() as stack:
        ends = [stack.enter_context(closing(FarEnd())) for _ in range(count)]
        process = multiprocessing.get_context("fork").Process(target=produce)
        process.start()
        stack.callback(process.kill)
        yield [end.path for end in ends], used


def throughput():
    program = paper_sized()
    chunks, nominal = generate(program)
    size = sum(len(data) for _, data in chunks)
    with producer(64, chunks) as (paths, used), Swarm(SerialRig(paths)) as swarm:
        swarm.session.add_program(program)
        swarm.rig.acquire(paths)
        started = time.perf_counter()
        swarm.rig.send(paths[0], START)
        while used.value < size and time.perf_counter() - started < PATIENCE_S:
            events = swarm.rig.poll(1.0)
            swarm.session.feed(events)
            used.value += sum(len(event.data) for event in events if isinstance(event, Received))
        totals = swarm.totals
        took_s = time.perf_counter() - started
        swarm.finish()  # Or closing would call the roll, which canned bytes cannot answer.
    assert totals.updates > 0.99 * nominal
    rate = used.value / took_s

    stream = b"".join(data for number, data in chunks if number == 0)[:BASELINE_BYTES]
    with producer(1, [(0, stream + END)]) as (paths, _):
        theirs = len(stream) / baseline("test_reading", paths[0])

    detail = f"{totals.checked:,} emulated updates, {size / 1e6:.0f} MB, in {took_s:.1f} s"
    yield Result("decoded and checked from 64 ports", rate / 1e6, "MB/s", detail, at_least=5)
    detail = f"it reads {theirs / 1000:.0f} kB/s from one port, undecoded"
    yield Result("against pytest-embedded-serial", rate / theirs, "×", detail, at_least=50)
    missed = totals.updates - totals.checked + len(swarm.findings)
    detail = f"of {totals.updates:,}; {size - used.value:,} bytes did not arrive"
    yield Result("unchecked updates and findings", missed, "", detail, at_most=0)


def round_trip():
    with closing(Process([*CELLBENCH, "emulate", "grid:1x1"], {})) as emulator:
        port = emulator.wait_for("Serving").output.split()[0]
        times = []
        with Swarm.connect([port]) as swarm:
            view = swarm.cells[0].view
            for _ in range(1000):
                started = time.perf_counter()
                swarm.session.ask(view, commands.INFO)
                times.append(time.perf_counter() - started)
        ours, theirs = statistics.median(times), baseline("test_round_trip", port)
    detail = f"median {ours * 1000:.2f} ms against {theirs * 1000:.0f} ms, to an emulated cell"
    yield Result(
        "round trip against pytest-embedded-serial", theirs / ours, "×", detail, at_least=20
    )


def run():
    if not importlib.util.find_spec("pytest_embedded_serial"):
        sys.exit("this benchmark needs its baseline: pip install -e '.[bench]'")
    return [*round_trip(), *throughput()]
