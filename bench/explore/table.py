"""A table of the search: tiles, cables, a program, and a story of what happens to them."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

from bench.explore.programs import Recipe
from bench.layout import Layout, Pose


class Place(NamedTuple):
    x: int
    y: int


class Hands(enum.Enum):
    """What the bench is told of the story's moves."""

    DECLARED = enum.auto()
    """Each is a call of `swarm.tiles`."""
    MOVING = enum.auto()
    """Only `moving=True`."""
    UNDECLARED = enum.auto()
    """Nothing, so each is a fault."""


class Action(enum.StrEnum):
    """Each but WATCH and STORE is the name of the method that does it."""

    WAIT = "wait"
    WATCH = "watch"
    """Wait a tenth of a second and read the findings, so many times."""
    LOAD = "load"
    STORE = "store"
    RESUME = "resume"
    STEP = "step"
    REBOOT = "reboot"
    ADD = "add"
    MOVE = "move"
    TURN = "turn"
    REMOVE = "remove"
    INJECT = "inject"
    HEAL = "heal"
    POWER = "power"
    CUT_POWER_AFTER = "cut_power_after"


COMMANDS = frozenset({Action.LOAD, Action.STORE, Action.RESUME, Action.STEP, Action.REBOOT})
MOVES = frozenset({Action.ADD, Action.MOVE, Action.TURN, Action.REMOVE})
WATCH_S = 0.1


@dataclass(frozen=True)
class Step:
    """Its method takes the tile, the place, the program and the values, as far as it has them."""

    action: Action
    values: tuple[float | str, ...] = ()
    tile: Place | None = None
    """A tile goes by the place where it lay at the start."""
    to: Place | None = None
    recipe: Recipe | None = None


@dataclass(frozen=True)
class Table:
    seed: int
    poses: tuple[Pose, ...]
    """In reading order, with 0 as the smallest x and the smallest y."""
    cables: int | None
    recipe: Recipe
    roughness: float = 1.0
    hands: Hands = Hands.DECLARED
    before: tuple[Step, ...] = ()
    """The faults that are there before the bench connects."""
    steps: tuple[Step, ...] = ()

    @property
    def places(self) -> list[Place]:
        return [Place(pose.x, pose.y) for pose in self.poses]

    @property
    def drawing(self) -> str:
        return Layout.of(self.poses).to_text().rstrip("\n")

    @property
    def recipes(self) -> list[Recipe]:
        return [self.recipe, *(step.recipe for step in self.steps if step.recipe)]

    @property
    def faults_before(self) -> list[str]:
        """As `Swarm.emulate` takes them."""
        return [
            ":".join(map(str, (step.values[0], f"{step.tile.x},{step.tile.y}", *step.values[1:])))
            for step in self.before
            if step.tile
        ]
