"""Handing out a slab's cells to one test after another, while other processes do the same."""

import random
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing

from bench.check import CellView, Checker
from bench.errors import CellError, LeaseError, NoCellsError, UnsupportedError
from bench.events import Departure
from bench.plugin.carved import CarvedSwarm
from bench.plugin.marker import Needs
from bench.plugin.options import Options
from bench.plugin.slab import Carving, Seat, Slab
from bench.protocol import Controls, Signal, commands
from bench.rigs.base import Rig
from bench.swarm import Swarm, holdings
from bench.swarm.connect import greet, open_rig
from bench.swarm.session import Session

# For a cell that restarts to come back on USB.
_RETURN_S = 5.0
# A holder may keep its cells for a whole session, so a waiter chooses again now and then. That
# costs its place in the queue, so each wait is twice as long as the last.
_FIRST_WAIT_S = 10.0


class ConnectedCells:
    """One for each process. `vanished` holds the IDs of the cells that it no longer hands out."""

    def __init__(self, slab: Slab, options: Options, worker: str | None) -> None:
        self.slab = slab
        self.vanished: set[str] = set()
        self._options = options
        self._uses: Counter[str] = Counter()
        self._uses_before: Counter[str] = Counter()
        self._random = random.Random(f"{options.seed} {worker}")
        self._attached_before = holdings.attachments()

    def carve(self, needs: Needs) -> CarvedSwarm:
        """Lease and reset cells that form the shape. UnsupportedError says that none do."""
        started_s, patience_s = time.monotonic(), _FIRST_WAIT_S
        while True:
            carvings = self._carvings(needs)
            left_s = max(0.0, self._options.wait_s - (time.monotonic() - started_s))
            choice = len({frozenset(role.seat for role in carving) for carving in carvings}) > 1
            last_try = not choice or left_s <= patience_s
            with ExitStack() as unless_taken:
                rig = unless_taken.enter_context(closing(self._open_rig()))
                carving = self._choose(rig, carvings)
                try:
                    taken = self._take(rig, carving, round(left_s, 1) if last_try else patience_s)
                except LeaseError:
                    if last_try:
                        raise
                    taken, patience_s = False, 2 * patience_s
                if taken:
                    self._uses.update(role.seat.id for role in carving)
                    swarm = CarvedSwarm(rig, carving, needs.settings, self._options.seed)
                    unless_taken.pop_all()
                    return swarm

    def attached_by_others(self) -> set[str]:
        """The IDs of our cells that the project's own swarms have attached since the last call."""
        now = holdings.attachments()
        new = now - self._attached_before - (self._uses - self._uses_before)
        self._attached_before, self._uses_before = now, self._uses.copy()
        return new.keys() & {seat.id for seat in self.slab.seats}

    def count_heads(self, swarm: Swarm) -> None:
        """After a test, strike off its cells that have gone and do not come back."""
        checker = swarm.checker

        def missing() -> list[str]:
            held = (view for view in checker.cells if view.departure is not Departure.RELEASED)
            return [view.id for view in held if not view.present or checker.is_missing(view)]

        swarm.session.pump_until(lambda: not missing(), _RETURN_S)
        self.vanished.update(missing())

    def _carvings(self, needs: Needs) -> list[Carving]:
        """Those worth waiting for: this process lets go of none of its cells meanwhile."""
        held, carvings = holdings.held_ids(), self._fitting(needs)
        if free := [c for c in carvings if held.isdisjoint(role.seat.id for role in c)]:
            return free
        own = min(held & {role.seat.id for role in carvings[0]})
        raise LeaseError(
            f"this test needs cell {own}, which another swarm of this same pytest process holds; "
            "let the test use that swarm, or give its fixture a narrower scope"
        )

    def _fitting(self, needs: Needs) -> list[Carving]:
        slab = self.slab.without(self.vanished)
        if not slab.seats:
            raise UnsupportedError("every connected cell has gone away")
        if needs.all_connected:
            return [slab.whole()]
        if carvings := list(slab.carvings(needs.layout.poses(self._options.seed))):
            return carvings
        gone = f", since {', '.join(sorted(self.vanished))} went away" if self.vanished else ""
        raise UnsupportedError(
            f"the connected cells ({slab.drawing()}) cannot form {needs.layout_name}{gone}"
        )

    def _choose(self, rig: Rig, carvings: Sequence[Carving]) -> Carving:
        """Free cells if possible, and of those the least used, so that all get tested."""
        busy = {s.id for s in self.slab.seats if rig.holder(s.address) or rig.wanted(s.address)}

        def cost(carving: Carving) -> tuple[int, int, float]:
            ids = [role.seat.id for role in carving]
            luck = self._random.random()  # Or workers that start together would choose alike.
            return len(busy.intersection(ids)), sum(self._uses[i] for i in ids), luck

        return min(carvings, key=cost)

    def _take(self, rig: Rig, carving: Carving, wait_s: float) -> bool:
        """False if some of its cells turn out to have gone."""
        seats = [role.seat for role in carving]
        try:
            rig.acquire([seat.address for seat in seats], wait_s)
            _reset(rig, carving)
        except (CellError, NoCellsError):
            rig.release([seat.address for seat in seats])
            if not (gone := {seat.id for seat in seats if not self._answers(seat)}):
                raise
            self.vanished |= gone
            return False
        return True

    def _answers(self, seat: Seat) -> bool:
        with closing(self._open_rig()) as rig:
            try:
                rig.acquire([seat.address], self._options.wait_s)
                _greet(Session(rig, Checker()), [seat])
            except (CellError, NoCellsError):
                return False
        return True

    def _open_rig(self) -> Rig:
        return open_rig(self._options.ports, self._options.lab, allow_empty=True)


def _greet(session: Session, seats: Sequence[Seat]) -> list[CellView]:
    views = greet(session, [seat.address for seat in seats])
    for view, seat in zip(views, seats, strict=True):
        if view.id != seat.id:
            raise CellError(f"{seat.address} now leads to cell {view.id}, not {seat.id}")
    return views


def _reset(rig: Rig, carving: Carving) -> None:
    """Leave the cells as blank as new ones. The test's checker never sees what they did before."""
    session = Session(rig, Checker())
    views = _greet(session, [role.seat for role in carving])
    session.call(
        {
            view: [commands.control(Controls(role.turn, role.fence))]
            for view, role in zip(views, carving, strict=True)
        }
    )
    # The unload comes after every turn, since it makes a cell speak to its neighbours at once.
    session.tell(
        views, commands.unload(erase=False), commands.pause(False), commands.signal(Signal.NONE, 0)
    )
