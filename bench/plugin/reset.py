"""Making leased cells as blank as new ones. The test's checker never sees what they did before."""

import functools
from collections.abc import Sequence

from bench.check import CellView, Checker
from bench.errors import CellError
from bench.layout import Port
from bench.plugin.arrangement import Carving, Seat
from bench.program import Builder, Program
from bench.protocol import Controls, Signal, commands
from bench.rigs.base import Rig
from bench.swarm import programs
from bench.swarm.connect import greet
from bench.swarm.relay import Relay
from bench.swarm.session import Session

JOINING_S = 10.0
"""For a relayed cell to join the tree. It may first have to get over a host that died."""


class OutOfReachError(CellError):
    def __init__(self, cell_ids: Sequence[str]) -> None:
        self.cell_ids = cell_ids
        super().__init__(f"the relay no longer reaches cell {cell_ids[0]}")


@functools.cache
def bystander_program() -> Program:
    """Bystanders are paused on this, since a blank cell among running ones is a finding."""
    return Builder("bystander", initial=[0.0], period_ms=1000).build()


def greet_seats(session: Session, seats: Sequence[Seat]) -> list[CellView]:
    views = greet(session, [seat.address for seat in seats])
    for view, seat in zip(views, seats, strict=True):
        if view.id != seat.id:
            raise CellError(f"{seat.address} now leads to cell {view.id}, not {seat.id}")
    return views


def await_seats(session: Session, seats: Sequence[Seat]) -> dict[str, CellView]:
    """The cells by ID, once the relay has brought them all."""

    def there() -> dict[str, CellView]:
        return {view.id: view for view in session.checker.cells if view.present}

    def absent() -> list[str]:
        return sorted({seat.id for seat in seats} - there().keys())

    if not session.pump_until(lambda: not absent(), JOINING_S):
        raise OutOfReachError(absent())
    return there()


def reset(rig: Rig, carving: Carving, bystanders: Sequence[Seat], tree: int | None) -> None:
    """Turn and fence the carving's cells. With the relay's `tree`, which is left standing."""
    session = Session(rig, Checker())
    seats = [*(role.seat for role in carving), *bystanders]
    cabled = [seat for seat in seats if not seat.hops]
    greet_seats(session, cabled)
    if tree is not None:
        relay = Relay(session, [seat.address for seat in cabled], tree)
        relay.tend(now=True)
        relay.call_whole_roll()
    views = await_seats(session, seats)
    controls = {seat.id: Controls(0, frozenset(Port)) for seat in bystanders}
    controls |= {role.seat.id: Controls(role.turn, role.fence) for role in carving}
    session.call({views[cell_id]: [commands.control(each)] for cell_id, each in controls.items()})
    if bystanders:
        idle = [views[seat.id] for seat in bystanders]
        programs.load(session, idle, bystander_program(), store=False)
    # The unload comes after every turn, since it makes a cell speak to its neighbours at once.
    session.tell(
        [views[role.seat.id] for role in carving],
        commands.unload(erase=False),
        commands.pause(False),
        commands.signal(Signal.NONE, 0),
    )
