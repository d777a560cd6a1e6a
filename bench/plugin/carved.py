"""A swarm carved out of the connected cells, which behaves as if its cells lay by themselves."""

from collections.abc import Sequence
from dataclasses import replace

from bench.check import CellView, Settings
from bench.events import Arrived, Notice
from bench.layout import Port, Pose
from bench.plugin.arrangement import Carving, Role, Seat
from bench.plugin.reset import await_seats, bystander_program
from bench.protocol.faults import parse_port
from bench.rigs.base import Rig
from bench.swarm import Cell, Swarm
from bench.swarm.cell import Ports
from bench.swarm.session import Session


class CarvedCell(Cell):
    """A test's own turns and mutes come on top of the carving's, and never open the shape."""

    def __init__(self, view: CellView, session: Session, role: Role) -> None:
        super().__init__(view, session)
        self._role = role
        self._turn = 0
        self._mute: frozenset[Port] = frozenset()

    def control(
        self,
        *,
        turn: int | None = None,
        mute: Ports | None = None,
        tap: Ports | None = None,
        corrupt: Sequence[int] | None = None,
        drop: Sequence[int] | None = None,
    ) -> None:
        turn = self._turn if turn is None else turn
        mute = self._mute if mute is None else frozenset(map(parse_port, mute))
        fence = {Port((port - turn) % 4) for port in self._role.fence}
        super().control(
            turn=self._role.turn + turn, mute=mute | fence, tap=tap, corrupt=corrupt, drop=drop
        )
        self._turn, self._mute = turn, mute

    def reboot(self) -> None:
        """A restart clears the test controls, so the carving's are set again."""
        super().reboot()
        self.control(turn=0, mute=())


class CarvedSwarm(Swarm):
    """On a rig that has leased the carving's cables, and has turned and fenced its cells.

    The relay goes by the tiles' edges, so no fence cuts it. It also takes in the `bystanders`,
    which the checker watches, muted and paused, but which the test never sees.
    """

    def __init__(
        self, rig: Rig, carving: Carving, bystanders: Sequence[Seat], settings: Settings, seed: int
    ) -> None:
        relay = any(role.seat.hops for role in carving)
        super().__init__(rig, settings=settings, seed=seed, relay=relay)
        self._roles = {role.seat.id: role for role in carving}
        self._seats = [*(role.seat for role in carving), *bystanders]
        self.bystander_ids = [seat.id for seat in bystanders]

    @property
    def cells(self) -> list[Cell]:
        return [cell for cell in super().cells if cell.id in self._roles]

    def take_over(self) -> dict[str, Pose]:
        """Attach the cells, and return the pose that each acts as."""
        cables = [seat.address for seat in self._seats if not seat.hops]
        self.session.feed([Arrived(self.now, address) for address in cables])
        for cell_id, role in self._roles.items():
            self.place(cell_id, replace(role.pose, turn=(role.pose.turn - role.turn) % 4))
        below = max(role.pose.y for role in self._roles.values()) + 2
        for number, cell_id in enumerate(self.bystander_ids):
            self.session.add_program(bystander_program())
            self.place(cell_id, Pose(2 * number, below, 0))
        self.attach(cables)
        await_seats(self.session, self._seats)
        return {cell_id: role.pose for cell_id, role in self._roles.items()}

    def notice_openings(self) -> None:
        """Says so if the shape has come open, since that explains what the checker then saw."""
        for view in self.checker.cells:
            role = self._roles.get(view.id)
            if role and role.fence and not view.status.controls.mute:
                message = (
                    f"cell {view.id} lost its place in the carved shape: it restarted, "
                    "or this computer stalled and sent no heartbeat for 3 s"
                )
                if all(notice.message != message for notice in self.checker.notices):
                    self.session.feed([Notice(self.now, message)])

    def _commanded(self) -> list[CellView]:
        return [view for view in super()._commanded() if view.id in self._roles]

    def _wrap(self, view: CellView) -> Cell:
        if view not in self._cells and view.id in self._roles:
            self._cells[view] = CarvedCell(view, self.session, self._roles[view.id])
        return super()._wrap(view)
