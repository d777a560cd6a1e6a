"""Runs the experiments of docs/results.md, prints its tables and draws its plots.

    python docs/experiments.py programs | paper | replacement | firefly

Trained programs are kept in build/experiments, so only the first run of each takes long.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench import Program, Swarm
from bench.reference import phase_spread
from bench.train.datasets import DATASETS
from bench.train.evaluation import evaluate

IMAGES = Path(__file__).with_name("images")
KEPT = Path(__file__).parents[1] / "build" / "experiments"

EVALUATION_SEED = 2024
PAPER_ITERATIONS = 2000
PAPER_SEEDS = range(2)
FIREFLY_SEEDS = range(5)
FIREFLY_SECONDS = 900


def programs() -> None:
    """The shipped programs, in lockstep and free-running."""
    for name, dataset in DATASETS.items():
        program = Program.load(name)
        for free_running in (False, True):
            options = {"seed": EVALUATION_SEED, "free_running": free_running}
            scores = evaluate(program, dataset, [50, 100, 150], trials=50, **options)
            scores |= evaluate(program, dataset, [5000], trials=3, **options)
            every_pair = len(dataset.labels) - 1
            scores |= evaluate(
                program, dataset, [200], trials=every_pair, change_every=100, **options
            )
            for merge in (True, False) if dataset.twins else (False,):
                figures = (f"{score.accuracy(merge_twins=merge):.4f}" for score in scores.values())
                mode = "free-running" if free_running else "lockstep"
                print_row(name + " (twins merged)" * merge, mode, *figures)


def paper() -> None:
    """The paper's table, with the paper's recipe."""
    for name, dataset in DATASETS.items():
        runs = [trained(name, seed) for seed in PAPER_SEEDS]
        scores = [
            evaluate(program, dataset, [50, 100, 150], seed=EVALUATION_SEED) for program, _ in runs
        ]
        by_step = np.array([[score.accuracy() for score in run.values()] for run in scores]).T
        figures = (f"{step.mean():.2f} ± {step.std():.2f}" for step in by_step)
        print_row(name, *figures, f"{np.mean([cpu_s for _, cpu_s in runs]):.0f} s")


def replacement() -> None:
    """The paper's recipe on polyomino-4, with more or less target replacement in training."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    fixed, changing = figure.subplots(1, 2, sharey=True)
    panels = (
        (fixed, np.unique(np.geomspace(1, 5000, 40).round().astype(int)).tolist(), None),
        (changing, list(range(10, 5001, 10)), 1000),
    )
    for rate in (0.0, 0.1, 0.5, 0.9):
        runs = [trained("polyomino-4", seed, rate)[0] for seed in PAPER_SEEDS]
        row = []
        for axes, steps, change_every in panels:
            curves = np.array([accuracy_curve(run, steps, change_every) for run in runs])
            mean, deviation = curves.mean(axis=0), curves.std(axis=0)
            axes.plot(steps, mean, label=f"{rate:g}", linewidth=1)
            axes.fill_between(steps, mean - deviation, mean + deviation, alpha=0.15)
            shown = [1100, 5000] if change_every else [min(s for s in steps if s >= 50), 5000]
            row += [f"{mean[steps.index(step)]:.2f}" for step in shown]
        print_row(f"{rate:g}", *row)
    fixed.set(title="The shape stays", xscale="log", xlabel="step", ylabel="accuracy")
    changing.set(title="A new shape every 1,000 steps", xlabel="step", ylim=(0, 1.02))
    figure.legend(*fixed.get_legend_handles_labels(), title="replacement", loc="outside right")
    figure.savefig(IMAGES / "target-replacement.png", dpi=90)


def firefly() -> None:
    """The spread of the phases of the paper's 29 cells, free-running on the emulator."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name, seconds in zip(
        panels, ("firefly-paper", "firefly"), (FIREFLY_SECONDS, 120), strict=True
    ):
        times = np.linspace(0.1, seconds, 120)
        row = []
        for seed in FIREFLY_SEEDS:
            spreads = firefly_spreads(name, seed, times)
            axes.plot(times, spreads, linewidth=1)
            in_step = times[spreads < 0.02]
            row.append(f"{in_step[0]:.0f} s" if in_step.size else f"over {seconds} s")
        print_row(name, *row)
        axes.axvline(120, color="grey", linestyle=":")
        axes.set(title=name, xlabel="seconds of cell time")
    panels[0].set(ylabel="circular standard deviation", ylim=(0, None))
    figure.savefig(IMAGES / "firefly.png", dpi=90)


def firefly_spreads(name: str, seed: int, times: np.ndarray) -> np.ndarray:
    with Swarm.emulate("disc:3", seed=seed) as swarm:
        swarm.load(name)
        spreads = []
        for seconds in np.diff(times, prepend=0):
            swarm.run(seconds)
            spreads.append(phase_spread([cell.phase for cell in swarm.cells]))
    return np.array(spreads)


def accuracy_curve(program: Program, steps: list[int], change_every: int | None) -> list[float]:
    options = {"trials": 5, "seed": EVALUATION_SEED, "change_every": change_every}
    scores = evaluate(program, DATASETS["polyomino-4"], steps, **options)
    return [score.accuracy() for score in scores.values()]


def trained(name: str, seed: int, rate: float = 0.1) -> tuple[Program, float]:
    """A program from the paper's recipe, and the CPU seconds that its training took."""
    path = KEPT / f"{name}-{PAPER_ITERATIONS}-{rate}-{seed}.nca"
    report = path.with_suffix(".json")
    if not report.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        command = (
            f"-m bench train {name} --recipe paper --iterations {PAPER_ITERATIONS} "
            f"--replacement {rate} --seed {seed} --json --overwrite -o"
        )
        report.write_bytes(subprocess.check_output([sys.executable, *command.split(), path]))
    return Program.load(path), json.loads(report.read_text())["cpu_s"]


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    experiments = {run.__name__: run for run in (programs, paper, replacement, firefly)}
    if len(sys.argv) != 2 or sys.argv[1] not in experiments:
        sys.exit(__doc__)
    experiments[sys.argv[1]]()
