"""What is done to tiles outside a check: lighting them, restarting them, giving programs back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

from bench.layout import Port
from bench.protocol import Signal, commands

if TYPE_CHECKING:
    from bench.program import Program
    from bench.swarm import Cell, Swarm
    from bench.swarm.members import Replaced

LIGHT_S = 60
"""The longest that a signal can be given for."""
SIGNS = "A red bar marks a bad link or a gap, and a red cross a bad tile."


def light(swarm: Swarm, lights: Mapping[str, Collection[Port]]) -> list[str]:
    """Light these edges of these tiles, or a cross on a tile that has none given. Returns the
    tiles that are lit."""
    duration_ms = 1000 * LIGHT_S
    cross = commands.signal(Signal.FAIL, duration_ms)
    jobs = {
        view: [commands.point_at(lights[view.id], duration_ms) if lights[view.id] else cross]
        for view in swarm.answering
        if view.id in lights and view.cable in swarm.leased
    }
    errors = swarm.attempt(jobs)[1]
    return [view.id for view in jobs if view not in errors]


def restart(cells: Sequence[Cell]) -> None:
    """The farthest first, since a cell that restarts passes no command on."""
    for cell in sorted(cells, key=lambda cell: -cell.hops):
        cell.reboot()


def put_back(swarm: Swarm, replaced: Mapping[str, Replaced]) -> list[str]:
    """Have cells run what they ran before, from its start. Returns those that are out of reach."""
    cells = [cell for cell in swarm.cells if cell.id in replaced]
    changed = [cell for cell in cells if cell.status.program_id != replaced[cell.id].program_id]
    by_program: defaultdict[Program, list[Cell]] = defaultdict(list)
    unknown = []
    for cell in changed:
        was = replaced[cell.id]
        if was.program:
            by_program[was.program].append(cell)
        elif was.program_id:
            unknown.append(cell)  # It could not be read back. The stored program is the best guess.
        else:
            cell.unload()
    for program, running in by_program.items():
        swarm.load(program, cells=running)
    for seed in {was.seed for was in replaced.values()}:
        swarm.set_seed(seed, cells=[cell for cell in cells if replaced[cell.id].seed == seed])
    swarm.resume(cells=cells)
    restart(unknown)
    return sorted(replaced.keys() - {cell.id for cell in cells})
