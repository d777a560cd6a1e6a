"""Where a command's words go: its report to stdout, everything else to stderr."""

import json
from collections.abc import Container, Mapping

import click
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from bench.errors import InputError
from bench.text import printable

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the report as one JSON object."
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace an existing file.")


def refuse_idle_overwrite(overwrite: bool, output: object, options: str) -> None:
    """Whoever passes it alone believes that a file is being written."""
    if overwrite and not output:
        raise InputError(f"--overwrite has no file to replace; it goes with {options}")


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Leave a closed pipe to `main`; rich would exit with the status for findings."""
        self.quiet = True
        raise BrokenPipeError


def console(*, stderr: bool = False) -> Console:
    """A console that never reads markup or emoji codes into the strings that it prints."""
    return _Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def plain(text: str, style: str = "") -> Text:
    """Text from a user, a file or a cell, ready to show."""
    return Text(printable(text), style=style)


def print_line(text: str, style: str = "") -> None:
    """A line of the report. Only the terminal may break it, so a command in it can be copied."""
    console().print(plain(text, style), soft_wrap=True)


def table(*headings: str, right: Container[int] = (), whole: Container[int] = ()) -> Table:
    """An empty table in the style that all commands share. Empty headings take no line. The
    columns with these numbers are set to the `right`, or kept `whole` on one line."""
    made = Table(box=None, show_header=any(headings), header_style="bold", pad_edge=False)
    for n, heading in enumerate(headings):
        side: JustifyMethod = "right" if n in right else "left"
        made.add_column(heading, overflow="fold", justify=side, no_wrap=n in whole)
    return made


def note(message: str) -> None:
    """Tell the user something that is not part of the report."""
    click.echo(printable(message), err=True)


def print_json(report: Mapping[str, object]) -> None:
    click.echo(json.dumps(report, allow_nan=False))
