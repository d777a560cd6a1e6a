"""What the worker hands to the screens, and what they ask it for. Nothing here changes later."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bench.check import Finding, Totals
from bench.fleet import health
from bench.layout import Port, Pose
from bench.program import Program
from bench.protocol import Fault, Status
from bench.protocol.messages import Reports
from bench.text import printable
from bench.tui.core.traffic import Traffic

Place = tuple[int, int]


class Health(enum.Enum):
    """Worst first. Each has a mark, so that it never depends on colour."""

    FAULTY = "✗", "has findings"
    SILENT = "?", "silent"
    UNUSABLE = "!", "cannot be used"
    BOOTSEL = "B", "in BOOTSEL"
    LEASED = "L", "leased"
    GHOST = "~", "no cable, unchecked"
    BLANK = "○", "no program"
    PAUSED = "‖", "paused"
    OK = "✓", "ok"

    def __init__(self, mark: str, words: str) -> None:
        self.mark, self.words = mark, words


class LinkHealth(enum.IntEnum):
    UNCHECKED = 0
    OK = 1
    MARGINAL = 2
    FAULTY = 3


@dataclass(frozen=True)
class Link:
    """A link, by the place to its left or above it."""

    place: Place
    horizontal: bool
    health: LinkHealth

    @property
    def ends(self) -> tuple[Place, Place]:
        x, y = self.place
        return self.place, (x + 1, y) if self.horizontal else (x, y + 1)


@dataclass(frozen=True)
class Member:
    """A cell, a ghost or a board. One that has never been heard has no pose."""

    id: str
    health: Health
    name: str = ""
    pose: Pose | None = None
    address: str = ""
    firmware: str = ""
    program: str = ""
    rate_hz: float = 0.0
    totals: Totals = field(default_factory=Totals)
    note: str = ""
    """Who holds it, or what is wrong with it."""
    ours: bool = False
    """Whether it takes our commands."""
    paused: bool = False
    heard: tuple[float, ...] = ()
    """A ghost's state, as a neighbour last received it."""
    failing: tuple[tuple[Port, float], ...] = ()
    """The ports on which frames have failed, each with its share."""
    hops: int = 0
    onwards: Place | None = None
    """Where a relayed cell's way to its cable leads next."""

    @cached_property
    def title(self) -> str:
        return printable(self.name or (self.id[-4:] if self.pose else self.id))


@dataclass(frozen=True, eq=False)
class Census:
    """The slowly changing part of a snapshot. Members are in reading order."""

    members: tuple[Member, ...] = ()
    links: tuple[Link, ...] = ()
    islands: int = 0
    programs: tuple[str, ...] = ()
    """The names of the programs that run, the commonest first."""

    @cached_property
    def by_id(self) -> Mapping[str, Member]:
        return {member.id: member for member in self.members}

    @cached_property
    def by_place(self) -> Mapping[Place, Member]:
        """A cell that has just been moved can share a place with its own echo; the real wins."""
        ordered = sorted(self.members, key=lambda member: member.ours)
        return {(m.pose.x, m.pose.y): m for m in ordered if m.pose}

    @cached_property
    def bounds(self) -> tuple[int, int, int, int]:
        """The outermost places: left, top, right and bottom."""
        xs, ys = zip(*self.by_place or [(0, 0)], strict=True)
        return min(xs), min(ys), max(xs), max(ys)

    @cached_property
    def relayed(self) -> int:
        return sum(bool(member.hops) for member in self.members)

    def route(self, member: Member | None) -> list[Place]:
        """The places from a cell to its cable. While tiles move, it may stop short."""
        places: list[Place] = []
        while member and member.pose and (place := (member.pose.x, member.pose.y)) not in places:
            places.append(place)
            member = member.onwards and self.by_place.get(member.onwards)
        return places

    def title_of(self, cell_id: str | None) -> str:
        if cell_id is None:
            return "swarm"
        return self.by_id[cell_id].title if cell_id in self.by_id else cell_id[-4:]


@dataclass(frozen=True)
class Trend:
    """The one number that the program is about, over time."""

    title: str = ""
    summary: str = ""
    top: float = 1.0
    points: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Focus:
    """What the screens show, and so what is worth gathering."""

    cell: str | None = None
    finding: Finding | None = None
    """Show the update of this finding, rather than the latest."""
    port: Port | None = None
    """Tap this port of the cell."""
    outgoing: bool = False
    boards: bool = False
    """Look for boards in BOOTSEL."""


@dataclass(frozen=True, eq=False)
class Detail:
    """One cell. The last of `reports` is the update to show."""

    id: str
    status: Status
    program: Program | None
    reports: Reports | None
    finding: Finding | None = None
    """The finding that `reports` lead up to, if they are not the latest."""
    tolerance: float = 0.0


@dataclass(frozen=True)
class Circumstances:
    """What a source knows that its checker does not."""

    speed: float = 1.0
    actual_speed: float = 1.0
    recording: str | None = None
    injected: tuple[Fault, ...] = ()
    blinking: frozenset[str] = frozenset()
    span_s: tuple[float, float] | None = None
    """Where a replay begins and ends."""
    playing: bool = True
    downhill: Port | None = None
    """The lower side of a tilted table."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    time_s: float = 0.0
    census: Census = field(default_factory=Census)
    leds: Mapping[str, NDArray[np.uint8]] = field(default_factory=dict)
    """Each cell's 75 LED bytes, in its own frame."""
    labels: Mapping[str, str] = field(default_factory=dict)
    totals: Totals = field(default_factory=Totals)
    findings: tuple[Finding, ...] = ()
    trend: Trend = Trend()
    focus: Focus = Focus()
    detail: Detail | None = None
    traffic: Traffic | None = None
    circumstances: Circumstances = Circumstances()
    fleet: health.Health | None = None
    """What the history says, once the Fleet page has been opened."""
    ready: bool = False
    """Whether the source has had its first look at the cells."""
