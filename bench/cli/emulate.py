"""`cellbench emulate`: emulated cells on pseudo-terminals, for anything that opens serial ports."""

import contextlib
import os
from dataclasses import asdict

import click

from bench.cli.cells import DEFAULT_PROGRAM, cables_option, seed_option
from bench.cli.output import json_option, note, print_json
from bench.errors import UnsupportedError
from bench.interrupts import on_stop
from bench.layout import Layout
from bench.program import Program
from bench.text import counted

_NOTEWORTHY_LAG_S = 2.0


@click.command()
@click.argument("layout")
@seed_option()
@click.option(
    "--program",
    default=DEFAULT_PROGRAM,
    show_default=True,
    metavar="P",
    help="The program in every cell's flash: a shipped name or a .nca file.",
)
@cables_option
@json_option
def command(layout: str, seed: int, program: str, cables: int | None, as_json: bool) -> None:
    """Serve emulated cells on pseudo-terminals, in real time, until Ctrl-C.

    Prints one port a line, in the reading order of LAYOUT: a name such as grid:4x3 or disc:3, or a
    file. Give the ports to any other command with --port.
    """
    if not hasattr(os, "openpty"):
        raise UnsupportedError("this system has no pseudo-terminals; use --emulate LAYOUT instead")
    from bench import secret
    from bench.rigs.emulator.terminals import Terminals

    warned = False

    def warn(lag_s: float) -> None:
        nonlocal warned
        if lag_s > _NOTEWORTHY_LAG_S and not warned:
            warned = True
            note(f"The cells are {lag_s:.0f} s behind real time, and run as fast as they can.")

    shape, flashed = Layout.parse(layout), Program.load(program)
    terminals = Terminals(shape, seed, flashed, cables, secret.for_emulated_cells())
    with contextlib.closing(terminals), on_stop() as stop:
        cells = terminals.cells
        if as_json:
            print_json({"cells": [{"port": c.port, "id": c.id, **asdict(c.pose)} for c in cells]})
        else:
            click.echo("\n".join(cell.port for cell in cells))
        more = "" if cables is None else "; --relay reaches the others"
        note(f"Serving {counted(len(cells), 'emulated cell')}{more}. Ctrl-C stops.")
        terminals.serve(stop.is_set, warn)
