"""`cellbench flash`: show the plan for a tray of boards, ask, and carry it out."""

import contextlib
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import click

from bench import fleet
from bench.boot.openocd import SwdBootLoader
from bench.cli.cells import CellSource, typed_cell_options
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

if TYPE_CHECKING:
    from bench.cli.flash_rehearsal import Rehearsal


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
@click.option("--rollback", is_flag=True, help="Go back to the firmware that each cell had before.")
@click.option("--restore", metavar="FILE", help="Put this backup back on the board named.")
@click.option("--probe", metavar="SERIAL", help="Flash over SWD, through this debug probe.")
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="KIND[:CELL]",
    help="With --emulate: blank, foreign, deaf, unplug, worn, dead, stranger, wrong-image, "
    "hanging-image or mute-image. Repeatable.",
)
@typed_cell_options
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
    rollback: bool,
    restore: str | None,
    probe: str | None,
    faults: tuple[str, ...],
    source: CellSource,
    as_json: bool,
) -> None:
    """Flash firmware and programs, and verify each cell.

    A cell is done when it is back, reports the build, passes the self-test and holds the program.
    After a failure or Ctrl-C, run the same command again: it skips what is finished.

    With --relay, cells without a cable are covered too. They try new firmware first, and go back to
    the old by themselves unless every one of them passes.
    """
    if probe is None:
        source = source.on_table(relay=restore is None and not watch)
    if faults and source.emulate is None:
        raise InputError("--fault rehearses failures, so it needs --emulate")
    if probe is not None and (source.emulate or source.lab or source.ports or watch):
        raise InputError("--probe does not go with --emulate, --lab, --port or --watch")
    if source.relays and (probe is not None or restore is not None or watch):
        raise InputError("--probe, --restore and --watch do not go with --relay or --cables")
    source.refuse_idle_seed()
    stored = None if program is None else Program.load(program)
    is_rehearsal = source.emulate is not None and stored is None and not rollback
    image = _image(firmware, restore, rehearsal=is_rehearsal)
    if probe is not None and image is None:
        raise InputError("--probe needs --firmware or --restore; programs go over USB")
    order = Order(
        image, stored, cells, force, restore is not None, production=watch, rollback=rollback
    )
    order.check()

    display = Display(fleet.names(), scrolling=watch)
    rig = source.open_rig(allow_empty=True)
    swarm = Swarm(rig, relay=source.relays, judged=False)
    with contextlib.ExitStack() as at_the_end, swarm:
        for words in missing_hosts(rig).values():
            note(words)
        rehearsal = _rehearsal(swarm, order, faults, source.seed)
        if rehearsal and watch and not dry_run:
            rehearsal.plug_in_one_by_one()
        loader = None if probe is None else SwdBootLoader(probe)
        flasher = (
            RelayFlasher(swarm, order, display.update)
            if source.relays or rollback
            else Flasher(swarm, order, display.update, loader)
        )

        def report() -> None:
            if as_json:
                _print_json(flasher.rows, order, swarm, display.names, dry_run=dry_run)
            else:
                display.print_summary(flasher.rows, swarm.kind, source.route, probe)

        with flasher:
            rows = flasher.plan()
            if rehearsal and not watch:
                rehearsal.refuse_idle_faults(rows)
            for problem in flasher.problems:
                note(problem)
            begun = not dry_run and (watch or any(row.stage is Stage.PLANNED for row in rows))
            if begun:
                note(_summary_of(order))
                display.print_rows(rows, stderr=True)
                if not yes:
                    _confirm()
            at_the_end.callback(report)  # Whatever ends the run, it says what each board holds.
            with display.following() if begun else contextlib.nullcontext():
                if begun and watch and isinstance(flasher, Flasher):
                    _watch(flasher, rehearsal.has_run_dry if rehearsal else lambda: False)
                elif begun:
                    flasher.run()
    require_targets(flasher.rows)
    ctx.exit(int(any(row.stage is Stage.FAILED for row in flasher.rows)))


def _watch(flasher: Flasher, stop: Callable[[], bool]) -> None:
    """Ctrl-C is how a production line ends, unless it cuts a board short."""
    try:
        note("plug boards in; Ctrl-C ends")
        flasher.watch(stop)
    except KeyboardInterrupt:
        if not all(row.stage.final for row in flasher.rows):
            raise


def _image(firmware: str | None, restore: str | None, *, rehearsal: bool) -> Image | None:
    if restore is not None:
        if firmware is not None:
            raise InputError("give either --firmware or --restore")
        return load_backup(restore)
    if firmware is not None:
        return load_image(firmware)
    return emulated_image() if rehearsal else None


def _rehearsal(swarm: Swarm, order: Order, faults: Sequence[str], seed: int) -> "Rehearsal | None":
    if not swarm.virtual:
        return None
    from bench.cli.flash_rehearsal import Rehearsal

    return Rehearsal(swarm, order, faults, seed)


def _summary_of(order: Order) -> str:
    parts = ["going back to the earlier firmware"] * order.rollback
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


def _print_json(
    rows: Sequence[Row], order: Order, swarm: Swarm, names: Mapping[str, str], *, dry_run: bool
) -> None:
    image = order.firmware
    print_json(
        {
            "rig": swarm.kind,
            "seconds": round(swarm.now, 3),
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
                    "build_id": row.build_id,
                    "backup": row.backup and str(row.backup),
                }
                for row in rows
            ],
        }
    )
