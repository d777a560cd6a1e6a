"""Handing out the connected cells to one test after another, while other processes do the same."""

import random
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing

from bench.check import Checker
from bench.errors import CellError, LeaseError, NoCellsError, UnsupportedError
from bench.events import Departure
from bench.fleet.runs import Run
from bench.plugin.arrangement import Arrangement, Carving, Seat
from bench.plugin.carved import CarvedSwarm
from bench.plugin.marker import Needs
from bench.plugin.options import Options
from bench.plugin.reset import OutOfReachError, greet_seats, reset
from bench.rigs.base import Rig
from bench.swarm import Swarm, holdings
from bench.swarm.connect import open_rig
from bench.swarm.session import Session

# For a cell that restarts to come back on USB.
_RETURN_S = 5.0
# A holder may keep its cells for a whole session, so a waiter chooses again now and then. That
# costs its place in the queue, so each wait is twice as long as the last.
_FIRST_WAIT_S = 10.0


class ConnectedCells:
    """One for each process. `vanished` holds the IDs of the cells that it no longer hands out."""

    def __init__(self, arrangement: Arrangement, options: Options, worker: str | None) -> None:
        self.arrangement = arrangement
        self.vanished: set[str] = set()
        self.history = options.history
        self.runs: list[Run] = []
        """What the swarms of this process's tests have to add to the history."""
        self._options = options
        self._uses: Counter[str] = Counter()
        self._random = random.Random(f"{options.seed} {worker}")
        self._attachments = holdings.attachments()
        """Those that are accounted for: earlier ones, and ours."""

    def carve(self, needs: Needs) -> CarvedSwarm:
        """Lease and reset cells that form the shape. UnsupportedError says that none do."""
        started_s, patience_s = time.monotonic(), _FIRST_WAIT_S
        while True:
            arrangement = self.arrangement.without(self.vanished)
            carvings = self._carvings(arrangement, needs)
            left_s = max(0.0, self._options.wait_s - (time.monotonic() - started_s))
            choice = len({frozenset(arrangement.cables(carving)) for carving in carvings}) > 1
            last_try = not choice or left_s <= patience_s
            with ExitStack() as unless_taken:
                rig = unless_taken.enter_context(closing(self._open_rig()))
                carving = self._choose(rig, arrangement, carvings, needs.cables)
                bystanders = arrangement.bystanders(carving)
                swarm = CarvedSwarm(rig, carving, bystanders, needs.settings, self._options.seed)
                try:
                    wait_s = round(left_s, 1) if last_try else patience_s
                    taken = self._take(rig, swarm, arrangement, carving, wait_s)
                except LeaseError:
                    if last_try:
                        raise
                    taken, patience_s = False, 2 * patience_s
                if taken:
                    self._uses.update(role.seat.id for role in carving)
                    self._attachments.update(seat.id for seat in arrangement.cables(carving))
                    unless_taken.pop_all()
                    return swarm

    def attached_by_others(self) -> set[str]:
        """The IDs of our cells that the project's own swarms have attached since the last call."""
        now = holdings.attachments()
        new, self._attachments = now - self._attachments, now
        return new.keys() & {seat.id for seat in self.arrangement.seats}

    def count_heads(self, swarm: Swarm) -> None:
        """After a test, strike off its cells that have gone and do not come back."""

        def missing() -> list[str]:
            held = (view for view in swarm.views if view.departure is not Departure.RELEASED)
            return [view.id for view in held if not view.present or swarm.is_missing(view)]

        swarm.poll_until(lambda: not missing(), _RETURN_S)
        self.vanished.update(missing())

    def _carvings(self, arrangement: Arrangement, needs: Needs) -> list[Carving]:
        """Those worth waiting for: this process lets go of none of its cells meanwhile."""
        held, carvings = holdings.held_ids(), self._fitting(arrangement, needs)
        if free := [
            c for c in carvings if held.isdisjoint(seat.id for seat in arrangement.cables(c))
        ]:
            return free
        own = min(held & {seat.id for seat in arrangement.cables(carvings[0])})
        raise LeaseError(
            f"this test needs cell {own}, which another swarm of this same pytest process holds; "
            "let the test use that swarm, or give its fixture a narrower scope"
        )

    def _fitting(self, arrangement: Arrangement, needs: Needs) -> list[Carving]:
        if not arrangement.seats:
            raise UnsupportedError("every connected cell has gone away")
        poses = needs.layout.poses(self._options.seed)
        carvings = (
            [arrangement.whole()] if needs.all_connected else list(arrangement.carvings(poses))
        )
        if fitting := [c for c in carvings if not _relayed(c, needs.needs_cables)]:
            return fitting
        if not carvings and (complaints := arrangement.complaints()):  # That is no reason to skip.
            raise CellError(f"the cells cannot form {needs.layout_name}, and {complaints[0]}")
        count = needs.needs_cables
        cabled = f" with a cable on its first {count} cells" if count > 1 else " with a cable"
        gone = f", since {', '.join(sorted(self.vanished))} went away" if self.vanished else ""
        raise UnsupportedError(
            f"the connected cells ({arrangement.drawing()}) cannot form {needs.layout_name}"
            f"{cabled if carvings else ''}{gone}"
        )

    def _choose(
        self, rig: Rig, arrangement: Arrangement, carvings: Sequence[Carving], cables: int | None
    ) -> Carving:
        """Free cells if possible, and of those the least used, so that all get tested.

        With `cables`, first of all a place where those cells have one that do when emulated.
        """
        cabled = [seat for seat in arrangement.seats if not seat.hops]
        busy = {seat for seat in cabled if rig.holder(seat.address) or rig.wanted(seat.address)}

        def cost(carving: Carving) -> tuple[int, int, int, float]:
            return (
                _relayed(carving, cables or 0),
                len(busy.intersection(arrangement.cables(carving))),
                sum(self._uses[role.seat.id] for role in carving),
                self._random.random(),  # Or workers that start together would choose alike.
            )

        return min(carvings, key=cost)

    def _take(
        self, rig: Rig, swarm: Swarm, arrangement: Arrangement, carving: Carving, wait_s: float
    ) -> bool:
        """False if some of its cells turn out to have gone."""
        seats = arrangement.cables(carving)
        try:
            rig.acquire([seat.address for seat in seats], wait_s)
            reset(
                rig,
                carving,
                arrangement.bystanders(carving),
                swarm.relay.tree if swarm.relay else None,
            )
        except OutOfReachError as error:
            self.vanished.update(error.cell_ids)
            return False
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
                greet_seats(Session(rig, Checker()), [seat])
            except (CellError, NoCellsError):
                return False
        return True

    def _open_rig(self) -> Rig:
        return open_rig(self._options.ports, self._options.lab, allow_empty=True)


def _relayed(carving: Carving, first: int) -> int:
    """How many of its first cells, in reading order, have no cable."""
    roles = sorted(carving, key=lambda role: (role.pose.y, role.pose.x))
    return sum(role.seat.hops > 0 for role in roles[:first])
