"""The entry point: finds the subcommand, and turns every failure into a line and a status."""

import gc
import importlib
import os
import sys
import threading
from contextlib import suppress
from typing import NoReturn

import click

from bench import interrupts
from bench.cli import stdio
from bench.cli.memory import tune_memory
from bench.cli.status import ending_of
from bench.errors import MachineError
from bench.machine import address_limit_bytes
from bench.text import printable

# Name: (module that defines `command`, summary). Kept here so that --help imports none of them.
COMMANDS = {
    "monitor": ("monitor", "Watch and steer a swarm in the terminal (the default)."),
    "init": ("init", "Write down the table, so that other commands need no options."),
    "list": ("list_cells", "List the cells, their firmware, program and wiring."),
    "check": ("check", "Check every update of a swarm against the reference."),
    "replay": ("replay", "Check a recording again, or export it."),
    "explore": ("explore", "Search emulated tables for a verdict that is wrong."),
    "decode": ("decode", "Read link frames from a logic analyser's capture."),
    "flash": ("flash", "Flash firmware and programs, and verify each cell."),
    "fleet": ("fleet", "Look after the tiles: their health, history, names and notes."),
    "program": ("program", "List the shipped programs, or show one."),
    "train": ("train", "Train a shape classifier and export it as a program."),
    "evaluate": ("evaluate", "Measure how well a program classifies shapes."),
    "emulate": ("emulate", "Serve emulated cells on pseudo-terminals."),
    "web": ("web", "Open the simulator in a browser."),
    "doctor": ("doctor", "Check this computer's tools, permissions and USB."),
    "bringup": ("bringup", "Check one new board step by step."),
    "agent": ("agent", "Offer this computer's cells to a lab."),
    "server": ("server", "Start a NATS server for a small lab."),
}
# With less, the libraries that we load can end the process themselves, with status 1.
_LEAST_ADDRESS_MIB = 256


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"bench.cli.{COMMANDS[cmd_name][0]}")
        command: click.Command = module.command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="cellbench")
def cli() -> None:
    """Test bench and fleet manager for swarms of neural-cellular-automaton cells.

    Exit status: 0 clean, 1 findings or a failed job, 2 bad usage or input, or something that
    this computer lacks, 3 no cells or no verdict, 70 a bug in cellbench.
    """


def run(arguments: list[str]) -> int:
    """Run one command line and return its exit status."""
    if not arguments or (
        arguments[0].startswith("-") and arguments[0] not in ("-h", "--help", "--version")
    ):
        arguments = ["monitor", *arguments]
    try:
        try:
            _require_memory()
            with cli.make_context("cellbench", list(arguments)) as context:
                cli.invoke(context)
        finally:
            sys.stdout.flush()
    except (Exception, KeyboardInterrupt) as error:
        return _explain(error)
    return 0


def main() -> NoReturn:
    stdio.prepare()
    # numpy's OpenBLAS would start a thread for each core, and end the process if it may not.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tune_memory()
    in_threads: list[int] = []
    threading.excepthook = lambda died: in_threads.append(_explain(died.exc_value or Exception()))
    with interrupts.stopping():
        status = run(sys.argv[1:])
        with suppress(KeyboardInterrupt):  # It comes too late to stop anything.
            stdio.finish()
    gc.freeze()  # Or Python would free a large swarm object by object on its way out.
    # No verdict stands if a part of the program has died.
    sys.exit(in_threads[0] if in_threads and status in (0, 1) else status)


def _require_memory() -> None:
    if (limit_bytes := address_limit_bytes()) and limit_bytes < _LEAST_ADDRESS_MIB << 20:
        raise MachineError(
            f"`ulimit -v` allows {limit_bytes >> 20} MiB of address space, "
            f"and cellbench needs at least {_LEAST_ADDRESS_MIB}"
        )


def _explain(error: BaseException) -> int:
    """Say why the command has ended, and return its status."""
    ending = ending_of(error)
    if ending.message:
        lines = f"cellbench: {ending.message}".split("\n")
        click.echo("\n".join(map(printable, lines)), err=True)
    return ending.status
