"""Notes in the inventory what the cells of a swarm say about themselves."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING

from bench.errors import BenchError
from bench.fleet.inventory import Inventory

if TYPE_CHECKING:
    from bench.swarm import Swarm


def remember(swarm: Swarm) -> None:
    """Emulated cells are left out, and an unusable inventory is no reason to stop a command."""
    if swarm.virtual:
        return
    with contextlib.suppress(BenchError):
        inventory = Inventory()
        for cell in swarm.cells:
            if firmware := cell.firmware:
                program = cell.program.name if cell.program else None
                inventory.saw(cell.id, firmware.version, firmware.build_id, program)
