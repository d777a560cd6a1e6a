"""What the search's recording, replay and oracle add to running the same tables."""

import gc
import tempfile
import time
from pathlib import Path

from bench.explore.draw import draw
from bench.explore.play import play
from bench.explore.search import examine, seeds
from bench.interrupts import stopping
from tests_sim.benchmarks.result import Result

TABLES = 60


def cpu_s(job, *arguments):
    start_s = time.process_time()
    job(*arguments)
    return time.process_time() - start_s


def run() -> list[Result]:
    gc.set_threshold(50_000)  # With `stopping`, as in a command.
    plain_s = searched_s = 0.0
    with stopping(), tempfile.TemporaryDirectory() as folder:
        examine(0, None, Path(folder))
        for seed in seeds(1, TABLES):
            table = draw(seed)
            plain_s += cpu_s(play, table, None)
            searched_s += cpu_s(examine, seed, None, Path(folder))
    detail = (
        f"CPU time for each of {TABLES} emulated tables: {searched_s / TABLES:.3f} s, against "
        f"{plain_s / TABLES:.3f} s for the same story unrecorded and unjudged"
    )
    ratio = searched_s / plain_s
    return [Result("a table of the search against a plain check", ratio, "×", detail, at_most=2)]
