"""From links to positions: lays cells out on a flat grid, knowing only which ports are joined."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field

from bench.layout import PORTS, Layout, Port, Pose, Tile

End = tuple[str, Port]
Island = dict[str, Pose]


@dataclass
class Wiring:
    """Islands of joined cells, each in a frame of its own, and the ports that do not fit."""

    islands: list[Island] = field(default_factory=list)
    misfits: list[End] = field(default_factory=list)


def embed(cells: Iterable[str], links: Mapping[End, End]) -> Wiring:
    """Lay out the cells. `links` holds every link from both of its ends."""
    wiring = Wiring()
    placed: set[str] = set()
    for root in sorted(cells):
        if root in placed:
            continue
        island = {root: Pose(0, 0, 0)}
        taken = {(0, 0)}
        frontier = [root]
        for cell in frontier:
            for port in PORTS:
                if (cell, port) not in links:
                    continue
                other, facing = links[cell, port]
                here = island[cell]
                x, y = here.beyond(port)
                turn, there = (port + here.turn + 2 - facing) % 4, island.get(other)
                if there is None:
                    if (x, y) in taken:
                        wiring.misfits.append((cell, port))
                    island[other] = Pose(x, y, turn)
                    taken.add((x, y))
                    frontier.append(other)
                elif (there.x, there.y, there.turn) != (x, y, turn):
                    wiring.misfits.append((cell, port))
        placed.update(island)
        wiring.islands.append(island)
    return wiring


def turned(pose: Pose, quarter_turns: int) -> Pose:
    """The pose after the whole table is turned clockwise about the origin."""
    x, y = pose.x, pose.y
    for _ in range(quarter_turns % 4):
        x, y = -y, x
    return Pose(x, y, (pose.turn + quarter_turns) % 4)


def moved(island: Island, quarter_turns: int = 0, dx: int = 0, dy: int = 0) -> Island:
    """The island turned, then shifted."""
    if not (quarter_turns or dx or dy):
        return dict(island)
    poses = ((cell, turned(pose, quarter_turns)) for cell, pose in island.items())
    return {cell: Pose(pose.x + dx, pose.y + dy, pose.turn) for cell, pose in poses}


def motion(start: Pose, end: Pose) -> tuple[int, int, int]:
    """The turn and the shift with which `moved` takes one pose to the other."""
    turn = (end.turn - start.turn) % 4
    at = turned(start, turn)
    return turn, end.x - at.x, end.y - at.y


def cornered(island: Island, x: int = 0) -> Island:
    """The island shifted so that its bounding box starts at (x, 0)."""
    left = min(pose.x for pose in island.values())
    return moved(island, 0, x - left, -min(pose.y for pose in island.values()))


def anchored(island: Island, anchors: Mapping[str, Pose]) -> Island | None:
    """The island where most of its cells that have an anchor want it, if any has one."""
    votes = Counter(motion(pose, anchors[cell]) for cell, pose in island.items() if cell in anchors)
    return moved(island, *votes.most_common(1)[0][0]) if votes else None


def touching(island: Island, but: Container[End] = ()) -> dict[End, End]:
    """Every port, but those given, that faces another, joined or not. Each maps to that other."""
    at = {(pose.x, pose.y): cell for cell, pose in island.items()}
    return {
        (cell, port): (other, PORTS[(port + pose.turn + 2 - island[other].turn) % 4])
        for cell, pose in island.items()
        for port in PORTS
        if (cell, port) not in but and (other := at.get(pose.beyond(port)))
    }


def fit(islands: list[Island], layout: Layout) -> dict[str, Pose] | None:
    """Each cell's pose in the layout, if the islands are its pieces, each in any rotation."""
    # Pieces that pin rotations choose first, since the others take any island of their shape.
    pieces = sorted(pieces_of(layout.tiles), key=lambda piece: sum(t.turn is None for t in piece))
    unused = list(islands)
    poses: dict[str, Pose] = {}
    for piece in pieces:
        for island in unused:
            if laid := _lay(island, piece):
                poses.update(laid)
                unused.remove(island)
                break
        else:
            return None
    return None if unused else poses


def _lay(island: Island, piece: list[Tile]) -> Island | None:
    if len(island) != len(piece):
        return None
    left, top = min(tile.x for tile in piece), min(tile.y for tile in piece)
    for turn in range(4):
        laid = moved(cornered(moved(island, turn)), 0, left, top)
        turns = {(pose.x, pose.y): pose.turn for pose in laid.values()}
        if all((t.x, t.y) in turns and t.turn in (None, turns[t.x, t.y]) for t in piece):
            return laid
    return None


def pieces_of(tiles: Iterable[Tile]) -> list[list[Tile]]:
    """The groups of tiles that are joined edge to edge."""
    left = {(tile.x, tile.y): tile for tile in tiles}
    pieces = []
    while left:
        piece = [left.popitem()[1]]
        for tile in piece:
            beside = (Pose(tile.x, tile.y, 0).beyond(port) for port in PORTS)
            piece.extend(left.pop(at) for at in beside if at in left)
        pieces.append(piece)
    return pieces
