"""`cellbench fleet health`: which edges and tiles need care, and which are getting worse."""

from collections.abc import Sequence

import click

from bench import fleet
from bench.cli.output import console, json_option, note, plain, print_json, table
from bench.fleet import wording
from bench.fleet.edges import RECENT_RUNS, EdgeHealth
from bench.fleet.health import Health, TileHealth, assess
from bench.text import counted

_STRAYS_SHOWN = 3


@click.command()
@click.option("--all", "everything", is_flag=True, help="List the sound edges and tiles too.")
@json_option
def health(everything: bool, as_json: bool) -> None:
    """Rank the edges and the tiles by their history, and say which are getting worse."""
    inventory = fleet.Inventory()
    found = assess(inventory)
    notes = {each.cell: f"{each.time[:10]} {each.text}" for each in inventory.notes()}
    if as_json:
        print_json(
            {
                "runs": found.runs,
                "emulated_runs": found.emulated_runs,
                "edges": [_edge(found, edge) for edge in found.edges],
                "cells": [_tile(found, tile, notes.get(tile.cell)) for tile in found.tiles],
                "retired": [entry.id for entry in found.entries.values() if entry.retired],
            }
        )
        return
    if not found.runs:
        note("there is no history yet; each `cellbench check` of real cells adds to it")
        return
    out = console()
    edges = [edge for edge in found.edges if edge.needs_care]
    strays = [edge for edge in found.edges if edge.share and not edge.needs_care]
    tiles = [tile for tile in found.tiles if tile.needs_care]
    emulated = f" ({found.emulated_runs:,} emulated)" if found.emulated_runs else ""
    out.print(
        f"{counted(found.runs, 'run')}{emulated}. Figures are of the last {RECENT_RUNS}, and plots "
        "of all, oldest first."
    )
    _print_edges(found, found.edges if everything else edges + strays[:_STRAYS_SHOWN])
    _print_tiles(found, found.tiles if everything else tiles)
    noted = dict.fromkeys([*(edge.cell for edge in edges), *(tile.cell for tile in tiles)])
    lines = [f"Note on {wording.title(found, i)}: {notes[i]}" for i in noted if i in notes]
    for line in [*wording.swaps(found, edges), *lines]:
        out.print()
        out.print(plain(line))
    out.print()
    out.print(wording.summary(found), style="bold yellow" if edges or tiles else "bold green")


def _print_edges(found: Health, edges: Sequence[EdgeHealth]) -> None:
    rows = table("tile", "edge", "failed", "trend", "state", "at fault", right=[2], whole=[3])
    for edge in edges:
        style = "red" if edge.failing else "yellow" if edge.needs_care else "dim"
        rows.add_row(
            plain(wording.title(found, edge.cell)),
            edge.port.name,
            wording.edge_share(edge),
            wording.edge_plot(edge),
            plain(wording.edge_state(edge), style),
            plain(wording.edge_blame(found, edge)),
        )
    if edges:
        console().print("", rows)


def _print_tiles(found: Health, tiles: Sequence[TileHealth]) -> None:
    headings = "tile", "runs", "clock", "update", "trend", "state"
    rows = table(*headings, right=range(1, 4), whole=range(1, 5))
    for tile in tiles:
        rows.add_row(
            plain(wording.title(found, tile.cell)),
            f"{tile.runs:,}",
            "" if tile.clock_ppm is None else f"{round(tile.clock_ppm):+,} ppm",
            "" if tile.update_us is None else f"{tile.update_us:,.0f} µs",
            wording.tile_plot(tile),
            plain(wording.tile_state(tile), "yellow" if tile.needs_care else "dim"),
        )
    if tiles:
        console().print("", rows)


def _edge(found: Health, edge: EdgeHealth) -> dict[str, object]:
    rival = edge.rival and {"cell": edge.rival.cell, "port": edge.rival.port.name}
    more = {"name": found.name_of(edge.cell), "swap": wording.swap(found, edge)}
    return {**vars(edge), "port": edge.port.name, "rival": rival, **more}


def _tile(found: Health, tile: TileHealth, latest_note: str | None) -> dict[str, object]:
    more = {"name": found.name_of(tile.cell), "note": latest_note}
    return {**vars(tile), "id": tile.cell, "worsening": bool(tile.worsening_in), **more}
