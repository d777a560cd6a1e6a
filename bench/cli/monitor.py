"""`cellbench [monitor]`: choose the cells or the recording, and open the terminal UI on them."""

import os
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import click

from bench.cli.cells import CellSource, history_option, typed_cell_options
from bench.cli.output import note
from bench.devices.usb import Kind
from bench.errors import InputError, NoCellsError
from bench.program import Program
from bench.rigs.base import Rig
from bench.tui.core.live import Live
from bench.tui.core.playback import Playback

DEMO_LAYOUT = "digit:0"
_DIGIT_PROGRAM = "digits"
_NO_HARDWARE = "No cells on USB, so these are emulated. Press ? for help."


@click.command()
@typed_cell_options
@click.option("--program", metavar="P", help="Load this shipped program or .nca file into RAM.")
@click.option(
    "--replay", type=click.Path(path_type=Path), metavar="FILE", help="Watch this recording."
)
@history_option
def command(
    source: CellSource, program: str | None, replay: Path | None, history: bool | None
) -> None:
    """Watch and steer a swarm in the terminal.

    It shows the cells on USB or, if there are none, emulated ones. Without --program, real cells
    go on with what they run; emulated ones run digits on a digit, and firefly otherwise.
    """
    if replay and (source.named or source.relays or source.seed or program):
        raise InputError(
            "--replay goes with no --program, --emulate, --hil, --port, --lab, --relay or --seed"
        )
    if replay and (history or source.table_path):
        raise InputError("--replay goes with no --history or --table")
    source = source if replay else source.on_table()
    _require_terminal(source, replay)
    from bench.tui.app import run

    if replay:
        run(Playback(replay))
        return
    loaded = None if program is None else Program.load(program)
    rig = None if source.named else _usb_rig(source)
    greeting = None if rig or source.named else _NO_HARDWARE
    if greeting:
        source = replace(source, emulate=DEMO_LAYOUT)
    if (source.emulate or "").lower().startswith("digit:"):
        loaded = loaded or Program.load(_DIGIT_PROGRAM)
    rig = rig or source.open_rig(loaded, allow_empty=not source.hil)
    live = Live(
        rig,
        seed=source.seed,
        program=loaded,
        relay=source.relays,
        table=source.table,
        history=source.history(history),
    )
    run(live, greeting)
    if live.unrecorded:
        note(f"cellbench: {live.unrecorded}")


def _usb_rig(source: CellSource) -> Rig | None:
    """The rig of the cells on USB, if there is a cell or a board waiting to become one."""
    try:
        rig = source.open_rig(allow_empty=True)
    except NoCellsError:
        return None
    if rig.addresses() or any(b.kind is Kind.BOOTSEL for b in rig.boot_loader.survey().boards):
        return rig
    rig.close()
    return None


def _require_terminal(source: CellSource, replay: Path | None) -> None:
    streams = (sys.stdin, sys.stdout, sys.stderr)  # Textual paints on stderr.
    if all(s and s.isatty() for s in streams) and os.environ.get("TERM") != "dumb":
        return
    if replay:
        instead = f"`cellbench replay {shlex.quote(str(replay))}`"
    else:
        route = source.route
        instead = f"`{route.command('list')}` or `{route.command('check')}`"
        instead += "" if source.named else " (without hardware, add `--emulate disc:3`)"
    raise InputError(f"the monitor needs a terminal; without one, run {instead}")
