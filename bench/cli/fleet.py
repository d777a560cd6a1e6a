"""`cellbench fleet`: the inventory, what a person does about a tile, and its history."""

from dataclasses import asdict
from datetime import UTC, datetime

import click

from bench import fleet
from bench.cli import fleet_key
from bench.cli.cells import CellSource, cell_options
from bench.cli.fleet_health import health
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
from bench.fleet import hands_on
from bench.fleet.runs import Run
from bench.text import counted

_RUNS_SHOWN = 20


@click.group()
def command() -> None:
    """Look after the tiles: their health, history, names and notes.

    CELL is a name, a chip ID, or the end of one. A name works wherever an ID does.
    """


command.add_command(fleet_key.command)
command.add_command(health)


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
        described = [_describe(entry) for entry in entries]
        headings = [heading for heading in described[0] if any(d[heading] for d in described)]
        rows = table(*headings)
        for column in rows.columns:
            column.no_wrap = column.header in ("cell", "last seen")
        for each in described:
            rows.add_row(*(plain(str(each[heading] or "")) for heading in headings))
        console().print(rows)


def _describe(entry: fleet.Entry) -> dict[str, str | None]:
    states = {
        "retired": entry.retired,
        "quarantined": entry.quarantined,
        "unfinished": entry.unfinished,
    }
    return {
        "cell": entry.id,
        "name": entry.name,
        "firmware": entry.version and f"{entry.version} {entry.build_id}",
        "program": entry.program,
        "last seen": str(entry.last_seen or "")[:10],
        "failed runs": f"{entry.failed_runs:,} of {entry.runs:,}" if entry.runs else None,
        "": next((state for state, holds in states.items() if holds), None),
    }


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


@command.command("note")
@click.argument("cell")
@click.argument("words", metavar="TEXT", nargs=-1, required=True)
def add_note(cell: str, words: tuple[str, ...]) -> None:
    """Keep a note on CELL, with today's date. `fleet history CELL` shows it."""
    cell_id = _known(cell)
    fleet.Inventory().add_note(cell_id, " ".join(words))
    note(f"noted on {cell_id}")


@command.command()
@click.argument("cell")
@click.argument("reason", nargs=-1)
@click.option("--undo", is_flag=True, help="Put the cell back in service.")
def retire(cell: str, reason: tuple[str, ...], undo: bool) -> None:
    """Take CELL out of service. Its history stays, and the REASON becomes a note.

    It leaves `fleet health`, and is named whenever it turns up on a table.
    """
    cell_id, inventory = _known(cell), fleet.Inventory()
    with inventory.at_once():
        if reason:
            inventory.add_note(cell_id, " ".join(reason))
        inventory.set_retired(cell_id, not undo)
    note(f"{cell_id} is {'back in service' if undo else 'retired'}")


@command.command()
@click.argument("cell", required=False)
@click.option(
    "--before",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="Instead, delete all runs from before this day, in UTC.",
)
def forget(cell: str | None, before: datetime | None) -> None:
    """Delete all that is known of CELL: its name, notes and history. It cannot be undone."""
    inventory = fleet.Inventory()
    if cell is not None and before is None:
        cell_id = _known(cell)
        if cell_id not in {entry.id for entry in inventory.entries()}:
            raise InputError(f"{cell_id} is not in the inventory, so there is nothing to forget")
        inventory.forget(cell_id)
        note(f"{cell_id} is forgotten")
    elif cell is None and before is not None:
        if before.replace(tzinfo=UTC) > datetime.now(UTC):
            raise InputError(f"--before {before:%Y-%m-%d} lies in the future; nothing was deleted")
        note(f"forgot {counted(inventory.forget_runs(before.date().isoformat()), 'run')}")
    else:
        raise InputError("give either a CELL or --before")


@command.command()
@click.argument("cells", metavar="[CELL]...", nargs=-1)
@cell_options
def restart(cells: tuple[str, ...], source: CellSource) -> None:
    """Restart these cells, or all. Each then runs the program in its flash."""
    from bench.swarm import Swarm

    source.refuse_idle_seed()
    rig = source.open_rig()
    with Swarm(rig, settings=source.demand(), relay=source.relays, judged=False).start() as swarm:
        chosen = {swarm.cell(fleet.resolve(cell)) for cell in cells} or set(swarm.cells)
        hands_on.restart([cell for cell in swarm.cells if cell in chosen])
    note(f"restarted {counted(len(chosen), 'cell')}")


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
    rig = source.open_rig()
    with Swarm(rig, settings=source.demand(), relay=source.relays, judged=False) as swarm:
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
    """List the runs, the attempts to flash and the notes of CELL, or of any cell."""
    inventory, cell_id = fleet.Inventory(), None if cell is None else _known(cell)
    runs, attempts = inventory.runs(cell_id), inventory.history(cell_id)
    notes = inventory.notes(cell_id)
    if as_json:
        print_json(
            {
                "flashes": [asdict(attempt) for attempt in attempts],
                "runs": [run.to_dict(cell_id) for run in runs],
                "notes": [asdict(each) for each in notes],
            }
        )
        return
    events = [
        *((a.time, a.cell, "flash", "done" if a.ok else "failed", str(a.detail)) for a in attempts),
        *(_event(run, cell_id) for run in runs[-_RUNS_SHOWN:]),
        *((each.time, each.cell, "note", "", each.text) for each in notes),
    ]
    if not events:
        note("nothing has been checked, flashed or noted")
        return
    headings = ["time", *["cell"] * (cell_id is None), "", ""]
    rows = table(*headings, "", whole=range(len(headings)))
    for time, who, kind, result, words in sorted(events, key=lambda event: event[0]):
        style = "red" if result.startswith("fail") else "green" * (result in ("done", "pass"))
        whose = [plain(who)] * (cell_id is None)
        rows.add_row(plain(time), *whose, plain(kind), plain(result, style), plain(words))
    console().print(rows)
    if len(runs) > _RUNS_SHOWN:
        note(f"those are the last {_RUNS_SHOWN} of {len(runs):,} runs; --json lists all")


def _event(run: Run, cell_id: str | None) -> tuple[str, str, str, str, str]:
    found = [each for each in run.findings if cell_id in (None, each.cell)]
    words = [", ".join(run.programs) or "no program", *["emulated"] * run.emulated]
    if found and cell_id:
        words += [f"{f.kind}{f' at port {f.port}' if f.port else ''}: {f.message}" for f in found]
    elif run.findings:
        words.append(counted(len(run.findings), "finding") + " on other tiles" * bool(cell_id))
    return run.time, counted(len(run.tiles), "tile"), run.kind, run.verdict, "; ".join(words)


@command.command()
@click.option("-o", "--output", metavar="FILE", help="Write here, not to stdout.")
@overwrite_option
def export(output: str | None, overwrite: bool) -> None:
    """Export the inventory as CSV."""
    refuse_idle_overwrite(overwrite, output, "--output")
    text = fleet.to_csv(fleet.Inventory().entries(), fleet.Inventory().notes())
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
