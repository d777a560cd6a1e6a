"""`cellbench flash`: show the plan for a tray of boards, ask, and carry it out."""

import contextlib
import random
import sys
from collections.abc import Callable, Mapping, Sequence

import click

from bench import fleet
from bench.boot.openocd import SwdBootLoader
from bench.cli.cells import CellSource, cell_options
from bench.cli.flash_display import Display
from bench.cli.output import json_option, note, print_json
from bench.errors import BenchError, InputError
from bench.flash import (
    Flasher,
    Image,
    Order,
    RelayFlasher,
    Row,
    Stage,
    emulated_image,
    load_backup,
    load_image,
    require_targets,
)
from bench.program import Program
from bench.swarm import Swarm
from bench.swarm.connect import missing_hosts

_REHEARSED_PLUGGING_S = 3.0


@click.command()
@click.option("--firmware", metavar="FILE", help="Cell firmware: a UF2, ELF or BIN file.")
@click.option("--program", metavar="P", help="A shipped program or a .nca file, to store.")
@click.option(
    "--cell",
    "cells",
    multiple=True,
    metavar="ID",
    help="Only this board: a name, an ID or its end, or a USB location. Repeatable.",
)
@click.option("--watch", is_flag=True, help="Go on to flash each board that is plugged in.")
@click.option("--yes", "-y", is_flag=True, help="Do not ask.")
@click.option("--dry-run", is_flag=True, help="Show the plan, and stop.")
@click.option("--force", is_flag=True, help="Also write cells that are up to date.")
@click.option("--restore", metavar="FILE", help="Put this backup back on the board named.")
@click.option("--probe", metavar="SERIAL", help="Flash over SWD, through this debug probe.")
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="KIND[:CELL]",
    help="With --emulate: blank, foreign, deaf, unplug, worn or dead. Repeatable.",
)
@cell_options
@json_option
@click.pass_context
def command(
    ctx: click.Context,
    firmware: str | None,
    program: str | None,
    cells: tuple[str, ...],
    watch: bool,
    yes: bool,
    dry_run: bool,
    force: bool,
    restore: str | None,
    probe: str | None,
    faults: tuple[str, ...],
    source: CellSource,
    as_json: bool,
) -> None:
    """Flash firmware and programs, and verify each cell.

    A cell is done when it is back, reports the build, passes the self-test and holds the program.
    After a failure or Ctrl-C, run the same command again: it skips what is finished.

    With --relay, cells without a cable get the program too, but no self-test and no firmware.
    """
    if faults and source.emulate is None:
        raise InputError("--fault rehearses failures, so it needs --emulate")
    if probe is not None and (source.emulate or source.lab or source.ports or watch):
        raise InputError("--probe does not go with --emulate, --lab, --port or --watch")
    if source.relays and (probe is not None or restore is not None or watch):
        raise InputError("--probe, --restore and --watch do not go with --relay or --cables")
    stored = None if program is None else Program.load(program)
    image = _image(firmware, restore, rehearsal=source.emulate is not None and stored is None)
    if probe is not None and image is None:
        raise InputError("--probe needs --firmware or --restore; programs go over USB")
    order = Order(image, stored, cells, force, restore is not None, production=watch)
    order.check()

    display = Display(fleet.names(), scrolling=watch)
    rig = source.open_rig(allow_empty=True)
    with Swarm(rig, relay=source.relays) as swarm:
        for words in missing_hosts(rig).values():
            note(words)
        stop = _rehearse(swarm, faults, source.seed, staggered=watch and not dry_run)
        loader = None if probe is None else SwdBootLoader(probe)
        flasher = (
            RelayFlasher(swarm, order, display.update)
            if source.relays
            else Flasher(swarm, order, display.update, loader)
        )
        with flasher:
            rows = flasher.plan()
            for problem in flasher.problems:
                note(problem)
            begun = not dry_run and (watch or any(row.stage is Stage.PLANNED for row in rows))
            if begun:
                note(_summary_of(order))
                display.print_rows(rows, stderr=True)
                if not yes:
                    _confirm()
            try:
                with display.following() if begun else contextlib.nullcontext():
                    if begun and watch and isinstance(flasher, Flasher):
                        note("plug boards in; Ctrl-C ends")
                        flasher.watch(stop)
                    elif begun:
                        flasher.run()
                interrupted = False
            except KeyboardInterrupt:
                # Ctrl-C is how a production line ends, unless it cuts a board short.
                interrupted = not (watch and all(row.stage.final for row in flasher.rows))
        rows = flasher.rows
    if as_json:
        _print_json(rows, order, swarm.kind, display.names, dry_run=dry_run)
    else:
        display.print_summary(rows, swarm.kind, _route(source, probe))
    if interrupted:
        raise KeyboardInterrupt
    require_targets(rows)
    ctx.exit(int(any(row.stage is Stage.FAILED for row in rows)))


