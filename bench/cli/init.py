"""`cellbench init`: write down the table as it lies."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import click

from bench import fleet
from bench.cli.cells import CellSource, typed_cell_options
from bench.cli.output import (
    json_option,
    note,
    overwrite_option,
    print_json,
    print_line,
)
from bench.errors import CellError, InputError
from bench.files import check_outputs, write_atomically
from bench.fleet import table_file, table_map
from bench.fleet.table_file import Table
from bench.fleet.table_map import Spot
from bench.layout import Layout, Tile
from bench.layout.wiring import cornered, moved
from bench.swarm import Swarm
from bench.swarm.connect import missing_hosts
from bench.text import counted


@click.command()
@typed_cell_options
@overwrite_option
@json_option
def command(source: CellSource, overwrite: bool, as_json: bool) -> None:
    """Write cellbench.toml: how to reach the table, its shape, and its tiles.

    The other commands and `pytest --hil` then need no options, and miss a tile that is not there.
    Tiles without a cable are found through the relay.
    """
    path = source.table_path or Path(table_file.NAME)
    check_outputs(path, overwrite=overwrite)
    source.refuse_idle_seed()
    for port in source.ports:
        table_file.refuse_secret("--port", port)
    old = None
    with suppress(InputError):  # This command is also the way to mend the file.
        old = None if source.no_table else table_file.read(path)
    if old and not source.named:
        source = replace(source, table_path=path).on_table()

    rig = source.open_rig()
    relay = source.emulate is None or source.relays
    with Swarm(rig, relay=relay, judged=False).start() as swarm:
        swarm.settle()
        spots = [spot for spot in table_map.spots_of(swarm.checker, ()) if not spot.missing]
        if len(spots) < len(swarm.cells) + len(swarm.ghosts):
            raise CellError(
                f"the links fit no flat grid; `{source.route.command('check')}` says where"
            )
        for words in [*missing_hosts(rig).values(), *swarm.take_notices()]:
            note(words)
        fleet.remember(swarm)
        cabled = () if swarm.virtual else map(swarm.view_at, swarm.addresses())
        first = next((view.id for view in cabled if view and view.present), None)
    spots = _upright(spots, first)
    table = _table(path, source, spots, old)
    write_atomically(path, table.to_text().encode(), overwrite=overwrite)

    if as_json:
        tiles = [{"id": cell_id, "x": x, "y": y} for cell_id, (x, y) in table.tiles.items()]
        print_json({"path": str(path), "relay": table.relay, "cells": tiles})
    else:
        for line in table_map.draw(spots, {}):
            print_line(line)
    for words in [*_changes(old, table), *fleet.retired(table.tiles).values()]:
        note(words)
    if ghosts := [spot.cell or "" for spot in spots if spot.ghost]:
        note(f"heard by a neighbour, but not reached, and so not required: {', '.join(ghosts)}")
    if source.lab and source.lab != table.lab and "@" in source.lab:
        note("the lab's credentials are not in the file; set CELLBENCH_LAB_TOKEN or _CREDS")
    note(
        f"Wrote {path}, with {counted(len(table.tiles), 'tile')}. If that is all of them, "
        "`cellbench check` now needs no options."
    )


def _upright(spots: list[Spot], first: str | None) -> list[Spot]:
    """Nothing tells which way a table faces, so it is turned to have its first cable at the top."""
    poses = {spot.cell or "": spot.pose for spot in spots}
    ways = [cornered(moved(poses, turn)) for turn in range(4)]
    ways.sort(key=lambda way: max(pose.y for pose in way.values()) if first else 0)
    laid = min(ways, key=lambda way: (way[first].y, way[first].x)) if first else ways[0]
    turned = (replace(spot, pose=laid[spot.cell or ""]) for spot in spots)
    return sorted(turned, key=lambda spot: spot.position[::-1])


def _table(path: Path, source: CellSource, spots: list[Spot], old: Table | None) -> Table:
    """Tiles are turned freely, so the shape leaves their rotation open."""
    reached = [spot for spot in spots if not spot.ghost]
    return Table(
        path,
        ports=tuple(map(_from_anywhere, source.ports)),
        lab=source.route.lab,
        required_hosts=source.required_hosts,
        relay=source.emulate is None and (source.relay or not all(s.cabled for s in reached)),
        emulate=source.emulate and _from_anywhere(source.emulate),
        seed=source.seed,
        cables=source.cables,
        history=old.history if old else None,
        shape=Layout(tuple(Tile(*spot.position) for spot in spots)),
        tiles={spot.cell: spot.position for spot in reached if spot.cell},
    )


def _from_anywhere(text: str) -> str:
    """A link such as /dev/serial/by-id/… stays one, since that is the name that lasts."""
    return str(Path(text).absolute()) if os.name == "posix" and os.path.lexists(text) else text


def _changes(old: Table | None, new: Table) -> list[str]:
    if old is None:
        return []
    gone, come = old.tiles.keys() - new.tiles.keys(), new.tiles.keys() - old.tiles.keys()
    changes = {"no longer on the table": gone, "new on the table": come}
    return [f"{words}: {', '.join(sorted(ids))}" for words, ids in changes.items() if ids]
