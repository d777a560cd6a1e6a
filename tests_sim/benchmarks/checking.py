"""The checker and the emulator: replay speed, 1,000 cells, scaling, and start-up."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bench import Builder
from tests_sim.benchmarks.result import Result

CHANNELS, HIDDEN, HEAD, CLASSES = 14, 120, 10, 10
MATMULS = [(3 * CHANNELS, HIDDEN), (HIDDEN, CHANNELS), (HEAD, CLASSES), (CLASSES, 75)]
FIREFLIES = ("--emulate", "disc:3", "--program", "firefly", "--seconds", 120)


def paper_sized(canary=False):
    """A classifier of the paper's shape and size, with random weights, at 20 updates a second.

    With `canary`, the last channel only doubles, so that one cell's state can be made to overflow.
    """
    rng = np.random.default_rng(0)
    w1, w2, head, glyphs = (rng.normal(0, 0.1, shape).astype(np.float32) for shape in MATMULS)
    labels = [str(n) for n in range(CLASSES)]
    b = Builder("paper-sized", initial=[1.0] + [0.0] * 13, period_ms=50, labels=labels)
    seen = b.concatenate([b.own, b.east - b.west, b.south - b.north])
    state = (b.own + ((seen @ w1 + w1[0]).relu() @ w2 + w2[0])).clamp(-2, 2)
    scores = state[:HEAD] @ head
    b.output("scores", scores)
    b.show(scores.softmax() @ abs(glyphs))
    b.next_state(b.concatenate([state[:-1], b.own[-1] * 2]) if canary else state)
    return b.build()


def best_of(times, job):
    def once():
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    return min(once() for _ in range(times))


def check(*arguments):
    return cellbench("check", *arguments)


def cellbench(name, *arguments):
    """Run a command as a user does. Returns seconds, peak MB, and its report."""
    command = [sys.executable, "-m", "bench", name, "--json", *map(str, arguments)]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        report = json.load(process.stdout)
        _, status, usage = os.wait4(process.pid, 0)
    assert (status, report["checked"]) == (0, report["updates"]), report["findings"]
    return time.perf_counter() - start, usage.ru_maxrss / 1024, report


def replay_speed(folder, program):
    """A check and its replay take turns, so that a change in the machine's load strikes both."""
    recording = folder / "run.mcap"
    for what, options in {
        "100 cabled cells": ("--emulate", "grid:10x10", "--program", program, "--seconds", 60),
        "29 cells through one cable": (*FIREFLIES, "--cables", 1),
    }.items():
        rounds = []
        for _ in range(3):
            live_s, _, live = check(*options, "--record", recording, "--overwrite")
            replay_s, _, replayed = cellbench("replay", recording)
            assert replayed["checked"] == live["checked"]
            rounds.append((live_s, replay_s))
        live_s, replay_s = np.median(rounds, axis=0)
        detail = f"{replay_s:.1f} s against {live_s:.1f} s"
        measure = f"replay of {what}, against their check"
        yield Result(measure, replay_s / live_s, "×", detail, at_most=1)


def scaling(folder, program):
    def measure(layout, seconds, *more):
        return check("--emulate", layout, "--program", program, "--seconds", seconds, *more)

    small_s, small_mb, _ = measure("grid:10x10", 30)
    wide_s, wide_mb, report = measure("grid:40x25", 30)
    detail = f"{report['checked']:,} updates in {wide_s:.1f} s, start-up and loading included"
    yield Result("1,000 cells against real time", 30 / wide_s, "×", detail, at_least=1)
    yield Result("1,000 cells, peak memory", wide_mb, "MB", "resident", at_most=1000)
    detail = f"{wide_s:.1f} s against {small_s:.1f} s"
    yield Result("time for ten times the cells", wide_s / small_s, "×", detail, at_most=12)

    long_s, long_mb, _ = measure("grid:10x10", 300)
    detail = f"{long_s:.1f} s against {small_s:.1f} s"
    yield Result("time for ten times the duration", long_s / small_s, "×", detail, at_most=12)
    detail = f"{long_mb:.0f} MB against {small_mb:.0f} MB"
    yield Result("memory for ten times the duration", long_mb / small_mb, "×", detail, at_most=1.1)
    short_mb, long_mb = (
        measure("grid:10x10", seconds, "--record", folder / f"{seconds}.mcap")[1]
        for seconds in (30, 300)
    )
    detail = f"{long_mb:.0f} MB against {short_mb:.0f} MB"
    yield Result("the same, recording", long_mb / short_mb, "×", detail, at_most=1.1)


def timed_check(*arguments):
    """Seconds by the clock, seconds of CPU time, and the report."""
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    took_s, _, report = check(*arguments)
    return took_s, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s, report


def main_job():
    """The three ways take turns, so that a change in the machine's load strikes them alike."""
    ways = ((), ("--tap",), ("--cables", 1))
    rounds = [[timed_check(*FIREFLIES, *way) for way in ways] for _ in range(3)]
    took_s = min(plain[0] for plain, *_ in rounds)
    detail = f"{rounds[0][0][2]['checked']:,} updates in {took_s:.1f} s"
    yield Result("29 cabled cells against real time", 120 / took_s, "×", detail, at_least=12)
    plain_s, tapped_s, relayed_s = np.median([[run[1] for run in runs] for runs in rounds], axis=0)
    for way, cpu_s, at_most in (("with --tap", tapped_s, 2.5), ("through one cable", relayed_s, 2)):
        detail = f"{cpu_s:.2f} s of CPU time against {plain_s:.2f} s"
        yield Result(f"the same {way}, against that", cpu_s / plain_s, "×", detail, at_most=at_most)


def start_up():
    def seconds(*command):
        return best_of(20, lambda: subprocess.run(command, check=True, capture_output=True))

    empty_s = seconds(sys.executable, "-c", "")
    help_s = seconds(Path(sys.executable).with_name("cellbench"), "--help")
    detail = f"{help_s * 1000:.0f} ms against {empty_s * 1000:.0f} ms"
    yield Result("--help against an empty Python", help_s / empty_s, "×", detail, at_most=8)


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        program = folder / "paper-sized.nca"
        paper_sized().save(program)
        return [*main_job(), *start_up(), *scaling(folder, program), *replay_speed(folder, program)]
