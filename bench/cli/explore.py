"""`cellbench explore`: search emulated tables for one that the bench gets wrong."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import click
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from bench import arguments
from bench.cli.output import console, json_option, note, print_json, print_line
from bench.cli.progress import progress_bar
from bench.explore.oracle import Wrong
from bench.explore.programs import recipe_for
from bench.explore.search import Examined, Failure, search, seeds
from bench.files import check_outputs, make_folder, write_new
from bench.interrupts import uninterrupted
from bench.text import counted

_LARGE = 100


@click.command()
@click.option(
    "--program", metavar="P", help="Run this shipped program or .nca file on every table."
)
@click.option("--tables", type=int, default=200, show_default=True, help="How many to draw.")
@click.option(
    "--roll-outs",
    type=int,
    help="How many firmware updates to draw. [default: a tenth of --tables]",
)
@click.option("--seed", type=int, default=0, show_default=True, help="That of the first table.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="cellbench-failures",
    show_default=True,
    metavar="DIR",
    help="The folder for a test of each failure.",
)
@click.option("--no-shrink", is_flag=True, help="Write each failure as it was drawn.")
@click.option("--verbose", is_flag=True, help="Print each table's story and result on stderr.")
@json_option
@click.pass_context
def command(
    ctx: click.Context,
    program: str | None,
    tables: int,
    roll_outs: int | None,
    seed: int,
    out: Path,
    no_shrink: bool,
    verbose: bool,
    as_json: bool,
) -> None:
    """Search emulated tables for a verdict that is wrong.

    Each table has a shape, a program and a story of moves and faults, all drawn from its seed. A
    table that fails is shrunk, and written as a pytest file.
    """
    drawn = seeds(
        arguments.u32(seed, "--seed"),
        arguments.whole(tables, "--tables", 0 if roll_outs else 1, 2**32),
    )
    stories = arguments.whole(
        tables // 10 if roll_outs is None else roll_outs, "--roll-outs", 0, 2**32
    )
    recipe = None if program is None else recipe_for(program)
    results = _Results(out)
    found = search(drawn, seeds(seed, stories), recipe, shrinks=not no_shrink)
    with _folder(out):
        try:
            with _bar() as bar, closing(found):
                task = bar.add_task("", total=tables + stories)
                for result in found:
                    with uninterrupted():
                        results.add(result)
                    if verbose and isinstance(result, Examined):
                        for line in (f"# Table {result.seed}", *result.account.split("\n"), ""):
                            note(line)
                    done = results.verdicts.total()
                    bar.update(task, completed=done, description=results.so_far())
        finally:
            with uninterrupted():
                results.write_the_rest()
                print_json(results.to_json()) if as_json else results.print(tables + stories)
    ctx.exit(1 if results.written else 0)


class _Results:
    def __init__(self, folder: Path) -> None:
        self.verdicts: Counter[str | None] = Counter()
        self.written: list[tuple[Failure, Path]] = []
        self._folder = folder
        self._unshrunk: dict[tuple[int, Wrong], Failure] = {}
        self._large = 0

    @property
    def tables(self) -> int:
        return self.verdicts.total() - self.verdicts[Wrong.ROLL_OUT]

    def add(self, result: Examined | Failure) -> None:
        if isinstance(result, Failure):
            self._write(result)
            return
        self.verdicts[result.verdict] += 1
        self._large += result.cells >= _LARGE
        if result.failure:
            self._unshrunk[result.seed, result.failure.objection.wrong] = result.failure

    def write_the_rest(self) -> None:
        for failure in list(self._unshrunk.values()):
            self._write(failure)
        self.written.sort(key=lambda each: each[0].seed)

    def so_far(self) -> str:
        return counted(len(self.written) + len(self._unshrunk), "failure")

    def to_json(self) -> dict[str, object]:
        return {
            "tables": self.tables,
            "roll_outs": self.verdicts[Wrong.ROLL_OUT],
            "large": self._large,
            "passed": self.verdicts["pass"],
            "failed": self.verdicts["fail"],
            "undecided": self.verdicts["undecided"],
            "failures": [
                {
                    "seed": failure.seed,
                    "kind": failure.objection.wrong,
                    "message": str(failure.objection),
                    "cells": failure.cells,
                    "shrunk": failure.is_shrunk,
                    "test": str(path),
                }
                for failure, path in self.written
            ],
        }

    def print(self, wanted: int) -> None:
        out, verdicts = console(), self.verdicts
        for failure, path in self.written:
            print_line(str(failure.objection))
            size = f"{'shrunk to ' * failure.is_shrunk}{counted(failure.cells, 'tile')}"
            print_line(f"  table {failure.seed}, {size}: pytest {path}", "dim")
        out.print(
            f"tables    {self.tables:,} emulated, {self._large:,} with {_LARGE} tiles or more"
        )
        out.print(
            f"verdicts  {verdicts['pass']:,} pass, {verdicts['fail']:,} fail, "
            f"{verdicts['undecided']:,} undecided"
            + (f", {verdicts[None]:,} without one" if verdicts[None] else "")
        )
        if roll_outs := verdicts[Wrong.ROLL_OUT]:
            out.print(f"roll-outs {roll_outs:,} emulated, with power cuts and moved tiles")
        if wrong := len(self.written):
            out.print(f"FAIL: {counted(wrong, 'table')} went wrong", style="bold red")
        elif (done := verdicts.total()) < wanted:
            out.print(f"STOPPED: no failure in the first {done:,} of {wanted:,} tables")
        else:
            out.print("PASS: every verdict agrees with the emulated world", style="bold green")

    def _write(self, failure: Failure) -> None:
        name = f"test_{re.sub('[ -]', '_', failure.objection.wrong)}_{failure.seed}.py"
        self.written.append((failure, write_new(self._folder / name, failure.test.encode())))
        del self._unshrunk[failure.seed, failure.objection.wrong]


@contextmanager
def _folder(path: Path) -> Iterator[None]:
    """Make sure that tests can be written there, but leave no empty folder behind."""
    is_new = not path.is_dir()
    make_folder(path)
    try:
        check_outputs(path / "test_failure.py", overwrite=True)
        yield
    finally:
        if is_new:
            with suppress(OSError):
                path.rmdir()


def _bar() -> Progress:
    return progress_bar(
        "exploring", BarColumn(), MofNCompleteColumn(), "{task.description}", TimeRemainingColumn()
    )
