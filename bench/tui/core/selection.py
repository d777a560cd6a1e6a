"""Which cells the operator means: the one under the cursor, and those that are marked."""

from dataclasses import dataclass, field

from bench.check import Finding
from bench.layout import Port
from bench.tui.core.snapshot import Census, Member, Place


@dataclass
class Selection:
    cursor: Place = (0, 0)
    cell: str | None = None
    marked: set[str] = field(default_factory=set)
    carried_from: Place | None = None
    """Where the cursor was when tiles were picked up."""
    finding: Finding | None = None
    port: Port = Port.N
    outgoing: bool = False
    _begun: bool = False

    @property
    def targets(self) -> frozenset[str]:
        """The marked cells, or else the selected one."""
        return frozenset(self.marked or ([self.cell] if self.cell else ()))

    def point_at(self, place: Place, census: Census) -> None:
        self.cursor = place
        if self.carried_from is None:
            member = census.by_place.get(place)
            self._choose(member.id if member else None)

    def select(self, member: Member) -> None:
        self.carried_from = None
        self._choose(member.id)
        if member.pose:
            self.cursor = member.pose.x, member.pose.y

    def select_next(self, step: int, census: Census) -> None:
        if members := census.members:
            at = next((i for i, member in enumerate(members) if member.id == self.cell), -step)
            self.select(members[(at + step) % len(members)])

    def follow(self, census: Census) -> None:
        """Keep to the selected cell as it moves; if it has gone, take what lies at the cursor."""
        self.marked &= census.by_id.keys()
        if self.carried_from is not None or self.finding:
            return
        if member := census.by_id.get(self.cell or ""):
            self.select(member)
        elif not self._begun and census.members:
            self.select(census.members[0])
        else:
            self.point_at(self.cursor, census)

    def _choose(self, cell_id: str | None) -> None:
        self._begun = self._begun or cell_id is not None
        if cell_id != self.cell:
            self.cell, self.finding = cell_id, None
