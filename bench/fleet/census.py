"""Notes in the inventory what the cells of a swarm say about themselves."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING

from bench.errors import BenchError
from bench.fleet.inventory import Inventory
from bench.program import Program, shipped_names

if TYPE_CHECKING:
    from bench.check import CellView
    from bench.swarm import Swarm


def remember(swarm: Swarm) -> None:
    """Emulated cells are left out, and an unusable inventory is no reason to stop a command."""
    if swarm.virtual or not swarm.cells:
        return
    with contextlib.suppress(BenchError):
        remember_views(Inventory(), [cell.view for cell in swarm.cells])


def remember_views(inventory: Inventory, views: Iterable[CellView]) -> None:
    with inventory.at_once():
        for view in views:
            if firmware := view.firmware:
                program = stored_program(view), view.status.stored_id
                inventory.saw(view.id, firmware.version, firmware.build_id, *program)


def stored_program(view: CellView) -> str | None:
    """The name of the program in a cell's flash, or its ID if the name is not known.

    A cell reads back only the program that it runs, which may be another.
    """
    number = view.status.stored_id
    if view.program and view.program.id == number:
        return view.program.name
    return _shipped().get(number, f"{number:08X}") if number else None


@functools.cache
def _shipped() -> dict[int, str]:
    return {Program.load(name).id: name for name in shipped_names()}
