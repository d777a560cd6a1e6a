"""Handing out a slab's cells to one test after another, while other processes do the same."""

import random
from collections import Counter
from collections.abc import Sequence
from contextlib import closing

from bench.check import CellView, Checker
from bench.errors import CellError, NoCellsError, UnsupportedError
from bench.events import Departure
from bench.plugin.carved import CarvedSwarm
from bench.plugin.marker import Needs
from bench.plugin.options import Options
from bench.plugin.slab import Carving, Seat, Slab
from bench.protocol import Controls, Signal, commands
from bench.rigs.base import Rig
from bench.swarm import Swarm
from bench.swarm.connect import greet, open_rig
from bench.swarm.session import Session

# For a cell that restarts to come back on USB.
_RETURN_S = 5.0


class ConnectedCells:
    """One for each process. `vanished` holds the IDs of the cells that it no longer hands out."""

    def __init__(self, slab: Slab, options: Options, worker: str | None) -> None:
        self.slab = slab
        self.vanished: set[str] = set()
        self._options = options
        self._uses: Counter[str] = Counter()
        self._random = random.Random(f"{options.seed} {worker}")

    def carve(self, needs: Needs) -> CarvedSwarm:
        """Lease and reset cells that form the shape. UnsupportedError says that none do."""
        while True:
            carvings = self._carvings(needs)
            rig = self._open_rig()
            try:
                carving = self._choose(rig, carvings)
                if self._take(rig, carving):
                    self._uses.update(role.seat.id for role in carving)
                    return CarvedSwarm(rig, carving, needs.settings, self._options.seed)
            except BaseException:
                rig.close()
                raise
            rig.close()

    def count_heads(self, swarm: Swarm) -> None:
        """After a test, strike off its cells that have gone and do not come back."""
        checker = swarm.checker

        def missing() -> list[str]:
            held = (view for view in checker.cells if view.departure is not Departure.RELEASED)
            return [view.id for view in held if not view.present or checker.is_missing(view)]

        swarm.session.pump_until(lambda: not missing(), _RETURN_S)
        self.vanished.update(missing())

    def _carvings(self, needs: Needs) -> list[Carving]:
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

    def _take(self, rig: Rig, carving: Carving) -> bool:
        """False if some of its cells turn out to have gone."""
        seats = [role.seat for role in carving]
        try:
            rig.acquire([seat.address for seat in seats], self._options.wait_s)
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
