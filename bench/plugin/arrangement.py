"""The connected cells as they lie on the table, and the places where a shape fits into them."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

from bench.layout import Layout, Port, Pose
from bench.layout.wiring import turned
from bench.text import counted, printable

_SEATS_LISTED = 40


@dataclass(frozen=True)
class Seat:
    """`hops` is 0 for a cell with a cable. Cells that are joined have the same `piece`."""

    address: str
    id: str
    firmware: str
    pose: Pose
    hops: int = 0
    piece: int = 0


@dataclass(frozen=True)
class Role:
    """A cell's part in a carved shape.

    `pose` is the one that it is to act as, and `turn` the test control that makes it so. `fence`
    holds the ports that then lead out of the shape.
    """

    seat: Seat
    pose: Pose
    turn: int
    fence: frozenset[Port]


Carving = tuple[Role, ...]


@dataclass(frozen=True)
class Arrangement:
    """Pieces that are not joined lie side by side, with a gap between."""

    description: str
    seats: tuple[Seat, ...]
    emulated: bool = False
    flaws: tuple[tuple[str, str | None, None, str], ...] = ()
    """Where it differs from the table that was expected: kind, cell, port and message."""

    def complaints(self) -> list[str]:
        return [f"tile {cell} {words}" if cell else words for _, cell, _, words in self.flaws]

    def without(self, cell_ids: Collection[str]) -> Self:
        """And without the relayed cells that have thereby lost their last cable."""
        left = [seat for seat in self.seats if seat.id not in cell_ids]
        cabled = {seat.piece for seat in left if not seat.hops}
        return replace(self, seats=tuple(seat for seat in left if seat.piece in cabled))

    def bystanders(self, carving: Carving) -> list[Seat]:
        """The other cells that the relay takes in when it reaches the carving's: whole pieces."""
        inside = {role.seat for role in carving}
        pieces = {seat.piece for seat in inside if seat.hops}
        return [seat for seat in self.seats if seat.piece in pieces and seat not in inside]

    def cables(self, carving: Carving) -> list[Seat]:
        """What a test must lease: its own cables, and each that could reach its relayed cells."""
        seats = [*(role.seat for role in carving), *self.bystanders(carving)]
        return [seat for seat in seats if not seat.hops]

    def drawing(self) -> str:
        """On one line, with / between rows."""
        return "/".join(Layout.of(seat.pose for seat in self.seats).to_text().split())

    def listing(self) -> list[str]:
        lines = [
            printable(
                f"  {seat.id} at {seat.pose.x},{seat.pose.y}  {seat.firmware}" + _way_to(seat)
            )
            for seat in self.seats[:_SEATS_LISTED]
        ]
        if len(self.seats) > _SEATS_LISTED:
            lines.append(f"  and {len(self.seats) - _SEATS_LISTED:,} more")
        return lines

    def whole(self) -> Carving:
        """Every cell, as it lies."""
        return _cast(self.seats, [seat.pose for seat in self.seats], 0)

    def carvings(self, shape: Sequence[Pose]) -> Iterator[Carving]:
        """Every way to lay the shape on the arrangement, turned but never mirrored."""
        at = {(seat.pose.x, seat.pose.y): seat for seat in self.seats}
        for quarter_turns in range(4):
            laid = [turned(pose, quarter_turns) for pose in shape]
            for x, y in at:
                places = [(x + pose.x - laid[0].x, y + pose.y - laid[0].y) for pose in laid]
                if all(place in at for place in places):
                    yield _cast([at[place] for place in places], shape, quarter_turns)


def _way_to(seat: Seat) -> str:
    if seat.hops:
        return f"  relayed, {counted(seat.hops, 'hop')}"
    return "" if seat.address == seat.id else f"  {seat.address}"


def _cast(seats: Sequence[Seat], shape: Sequence[Pose], quarter_turns: int) -> Carving:
    inside = {(pose.x, pose.y) for pose in shape}
    return tuple(
        Role(
            seat,
            pose,
            turn=(pose.turn + quarter_turns - seat.pose.turn) % 4,
            fence=frozenset(port for port in Port if pose.beyond(port) not in inside),
        )
        for seat, pose in zip(seats, shape, strict=True)
    )
