"""`cellbench fleet`: the inventory, names, and finding a cell on the table."""

from dataclasses import asdict

import click

from bench import fleet
from bench.cli import fleet_key
from bench.cli.cells import CellSource, cell_options
from bench.cli.output import (
    console,
    json_option,
    note,
    overwrite_option,
    plain,
    print_json,
    refuse_idle_overwrite,
    table,
)
from bench.devices.usb import cell_ports
from bench.errors import InputError
from bench.files import check_outputs, write_atomically


@click.group()
def command() -> None:
    """Name, blink and export the cells of the inventory.

    CELL is a name, a chip ID, or the end of one. A name works wherever an ID does.
    """


command.add_command(fleet_key.command)


@command.command("list")
@json_option
def list_entries(as_json: bool) -> None:
    """List every cell that this computer has seen."""
    entries = fleet.Inventory().entries()
    if as_json:
        print_json({"cells": [asdict(e) | {"quarantined": e.quarantined} for e in entries]})
    elif not entries:
        note("the inventory is empty; `cellbench list` and `cellbench flash` add real cells to it")
    else:
        rows = table("cell", "name", "firmware", "program", "last seen", "")
        rows.columns[0].no_wrap = rows.columns[4].no_wrap = True
        for e in entries:
            state = "quarantined" if e.quarantined else "unfinished" if e.unfinished else ""
            firmware = f"{e.version} {e.build_id}" if e.version else ""
            values = (e.id, e.name, firmware, e.program, str(e.last_seen or "")[:10], state)
            rows.add_row(*(plain(str(value or "")) for value in values))
        console().print(rows)


@command.command()
@click.argument("cell")
@click.argument("name", required=False)
@click.option("--clear", is_flag=True, help="Take the cell's name away.")
def name(cell: str, name: str | None, clear: bool) -> None:
    """Give CELL a NAME."""
    if clear == (name is not None):
        raise InputError("give either a NAME or --clear")
    cell_id = _known(cell)
    fleet.Inventory().set_name(cell_id, name)
    note(f"{cell_id} has no name now" if name is None else f"{cell_id} is now {name.strip()}")


@command.command()
@click.argument("cell")
@click.option(
    "--seconds", type=click.IntRange(1, 60), default=5, show_default=True, help="For how long."
)
@cell_options
def blink(cell: str, seconds: int, source: CellSource) -> None:
    """Blink the LEDs of CELL, to find it on the table."""
    from bench.swarm import Swarm

    source.refuse_idle_seed()
    with Swarm(source.open_rig(), relay=source.relays, judged=False) as swarm:
        addresses = swarm.addresses()
        wanted = fleet.resolve(cell)
        # Where addresses tell the cell, the others need not be free.
        fitting = [a for a in addresses if a.endswith(wanted.upper()) and not source.ports]
        swarm.attach(fitting or addresses)
        found = swarm.cell(wanted)
        found.blink(seconds)
        fleet.remember(swarm)
    note(f"{found.id} blinks for {seconds} s")


@command.command()
@click.argument("cell", required=False)
@json_option
def history(cell: str | None, as_json: bool) -> None:
    """List the attempts to flash CELL, or any cell."""
    attempts = fleet.Inventory().history(None if cell is None else _known(cell))
    if as_json:
        print_json({"flashes": [asdict(attempt) for attempt in attempts]})
    elif not attempts:
        note("nothing has been flashed")
    else:
        rows = table("time", "cell", "", "")
        rows.columns[0].no_wrap = rows.columns[1].no_wrap = True
        for a in attempts:
            result = plain("done", "green") if a.ok else plain("failed", "red")
            rows.add_row(plain(a.time), plain(a.cell), result, plain(str(a.detail)))
        console().print(rows)


@command.command()
@click.option("-o", "--output", metavar="FILE", help="Write here, not to stdout.")
@overwrite_option
def export(output: str | None, overwrite: bool) -> None:
    """Export the inventory as CSV."""
    refuse_idle_overwrite(overwrite, output, "--output")
    text = fleet.to_csv(fleet.Inventory().entries())
    if output is None:
        click.echo(text.encode(), nl=False)
    else:
        check_outputs(output, overwrite=overwrite, inputs=[fleet.Inventory().path])
        # Without the byte-order mark, Excel guesses wrong.
        write_atomically(output, text.encode("utf-8-sig"), overwrite=overwrite)


def _known(cell: str) -> str:
    listed = [entry.id for entry in fleet.Inventory().entries()]
    cell_id = fleet.match(cell, listed + [port.chip_id for port in cell_ports() if port.chip_id])
    if cell_id is None:
        raise InputError(
            f"{cell!r} is no cell in the inventory or on USB; give all 16 digits of its ID"
        )
    return cell_id
