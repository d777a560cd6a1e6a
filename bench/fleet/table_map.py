"""The table as a run left it, with the culprits and the gaps marked: where to put a finger."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from bench.check import Checker, Finding
from bench.layout import PORTS, Port, Pose

Position = tuple[int, int]

# The map shows at most so many places each way, and so fits 80 columns.
_SIDE = 9
_LABEL, _PITCH = 6, 8


@dataclass(frozen=True)
class Spot:
    """One place on the table. `cell` is None if nobody knows which tile is lacking there."""

    pose: Pose
    cell: str | None
    missing: bool = False
    ghost: bool = False
    cabled: bool = False
    faulty: bool = False
    """Whether it has a finding of its own, and not only on a link."""
    bad_ports: frozenset[Port] = frozenset()
    """Those that are an end of a link with a finding."""

    @property
    def position(self) -> Position:
        return self.pose.x, self.pose.y

    @property
    def is_marked(self) -> bool:
        return self.missing or self.faulty or bool(self.bad_ports)

    def to_dict(self) -> dict[str, object]:
        ports = [port.name for port in sorted(self.bad_ports)]
        facts = {key: value for key, value in vars(self).items() if key != "pose"}
        return {**vars(self.pose), **facts, "bad_ports": ports}


def spots_of(checker: Checker, findings: Sequence[Finding]) -> list[Spot]:
    """In reading order."""
    faulty = {finding.cell for finding in findings if finding.port is None}
    there: dict[Position, tuple[Pose, str | None, dict[str, bool]]] = {}
    # Later ones cover earlier ones.
    for cell_id, pose in checker.anchors.items():
        there[pose.x, pose.y] = pose, cell_id, {"missing": cell_id in faulty}
    for position, lacking in checker.gaps:
        if position:
            there[position] = Pose(*position), lacking, {"missing": True}
    for view in checker.cells:
        if not view.present and view.id in faulty:
            there[view.position] = view.pose, view.id, {"missing": True}
    for ghost in checker.ghosts:
        there[ghost.position] = Pose(*ghost.position, ghost.turn), ghost.id, {"ghost": True}
    for view in checker.cells:
        if view.present:
            there[view.position] = view.pose, view.id, {"cabled": not view.gateway}

    poses = {cell_id: pose for pose, cell_id, _ in there.values() if cell_id}
    bad: defaultdict[Position, set[Port]] = defaultdict(set)
    for finding in findings:
        if finding.port is not None and (near := poses.get(finding.cell or "")):
            bad[near.x, near.y].add(finding.port)
            if beyond := there.get(near.beyond(finding.port)):
                far = beyond[0]
                bad[far.x, far.y].add(PORTS[(finding.port + near.turn + 2 - far.turn) % 4])
    return [
        Spot(pose, i, faulty=bool(i) and i in faulty, bad_ports=frozenset(bad[at]), **flags)
        for at, (pose, i, flags) in sorted(there.items(), key=lambda item: item[0][::-1])
    ]


def to_light(spots: Sequence[Spot]) -> dict[str, frozenset[Port]]:
    """By cell ID, the edges to light: both ends of a bad link, and those that face a tile which
    cannot light up itself. None at all stands for the whole tile."""
    dark = {spot.position for spot in spots if spot.missing or (spot.ghost and spot.faulty)}
    lights = {}
    for spot in spots:
        ports = spot.bad_ports | {port for port in PORTS if spot.pose.beyond(port) in dark}
        if spot.cell and not (spot.missing or spot.ghost) and (ports or spot.faulty):
            lights[spot.cell] = frozenset() if spot.faulty else ports
    return lights


def draw(spots: Sequence[Spot], names: Mapping[str, str]) -> list[str]:
    """The map and its legend. Of a large table, the part around the first mark."""
    if not spots:
        return []
    at = {spot.position: spot for spot in spots}
    centre = next((spot for spot in spots if spot.is_marked), spots[0]).position
    xs, ys = (_window([place[axis] for place in at], centre[axis]) for axis in (0, 1))
    joints = {
        frozenset({spot.position, spot.pose.beyond(port)})
        for spot in spots
        for port in spot.bad_ports
    }
    shown = [spot for spot in spots if spot.pose.x in xs and spot.pose.y in ys]
    few_cables = 2 * sum(spot.cabled for spot in spots) <= len(spots)

    def joint(one: Position, other: Position, mark: str) -> str:
        return mark if frozenset({one, other}) in joints else " " * len(mark)

    def between(y: int) -> str:
        marks = (joint((x, y), (x, y + 1), "XX").center(_LABEL).ljust(_PITCH) for x in xs)
        return " " * 6 + "".join(marks)

    lines = [" " * 6 + "".join(str(x).center(_LABEL).ljust(_PITCH) for x in xs)]
    lines += [between(ys[0] - 1)] if between(ys[0] - 1).strip() else []
    for y in ys:
        row = (_label(at.get((x, y)), few_cables) + joint((x, y), (x + 1, y), "XX") for x in xs)
        lines += [f"{y:>3} {joint((xs[0] - 1, y), (xs[0], y), 'XX')}{''.join(row)}", between(y)]
    lines += [""] if lines[-1].strip() else []
    lines.append(", ".join(_legend(shown, few_cables)))
    lines.append(
        ", ".join(
            f"{spot.cell[-4:]} is {names[spot.cell]}"
            for spot in shown
            if spot.cell and spot.cell in names and spot.is_marked
        )
    )
    if len(shown) < len(spots):
        lines.append(
            f"This is a part of the table, with {len(shown):,} of its {len(spots):,} places."
        )
    drawn = [line.rstrip() for line in lines]
    return drawn[: 2 * len(ys)] + [line for line in drawn[2 * len(ys) :] if line]


def _window(coordinates: Sequence[int], centre: int) -> range:
    low, high = min(coordinates), max(coordinates)
    start = max(low, min(centre - _SIDE // 2, high - _SIDE + 1))
    return range(start, min(high, start + _SIDE - 1) + 1)


def _label(spot: Spot | None, with_cable: bool) -> str:
    if spot is None:
        return " " * _LABEL
    short = spot.cell[-4:] if spot.cell else "????"
    if spot.missing:
        return f"({short})"
    if spot.faulty:
        return f"[{short}]"
    return f"{'*' if spot.cabled and with_cable else '~' if spot.ghost else ' '}{short} "


def _legend(spots: Sequence[Spot], with_cable: bool) -> Iterator[str]:
    labels = "".join(_label(spot, with_cable) for spot in spots)
    for mark, words in {
        "[": "[ ] has a finding",
        "(": "( ) is missing",
        "*": "* has the cable",
        "~": "~ is not reached",
    }.items():
        if mark in labels:
            yield words
    if any(spot.bad_ports for spot in spots):
        yield "XX is a bad link"
