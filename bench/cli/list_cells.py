"""`cellbench list`: the cells, their firmware, program and wiring."""

from typing import Any

import click

from bench import fleet
from bench.check import CellView
from bench.cli.cells import CellSource, cell_options
from bench.cli.output import console, json_option, note, plain, print_json, table
from bench.devices.usb import Kind
from bench.errors import NoCellsError
from bench.layout import Layout, Port
from bench.rigs.base import Rig
from bench.swarm import Swarm
from bench.swarm.connect import missing_hosts
from bench.swarm.gather import attach_free

_HEARING_S = 0.3


@click.command()
@cell_options
@json_option
def command(source: CellSource, as_json: bool) -> None:
    """List the cells, their firmware, program and wiring.

    Cells that somebody else holds, and other Raspberry Pi boards, are named but left alone.
    """
    source.refuse_idle_seed()
    rig = source.open_rig(allow_empty=True)
    with Swarm(rig, settings=source.demand(), relay=source.relays, judged=False) as swarm:
        for words in missing_hosts(rig).values():
            note(words)
        others = [
            _other("leased" if port.leased else "unusable", port.address, port.reason)
            for port in attach_free(swarm)
        ]
        others += [] if source.ports else _other_boards(rig)
        if swarm.cells:
            swarm.wait(_HEARING_S)
        fleet.remember(swarm)
        views, ghosts, gaps = [cell.view for cell in swarm.cells], swarm.ghosts, swarm.gaps
    names = fleet.names()
    cells = [_describe(view, names.get(view.id)) for view in views]
    if as_json:
        untethered = [{"id": g.id, "x": g.position[0], "y": g.position[1]} for g in ghosts]
        print_json({"rig": rig.kind, "cells": cells, "untethered": untethered, "others": others})
    else:
        _print(rig.kind, views, cells, others)
        if ghosts:
            note(f"untethered neighbours, not checked: {', '.join(g.id for g in ghosts)}")
            if not source.relays:
                note("to reach them through their neighbours, add --relay")
    for words in fleet.retired(
        [*(view.id for view in views), *(ghost.id for ghost in ghosts)]
    ).values():
        note(words)
    for position, cell_id in gaps if cells else ():
        if cell_id:
            place = " at {},{}".format(*position) if position else ""
            note(f"tile {cell_id}{place} belongs to this table, but is not heard")
    if not cells and not any(other["kind"] in ("leased", Kind.BOOTSEL) for other in others):
        raise NoCellsError(
            "no cells: check cables and hub power, or run `cellbench doctor`; "
            "to go without hardware, use --emulate LAYOUT"
        )


def _other_boards(rig: Rig) -> list[dict[str, Any]]:
    survey = rig.boot_loader.survey()
    for problem in survey.problems:
        note(problem)
    return [
        _other(board.kind, board.chip_id or board.location, board.problem or board.product)
        for board in survey.boards
        if board.kind is not Kind.CELL
    ]


def _other(kind: str, address: str, detail: str) -> dict[str, Any]:
    return {"kind": kind, "address": address, "detail": detail}


def _describe(view: CellView, name: str | None) -> dict[str, Any]:
    program_id = view.status.program_id
    return {
        "id": view.id,
        "name": name,
        "address": None if view.gateway else view.address,
        "hops": view.hops,
        "gateway": view.gateway and view.gateway.id,
        "x": view.pose.x,
        "y": view.pose.y,
        "turn": view.turn,
        "firmware": view.firmware and vars(view.firmware),
        "program": view.program and view.program.name,
        "program_id": f"{program_id:08X}" if program_id else None,
        "stored": bool(program_id) and view.status.stored_id == program_id,
        "reset_cause": view.status.reset_cause.name.lower(),
        "neighbours": {port.name: view.neighbours.get(port) for port in Port},
    }


def _print(
    rig_kind: str, views: list[CellView], cells: list[dict[str, Any]], others: list[dict[str, Any]]
) -> None:
    out = console()
    if cells:
        rows = table("cell", "name", "x,y", "firmware", "program", "links")
        if relayed := sum(cell["hops"] > 0 for cell in cells):
            rows.add_column("hops", justify="right")
        for cell in cells:
            program = cell["program"] or cell["program_id"]
            firmware = cell["firmware"]
            rows.add_row(
                cell["id"],
                plain(cell["name"] or ""),
                f"{cell['x']},{cell['y']}",
                plain(f"{firmware['version']} {firmware['build_id']}" if firmware else "?"),
                plain(f"{program}{'' if cell['stored'] else ' (RAM)'}" if program else "none"),
                "".join(port if there else "·" for port, there in cell["neighbours"].items()),
                *[str(cell["hops"])] * bool(relayed),
            )
        out.print(rows)
        kind = f"{rig_kind}, {relayed:,} relayed" if relayed else rig_kind
        out.print(f"\n{len(cells):,} ({kind}); each arrow is where a cell's N port points:\n")
        # A wiring fault can put two cells in one place; `check` reports that.
        out.print(Layout.of({view.position: view.pose for view in views}.values()).to_text())
    if others:
        rows = table("also here", "", "")
        for other in others:
            rows.add_row(plain(other["address"]), other["kind"], plain(other["detail"]))
        out.print(rows)