def _image(firmware: str | None, restore: str | None, *, rehearsal: bool) -> Image | None:
    if restore is not None:
        if firmware is not None:
            raise InputError("give either --firmware or --restore")
        return load_backup(restore)
    if firmware is not None:
        return load_image(firmware)
    return emulated_image() if rehearsal else None


def _rehearse(
    swarm: Swarm, faults: Sequence[str], seed: int, *, staggered: bool
) -> Callable[[], bool]:
    """Give emulated boards their troubles. Returns whether a production line has run dry."""
    if not swarm.virtual:
        return lambda: False
    from bench.rigs.emulator.boot import EmulatedBootLoader, Trouble

    loader, cell_ids = swarm.boot_loader, swarm.addresses()
    assert isinstance(loader, EmulatedBootLoader)
    drawn = random.Random(seed).sample(cell_ids, len(cell_ids))
    for number, fault in enumerate(faults):
        kind, _, target = fault.partition(":")
        if kind not in list(Trouble):
            raise InputError(f"--fault {fault}: the kinds are {', '.join(Trouble)}")
        cell_id = fleet.match(target, cell_ids) if target else drawn[number % len(drawn)]
        if cell_id is None or cell_id not in cell_ids:
            raise InputError(f"--fault {fault}: {target!r} is none of the cells")
        loader.afflict(cell_id, Trouble(kind))
    for number, cell_id in enumerate(cell_ids if staggered else ()):
        loader.replug(cell_id, number * _REHEARSED_PLUGGING_S)
    return lambda: swarm.now > len(cell_ids) * _REHEARSED_PLUGGING_S


def _summary_of(order: Order) -> str:
    parts = []
    if image := order.firmware:
        what = "backup" if order.restore else f"firmware {image.version} {image.build_id}"
        parts.append(f"{what} ({len(image.data) // 1024:,} KiB)")
    if order.program:
        parts.append(f"program {order.program.name}")
    return f"Plan for {' and '.join(parts)}:"


def _confirm() -> None:
    click.echo("Go ahead? [y/N] ", nl=False, err=True)
    answer = sys.stdin.buffer.readline(100) if sys.stdin else b""
    if not answer:
        click.echo(err=True)
        raise InputError("nobody answered, so nothing was flashed; pass --yes")
    if answer.strip().lower() not in (b"y", b"yes"):
        raise BenchError("nothing was flashed")


def _route(source: CellSource, probe: str | None) -> list[str]:
    if source.emulate is not None:
        return ["--emulate", source.emulate, "--seed", str(source.seed)]
    if source.lab:
        return ["--lab", "URL"]  # The real one may hold a password.
    return [] if probe is None else ["--probe", probe]


def _print_json(
    rows: Sequence[Row], order: Order, rig: str, names: Mapping[str, str], *, dry_run: bool
) -> None:
    image = order.firmware
    print_json(
        {
            "rig": rig,
            "dry_run": dry_run,
            "firmware": image
            and {"name": image.name, "version": image.version, "build_id": image.build_id},
            "program": order.program and order.program.name,
            "cells": [
                {
                    "id": row.id,
                    "name": names.get(row.id),
                    "location": row.location,
                    "result": row.stage.value,
                    "detail": row.detail,
                    "backup": row.backup and str(row.backup),
                }
                for row in rows
            ],
        }
    )
