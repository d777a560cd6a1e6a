"""`fleet health` on a long history, against `fleet list` and against a tenth of the history."""

import os
import statistics
import tempfile
from pathlib import Path

import numpy as np

from bench.fleet import Inventory
from bench.layout import Port
from tests_sim.benchmarks.exports import cellbench
from tests_sim.benchmarks.result import Result
from tests_sim.fleet.fleets import made_up_run, shuffled

RUNS = 2000


def write_history(folder, runs):
    """100 tiles, laid anew for each run, with stray errors on every link and one wearing edge."""
    dice, inventory = np.random.default_rng(0), Inventory(folder / "inventory.sqlite")
    with inventory.at_once():
        for number in range(runs):

            def share_of(*link, worn=0.01 * number / runs):
                return 1e-4 + worn * ((0, Port.N) in link)

            inventory.add_run(made_up_run(dice, shuffled(dice, 10, 10), share_of))
    return inventory.path.stat().st_size / 1e6


def seconds(folder, command):
    os.environ["CELLBENCH_DATA_DIR"] = str(folder)
    return cellbench("fleet", command)[0]


def run():
    with tempfile.TemporaryDirectory() as name:
        short, long = Path(name, "short"), Path(name, "long")
        write_history(short, RUNS // 10)
        size_mb = write_history(long, RUNS)
        jobs = ((long, "list"), (long, "health"), (short, "health"))
        trials = [[seconds(*job) for job in jobs] for _ in range(5)]
    list_s, long_s, short_s = map(statistics.median, zip(*trials, strict=True))
    size = f"100 tiles and {RUNS:,} runs, in {size_mb:.0f} MB"
    against_list = f"{size}: {long_s:.2f} s against {list_s:.2f} s of CPU time"
    against_short = f"{long_s:.2f} s against {short_s:.2f} s of CPU time"
    return [
        Result(
            "`fleet health` against `fleet list`", long_s / list_s, "×", against_list, at_most=5
        ),
        Result("the same for ten times the runs", long_s / short_s, "×", against_short, at_most=12),
    ]
