"""Finding the cell that a user means."""

from collections.abc import Sequence

from bench import arguments
from bench.check.cells import CellView
from bench.errors import InputError

_LISTED = 8


def find_cell(name: str, views: Sequence[CellView]) -> CellView:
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
