"""The emulated world alone: CPU time against the cell time that it covers, and its memory."""

import resource
import time

import numpy as np

from bench import Builder, Layout, Program
from bench.rigs.emulator.world import World
from tests_sim.benchmarks.result import Result

CHANNELS, HIDDEN = 14, 120


def network():
    rng = np.random.default_rng(0)
    first, second = (
        rng.normal(0, 0.1, (5 * CHANNELS, HIDDEN)),
        rng.normal(0, 0.1, (HIDDEN, CHANNELS)),
    )
    b = Builder("network", np.ones(CHANNELS), period_ms=50)
    b.next_state((b.own + (b.inputs @ first + 0.1).relu() @ second).clamp(-2, 2))
    return b.build()


def share_of_real_time(layout, program, seconds, at_most):
    world, poses = World(0), Layout.parse(layout).poses()
    for pose in poses:
        index = world.add(pose.x, pose.y, pose.turn)
        world.install(index, program.data)
        world.set_host(index, True)
    start, reported_bytes = time.process_time(), 0
    for _ in range(4 * seconds):
        world.advance(250_000)
        reported_bytes += sum(len(data) for _, data, _ in world.drain())
    cpu_s = time.process_time() - start
    return Result(
        f"{len(poses):,} emulated cells of {program.name}, CPU time over cell time",
        cpu_s / seconds,
        "×",
        f"{cpu_s:.2f} s for {seconds} s, reporting {reported_bytes / 1e6:.0f} MB",
        at_most=at_most,
    )


def peak_kib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def run():
    small = share_of_real_time("disc:3", Program.load("firefly"), 120, at_most=2 / 120)
    before_kib, program = peak_kib(), network()
    large = share_of_real_time("grid:40x25", program, 10, at_most=0.25)
    each_kib = (peak_kib() - before_kib) / 1000
    memory = Result(
        "memory for each of those cells, over an RP2350's 520 KiB of RAM",
        each_kib / 520,
        "×",
        f"{each_kib:.0f} KiB, with {len(program.data) / 1024:.0f} KiB of program in RAM and flash",
        at_most=0.25,
    )
    return [small, large, memory]
