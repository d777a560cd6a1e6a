"""Finding the cell that a user means, and the target of a fault."""

import random
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeVar

from bench import arguments
from bench.errors import InputError
from bench.layout import Port
from bench.protocol import Fault, FaultKind

_LISTED = 8


class Target(NamedTuple):
    """A cell that a fault can strike, with its ports that have a link."""

    id: str
    position: tuple[int, int]
    links: Sequence[Port]
    has_cable: bool
    has_program: bool
    present: bool = True


class _Placed(Protocol):
    @property
    def id(self) -> str: ...
    @property
    def position(self) -> tuple[int, int]: ...
    @property
    def present(self) -> bool: ...


_Cell = TypeVar("_Cell", bound=_Placed)


def aim(fault: Fault, cells: Sequence[Target], rng: random.Random) -> Fault:
    """The fault with the whole ID of one of these cells, and a port if it needs one."""
    try:
        cells = [find_cell(fault.cell, cells)] if fault.cell else cells
    except InputError as error:
        raise InputError(f"fault {fault}: {error}") from None
    if fault.kind is FaultKind.UNPLUG and not (cells := [c for c in cells if c.has_cable]):
        raise InputError(f"fault {fault}: there is no cable to pull")
    if fault.kind is FaultKind.UPSET and not (cells := [c for c in cells if c.has_program]):
        raise InputError(f"fault {fault}: a blank cell has no program to upset; load one first")
    if not fault.kind.on_link:
        return replace(fault, cell=rng.choice(cells).id)
    ends = [(cell.id, port) for cell in cells for port in cell.links if fault.port in (None, port)]
    if not ends:
        raise InputError(f"fault {fault}: no link between two cells in reach is there to strike")
    cell_id, port = rng.choice(ends)
    return replace(fault, cell=cell_id, port=port)


def find_cell(name: str, views: Sequence[_Cell]) -> _Cell:
    """By its ID, the end of it, or its place "x,y", where a cell that has left counts last."""
    arguments.of_type(name, "name", str, 'an ID, its end, or a place such as "2,0"')
    wanted = name.replace(" ", "").upper()
    there = [view for view in views if wanted == "{},{}".format(*view.position)]
    named = [view for view in views if wanted and view.id.endswith(wanted)]
    found = named or [view for view in there if view.present] or there
    if len(found) != 1:
        ids = [view.id for view in found or views]
        listed = ", ".join(ids[:_LISTED]) + (", …" if len(ids) > _LISTED else "")
        problem = "fits several cells" if found else "is none of the cells"
        raise InputError(f"{name!r} {problem}: {listed}")
    return found[0]
