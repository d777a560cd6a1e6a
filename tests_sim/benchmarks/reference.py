"""What the reference engine costs, against the bare ordered products of the same model."""

import time
from functools import partial, reduce

import numpy as np

from bench.program import Builder
from bench.reference import run_update
from tests_sim.benchmarks.result import Result

CHANNELS, HIDDEN = 14, 96


def least_cpu_s(job):
    times = []
    for _ in range(15):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def plain_product(rows, matrix):
    """The ordered product as one writes it in numpy, with a row for each update."""
    total = np.zeros((len(rows), matrix.shape[1]), np.float32)
    for column, weights in zip(rows.T, matrix, strict=True):
        total += column[:, None] * weights
    return total


def run():
    rng = np.random.default_rng(0)
    shapes = (5 * CHANNELS, HIDDEN), (HIDDEN, CHANNELS)
    first, second = (rng.normal(0, 0.1, shape).astype(np.float32) for shape in shapes)
    b = Builder("model", np.zeros(CHANNELS))
    state = (b.own + (b.inputs @ first + 0.1).relu() @ second).clamp(-2, 2)
    b.next_state(state)
    b.show(state.softmax() @ rng.random((CHANNELS, 75)))
    program = b.build()
    results = []
    for batch in (4, 100, 1000, 8000):
        inputs = rng.normal(size=(batch, 5, CHANNELS)).astype(np.float32)
        whole_s = least_cpu_s(partial(run_update, program, inputs))
        rows = inputs.reshape(batch, -1)
        bare_s = least_cpu_s(partial(reduce, plain_product, (first, second), rows))
        results.append(
            Result(
                f"whole update against its two bare products, batches of {batch:,}",
                whole_s / bare_s,
                "×",
                f"{whole_s / batch * 1e6:.1f} µs against {bare_s / batch * 1e6:.1f} µs of CPU "
                f"for each update of {program.work:,} units of work",
                at_most=1.5,
            )
        )
    return results
