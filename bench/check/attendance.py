"""Holds the tiles that are heard against the table that should be there, and finds the gaps.

Tiles may have been rearranged since the table was written down. So the places in which they lay
then are only hints: they choose among the ways in which the tiles fit the shape.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from bench.layout import PORTS, Pose
from bench.layout.wiring import Island, moved

Position = tuple[int, int]


class Gap(NamedTuple):
    """An empty place, a tile that is not heard, or both if it can be told which lay where."""

    position: Position | None
    cell: str | None


@dataclass(frozen=True)
class Attendance:
    poses: Island = field(default_factory=dict)
    """Of the tiles that could be laid on the table."""
    gaps: tuple[Gap, ...] = ()
    fits: bool = False
    """Whether every tile found a place in the shape."""
    as_written: bool = False
    """Whether each lies where it lay."""

    def explain(self, gap: Gap) -> str:
        """The message for a tile that is missing."""
        where = (
            "from its place at {},{}".format(*gap.position) if gap.position else "from the table"
        )
        taken = {(pose.x, pose.y) for pose in self.poses.values()}
        if gap.position and not any(Pose(*gap.position).beyond(p) in taken for p in PORTS):
            return f"is missing {where}, and no tile beside that place is heard either"
        return f"is missing {where}: it is gone, has no power, has stopped, or its links are dead"


def take(
    islands: Sequence[Island], shape: Collection[Position] | None, tiles: Mapping[str, Position]
) -> Attendance:
    """Without a `shape`, only islands that lie as in `tiles` get their places."""
    free = set(tiles.values() if shape is None else shape)
    poses: Island = {}
    strays = []
    for island in sorted(islands, key=len, reverse=True):
        laid = next(_by_hints(island, tiles), None)
        if laid and _lies_as_written(laid, tiles) and _positions(laid) <= free:
            poses |= laid
            free -= _positions(laid)
        else:
            strays.append(island)
    fits = as_written = not strays
    if shape is not None and strays:
        fits = True
        for island in strays:
            ways = chain(_by_hints(island, tiles), _anywhere(island, free))
            laid = next((way for way in ways if _positions(way) <= free), None)
            fits = fits and laid is not None
            poses |= laid or {}
            free -= _positions(laid or {})
    absent = sorted(tiles.keys() - {cell_id for island in islands for cell_id in island})
    return Attendance(poses, _gaps(absent, free if fits else set(), tiles), fits, as_written)


def _gaps(absent: list[str], free: set[Position], tiles: Mapping[str, Position]) -> tuple[Gap, ...]:
    gaps = [Gap(tiles[cell_id], cell_id) for cell_id in absent if tiles[cell_id] in free]
    others = [cell_id for cell_id in absent if tiles[cell_id] not in free]
    empty = sorted(free - {gap.position for gap in gaps})
    if len(others) == len(empty) == 1:
        return (*gaps, Gap(empty[0], others[0]))
    return (*gaps, *(Gap(None, cell_id) for cell_id in others), *(Gap(at, None) for at in empty))


def _positions(island: Island) -> set[Position]:
    return {(pose.x, pose.y) for pose in island.values()}


def _lies_as_written(island: Island, tiles: Mapping[str, Position]) -> bool:
    return all(tiles.get(i, (pose.x, pose.y)) == (pose.x, pose.y) for i, pose in island.items())


def _by_hints(island: Island, tiles: Mapping[str, Position]) -> Iterator[Island]:
    """The ways to lay the island in which some of its tiles lie where they lay, the most first."""
    votes: Counter[tuple[int, int, int]] = Counter()
    for turn in range(4) if tiles else ():
        for cell_id, pose in moved(island, turn).items():
            if hint := tiles.get(cell_id):
                votes[turn, hint[0] - pose.x, hint[1] - pose.y] += 1
    return (moved(island, *way) for way, _ in votes.most_common(4))


def _anywhere(island: Island, free: set[Position]) -> Iterator[Island]:
    for turn in range(4) if len(island) <= len(free) else ():
        places = sorted(_positions(moved(island, turn)))
        outermost = [places[-1], min(places, key=_y), max(places, key=_y)]
        for x, y in sorted(free):
            dx, dy = x - places[0][0], y - places[0][1]
            if all((px + dx, py + dy) in free for px, py in chain(outermost, places)):
                yield moved(island, turn, dx, dy)


def _y(position: Position) -> int:
    return position[1]
