"""A swarm carved out of a slab, which behaves as if its cells lay by themselves."""

from collections.abc import Sequence
from dataclasses import replace

from bench.check import CellView, Settings
from bench.events import Arrived, Notice
from bench.layout import Port, Pose
from bench.plugin.slab import Carving, Role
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
    """On a rig that has leased the carving's cells, and has turned and fenced them."""

    def __init__(self, rig: Rig, carving: Carving, settings: Settings, seed: int) -> None:
        super().__init__(rig, settings=settings, seed=seed)
        self._roles = {role.seat.address: role for role in carving}

    def take_over(self) -> dict[str, Pose]:
        """Attach the cells, and return the pose that each acts as."""
        self.session.feed([Arrived(self.now, address) for address in self._roles])
        for role in self._roles.values():
            self.place(role.seat.id, replace(role.pose, turn=(role.pose.turn - role.turn) % 4))
        self.attach(list(self._roles))
        return {role.seat.id: role.pose for role in self._roles.values()}

    def notice_openings(self) -> None:
        """Says so if the shape has come open, since that explains what the checker then saw."""
        for view in self.checker.cells:
            if self._roles[view.address].fence and not view.status.controls.mute:
                message = (
                    f"cell {view.id} lost its place in the carved shape: it restarted, "
                    "or this computer stalled and sent no heartbeat for 3 s"
                )
                if all(notice.message != message for notice in self.checker.notices):
                    self.session.feed([Notice(self.now, message)])

    def _wrap(self, view: CellView) -> Cell:
        if view not in self._cells:
            self._cells[view] = CarvedCell(view, self.session, self._roles[view.address])
        return self._cells[view]
