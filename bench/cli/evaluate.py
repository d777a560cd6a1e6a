"""`cellbench evaluate`: how well a program classifies the shapes of a dataset."""

from dataclasses import replace
from pathlib import Path

import click
from rich.progress import BarColumn, TimeRemainingColumn

from bench.cli import output
from bench.cli.cells import seed_option
from bench.cli.progress import progress_bar
from bench.errors import InputError
from bench.program import Program
from bench.train.datasets import DATASETS, Dataset, load_dataset
from bench.train.evaluation import Score, evaluate

# To fit a table of many steps to the terminal, rich would break each figure over several lines.
_ANY_WIDTH = 10**6


def _parse_steps(ctx: click.Context, param: click.Parameter, text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("give whole numbers, as in 50,100,150") from None


@click.command()
@click.argument("program_name", metavar="PROGRAM")
@click.option(
    "--dataset",
    "dataset_name",
    metavar="DATASET",
    help="A built-in dataset or a folder of layouts. The default is the program's name.",
)
@click.option(
    "--steps",
    default="50,100,150",
    show_default=True,
    callback=_parse_steps,
    metavar="N,N,…",
    help="After how many updates to score the cells.",
)
@click.option("--trials", default=20, show_default=True, help="How often to run each shape.")
@seed_option("the rotations and the emulated clocks")
@click.option("--free-running", is_flag=True, help="Run on the emulator instead of in lockstep.")
@click.option(
    "--change-every",
    type=click.IntRange(min=1),
    metavar="N",
    help="Rebuild each shape into another one after every N steps.",
)
@output.json_option
def command(
    program_name: str,
    dataset_name: str | None,
    steps: list[int],
    trials: int,
    seed: int,
    free_running: bool,
    change_every: int | None,
    as_json: bool,
) -> None:
    """Measure the share of cells that name their shape rightly.

    PROGRAM is a shipped name or a .nca file.
    """
    if change_every and change_every >= max(steps) > 0:
        raise InputError(
            f"--change-every {change_every} would change no shape before step {max(steps)}, "
            "the last of --steps"
        )
    program = Program.load(program_name)
    dataset = load_dataset(_own_dataset(program) if dataset_name is None else dataset_name)
    dataset = replace(dataset, upright=dataset.upright or program.upright)
    unknown = [label for label in dataset.labels if label not in program.labels]
    if 0 < len(unknown) < len(dataset.labels):
        output.note(f"warning: program {program.name} has no label for {', '.join(unknown)}")
    with progress_bar(BarColumn(), TimeRemainingColumn()) as bar:
        task = bar.add_task("", total=1)
        scores = evaluate(
            program,
            dataset,
            steps,
            trials=trials,
            seed=seed,
            free_running=free_running,
            change_every=change_every,
            on_progress=lambda share: bar.update(task, completed=share),
        )
    cells = trials * sum(map(len, dataset.shapes))
    mode = "free-running" if free_running else "lockstep"
    if as_json:
        facts = {"program": program.name, "dataset": dataset.source, "mode": mode, "cells": cells}
        output.print_json(facts | _figures(dataset, scores))
        return
    where = "on the emulator" if free_running else "on the reference engine"
    changing = f", a new shape every {change_every} steps" if change_every else ""
    heading = f"{program.name} on {dataset.source}: {cells:,} cells, {mode} {where}{changing}"
    output.console().print(output.plain(heading))
    _print_table(dataset, scores)


def _own_dataset(program: Program) -> str:
    """A program is named after what it was trained on, unless the name could mean two things."""
    name = program.name
    if name in DATASETS and Path(name).is_dir() and program != Program.load(name):
        raise InputError(
            f"{name} is both a built-in dataset and a folder here; "
            f"say which with --dataset {name} or --dataset ./{name}"
        )
    return name


def _figures(dataset: Dataset, scores: dict[int, Score]) -> dict[str, object]:
    def by_step(label: str | None = None, merge_twins: bool = False) -> dict[str, float]:
        return {str(n): s.accuracy(label, merge_twins=merge_twins) for n, s in scores.items()}

    return {
        "accuracy": by_step(),
        "twins": dataset.twins,
        "accuracy_twins_merged": by_step(merge_twins=True),
        "classes": {label: by_step(label) for label in dataset.labels},
    }


def _print_table(dataset: Dataset, scores: dict[int, Score]) -> None:
    table = output.table("class", *(f"step {step}" for step in scores))

    def add_row(title: str, label: str | None = None, merge_twins: bool = False) -> None:
        figures = (score.accuracy(label, merge_twins=merge_twins) for score in scores.values())
        cells = (f"{figure:.3f}" for figure in figures)
        table.add_row(output.plain(title), *cells, style="bold" if label is None else None)

    for label in dataset.labels:
        add_row(label, label)
    add_row("all cells")
    if dataset.twins:
        add_row("with " + ", ".join(f"{a} = {b}" for a, b in dataset.twins), merge_twins=True)
    console = output.console()
    console.width = _ANY_WIDTH
    console.print(table)
