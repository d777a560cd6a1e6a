"""Stepping paused cells together, and keeping those of a synchronous program in one generation."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from bench.check import CellView
from bench.layout import Port
from bench.protocol import commands
from bench.protocol.commands import Command
from bench.swarm.session import Session

_Neighbours = dict[CellView, dict[Port, CellView]]


def step(session: Session, views: Sequence[CellView], count: int) -> None:
    """All latch, then all compute, so no cell can see a state from the same step."""
    neighbours, start = _heard(views), {view: view.update for view in views}
    for done in range(count):
        updates = {view: update + done for view, update in start.items()}
        session.call({view: [_latch(neighbours[view], updates)] for view in views})
        session.call({view: [commands.compute(updates[view] + 1)] for view in views})


def paused(views: Sequence[CellView]) -> list[CellView]:
    """Those that are paused in a synchronous program."""
    return [
        view
        for view in views
        if view.present and view.status.paused and view.program and view.program.generations
    ]


def await_neighbours(session: Session, views: Sequence[CellView]) -> None:
    """Wait until these paused cells have heard their neighbours' states as they are now.

    After a load or a set state, a cell that began sooner would compute on the state before. A link
    that carries nothing is the checker's to find, and does not keep the cells from starting.
    """
    neighbours = _neighbours(paused(session.checker.cells))
    updates = {view: view.update for view in neighbours}
    session.attempt({view: [_latch(neighbours[view], updates)] for view in paused(views)})


def level(session: Session, views: Sequence[CellView]) -> None:
    """Step the paused cells that are behind, until each island has ended the same generation."""
    neighbours = _neighbours(paused(views))
    islands: dict[tuple[int, int], dict[CellView, float]] = defaultdict(dict)
    for view in neighbours:
        assert view.program
        assert view.program.generations
        key = (view.island, view.program.generations.updates)
        islands[key][view] = view.program.generations.progress(view.state)
    behind: dict[CellView, int] = {}
    for (_, each), progress in islands.items():
        # While a tile is joining, the counts say nothing about the generations.
        in_step = all(
            here.is_integer() and abs(here - progress.get(other, here)) <= 1
            for view, here in progress.items()
            for other in neighbours[view].values()
        )
        goal = max(progress.values())
        if in_step and goal - min(progress.values()) < len(progress):
            behind |= {view: int(goal + -goal % each - here) for view, here in progress.items()}
    updates = {view: view.update for view in neighbours}
    for distance in range(max(behind.values(), default=0), 0, -1):
        due = [view for view in behind if behind[view] >= distance]
        _, errors = session.attempt({view: [_latch(neighbours[view], updates)] for view in due})
        if errors:
            return
        updates |= {view: updates[view] + 1 for view in due}
        session.attempt({view: [commands.compute(updates[view])] for view in due})


def _heard(views: Sequence[CellView]) -> _Neighbours:
    """Which of these cells each of them hears."""
    by_id = {view.id: view for view in views}
    return {v: {port: by_id[i] for port, i in v.neighbours.items() if i in by_id} for v in views}


def _neighbours(views: Sequence[CellView]) -> _Neighbours:
    """Among these cells. A link counts if either end has been heard."""
    neighbours = _heard(views)
    for view, beside in _heard(views).items():
        for port, other in beside.items():
            neighbours[other].setdefault(view.status.ports[port].port, view)
    return neighbours


def _latch(beside: Mapping[Port, CellView], updates: Mapping[CellView, int]) -> Command:
    return commands.latch({port: (other.epoch, updates[other]) for port, other in beside.items()})
