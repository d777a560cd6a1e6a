"""Draws a table from a seed. Most are small and short, since those find as much for less."""

import random
from collections.abc import Mapping, Sequence
from typing import TypeVar

from bench.explore.programs import Mixer, Recipe, Shipped
from bench.explore.table import WATCH_S, Action, Hands, Place, Step, Table
from bench.layout import Layout, Port, Pose
from bench.layout.geometry import Tile

T = TypeVar("T")

# Each choice with its weight.
_SIZES = {(1, 1): 3, (2, 6): 150, (7, 14): 40, (15, 40): 6, (100, 130): 1}
_CABLES = {1: 62, 2: 10, 3: 3, None: 25}
_ROUGHNESS = {0.0: 10, 0.5: 10, 1.0: 60, 2.0: 15, 3.0: 5}
_SHIPPED = {"firefly": 16, "digits": 6, "selftest": 3, "life": 1, "ripple": 1}
_CHANNELS = {1: 25, 3: 20, 8: 20, 16: 15, 32: 8, 48: 5, 64: 7}
_PERIODS_MS = {20: 1, 30: 1, 50: 6, 100: 7, 250: 4, 1000: 1}
_WEIGHTS = {0: 12, 2_000: 3, 10_000: 2, 30_000: 1}
_LIFTS = {1: 14, 2: 3, 5: 1, 8: 2}
_LINK_FAULTS = {
    **{"cut": 6, "oneway": 6, "delay": 2, "flap": 4, "flap=0.9": 1, "flap=0.15": 1},
    **{"noise": 2, "noise=0.2": 1, "noise=1": 1, "drop": 2, "drop=0.2": 1},
}
_CELL_FAULTS = {
    **{"freeze": 6, "reboot": 4, "upset": 5, "flip": 2, "unplug": 2},
    **{"drift": 3, "drift=0.5": 1},
}
_FAULTS_BEFORE = _LINK_FAULTS | {"drift": 3, "upset": 3, "freeze": 1}
_LIFTED_Y = 1000
# A table that does more updates a second than this mostly gets a short story.
_BUSY_PER_S = 300


def draw(seed: int, recipe: Recipe | None = None) -> Table:
    """With `recipe`, every program of the table is that one."""
    dice = _Dice(seed)
    poses = _shape(dice, dice.whole(*dice.weighted(_SIZES)))
    if recipe and recipe.program.upright:
        poses = tuple(Pose(pose.x, pose.y) for pose in poses)
    cables = dice.weighted(_CABLES)
    cables = cables and min(cables, len(poses))
    hands = dice.weighted({Hands.DECLARED: 45, Hands.MOVING: 45, Hands.UNDECLARED: 10})
    story = _Story(dice, poses, cables, hands, recipe)
    story.tell()
    return Table(
        seed,
        poses,
        cables,
        story.first_recipe,
        roughness=dice.weighted(_ROUGHNESS),
        hands=hands if story.has_moves or dice.chance(0.2) else Hands.DECLARED,
        before=tuple(story.before),
        steps=tuple(story.steps),
    )


class _Dice:
    """Of all its methods, Python promises only `random` to stay the same between versions."""

    def __init__(self, seed: int) -> None:
        self._next = random.Random(f"table {seed}").random

    def chance(self, share: float) -> bool:
        return self._next() < share

    def whole(self, low: int, high: int) -> int:
        return low + int(self._next() * (high - low + 1))

    def seconds(self, low: float, high: float) -> float:
        return round(low + self._next() * (high - low), 2)

    def one_of(self, choices: Sequence[T]) -> T:
        return choices[self.whole(0, len(choices) - 1)]

    def weighted(self, weights: Mapping[T, int]) -> T:
        return self.one_of([choice for choice, weight in weights.items() for _ in range(weight)])


def _around(place: Place) -> list[Place]:
    return [Place(*Pose(*place).beyond(port)) for port in Port]


def _shape(dice: _Dice, count: int) -> tuple[Pose, ...]:
    """A row, which is deepest; a block, which has the most ways round; or a blob."""
    if dice.chance(0.6):
        width = count if dice.chance(0.45) else max(2, round(count**0.5))
        places = [Place(n % width, n // width) for n in range(count)]
    else:
        places = [Place(0, 0)]
        while len(places) < count:
            if (place := dice.one_of(_around(dice.one_of(places[-6:])))) not in places:
                places.append(place)
            elif dice.chance(0.1):  # The newest tiles may be walled in.
                places.append(places.pop(0))
    return Layout(tuple(Tile(*place, dice.whole(0, 3)) for place in places)).poses()


def _recipe(dice: _Dice, tiles: int, *, to_load: bool = False) -> Recipe:
    if dice.chance(0.2):
        return Shipped(dice.weighted(_SHIPPED))
    channels = dice.weighted(_CHANNELS)
    fastest_ms = Mixer(channels, 1000).program.fastest_period_ms
    if dice.chance(0.12 if tiles <= 6 else 0.06):
        return Mixer(channels, round(fastest_ms * dice.one_of((1, 1.2, 1.5, 2, 2.5))))
    period_ms = max(dice.weighted(_PERIODS_MS), fastest_ms)
    weights = dice.weighted(_WEIGHTS) if to_load and period_ms >= 50 else 0
    return Mixer(channels, period_ms, weights)


class _Story:
    """Keeps track of where the tiles lie, so that each step that it draws can be done."""

    def __init__(
        self,
        dice: _Dice,
        poses: Sequence[Pose],
        cables: int | None,
        hands: Hands,
        recipe: Recipe | None,
    ) -> None:
        self.steps: list[Step] = []
        self.before: list[Step] = []
        self.has_moves = False
        self.first_recipe = recipe or _recipe(dice, len(poses))
        self._dice, self._hands, self._recipe = dice, hands, recipe
        self._is_upright = self.first_recipe.program.upright
        self._poses = {Place(pose.x, pose.y): pose for pose in poses}
        self._cabled = list(self._poses)[:cables]
        self._added: set[Place] = set()
        self._last = dice.one_of(list(self._poses))
        self._watches = dice.chance(0.1)
        per_s = len(poses) * 1000 / self.first_recipe.program.period_ms
        self._is_brief = per_s > _BUSY_PER_S and dice.chance(0.9)

    def tell(self) -> None:
        dice = self._dice
        episodes = {
            **{self._lift: 14, self._turn: 7, self._carry: 5, self._take_away: 3, self._add: 4},
            **{self._link_fault: 18, self._cell_fault: 16, self._slow_clocks: 2},
            **{self._load: 6, self._store: 6, self._torn_store: 3, self._power_cut: 4},
            **{self._lockstep: 2, self._reboot: 2},
        }
        if self._is_upright:
            del episodes[self._turn]
        if dice.chance(0.12):
            self._fault_before()
        self._wait(0.1, 1.3)
        count = dice.weighted({0: 7, 1: 24, 2: 14, 3: 5})
        for number in range(min(count, 1) if self._is_brief else count):
            if number:
                self._wait(*dice.weighted({(0.05, 1.2): 3, (1.2, 3.0): 1}))
            dice.weighted(episodes)()
        self._wait(*dice.weighted({(0.05, 2.5): 3, (2.5, 3.0): 14, (4.5, 7.0): 2, (10, 15): 1}))

    def _do(self, action: Action, *values: float | str, tile: Place | None = None) -> None:
        self.steps.append(Step(action, values, tile))

    def _wait(self, low_s: float, high_s: float) -> None:
        seconds = self._dice.seconds(low_s, high_s)
        seconds = min(seconds, 4.5) if self._is_brief else seconds
        if self._watches and seconds < 5:
            self._do(Action.WATCH, max(1, round(seconds / WATCH_S)))
        else:
            self._do(Action.WAIT, seconds)

    def _tile(self) -> Place:
        """Often the same as last time, since troubles that meet are the hardest."""
        if self._last not in self._poses or self._dice.chance(0.6):
            self._last = self._dice.one_of(list(self._poses))
        return self._last

    def _taken(self) -> set[Place]:
        return {Place(pose.x, pose.y) for pose in self._poses.values()} | self._added

    def _free_place(self, without: Place | None = None) -> Place | None:
        taken = self._taken()
        others = [
            Place(pose.x, pose.y)
            for tile, pose in self._poses.items()
            if tile != without and pose.y < _LIFTED_Y / 2
        ]
        free = [beside for place in others for beside in _around(place) if beside not in taken]
        return self._dice.one_of(free) if free else None

    def _put(self, tile: Place, place: Place) -> None:
        self.has_moves = True
        self._poses[tile] = Pose(*place, self._poses[tile].turn)
        self.steps.append(Step(Action.MOVE, tile=tile, to=place))

    def _pick_up(self, tile: Place) -> None:
        self._put(tile, Place(tile.x, tile.y + _LIFTED_Y))

    def _lift(self) -> None:
        tile = self._tile()
        home = Place(self._poses[tile].x, self._poses[tile].y)
        away_s = self._dice.weighted({(0.05, 0.5): 3, (0.5, 1.5): 5, (1.5, 4.0): 3, (6.0, 9.0): 1})
        for time in range(1 if away_s[0] > 1 or self._is_brief else self._dice.weighted(_LIFTS)):
            if time:
                self._wait(0.3, 2.5)
            self._pick_up(tile)
            self._wait(*away_s)
            self._put(tile, home)

    def _turn(self) -> None:
        tile, quarter_turns = self._tile(), self._dice.whole(1, 3)
        pose, self.has_moves = self._poses[tile], True
        self._poses[tile] = Pose(pose.x, pose.y, (pose.turn + quarter_turns) % 4)
        self._do(Action.TURN, quarter_turns, tile=tile)

    def _carry(self) -> None:
        tile = self._tile()
        if place := self._free_place(without=tile):
            if self._dice.chance(0.7):
                self._pick_up(tile)
                self._wait(0.2, 2.0)
            self._put(tile, place)

    def _take_away(self) -> None:
        tile = self._tile()
        if self._hands is Hands.DECLARED and tile != self._cabled[0]:
            self.has_moves = True
            del self._poses[tile]
            self._do(Action.REMOVE, tile=tile)
        else:
            self._pick_up(tile)

    def _add(self) -> None:
        if place := self._free_place():
            self.has_moves = True
            self._added.add(place)
            turn = 0 if self._is_upright else self._dice.whole(0, 3)
            self.steps.append(Step(Action.ADD, (turn,), to=place))

    def _fault(self, kind: str) -> Step | None:
        tile = self._dice.one_of(self._cabled) if kind == "unplug" else self._tile()
        if tile not in self._poses:
            return None
        if kind not in _LINK_FAULTS:
            return Step(Action.INJECT, (kind,), tile)
        taken = self._taken()
        ports = [port.name for port in Port if self._poses[tile].beyond(port) in taken]
        return Step(Action.INJECT, (kind, self._dice.one_of(ports)), tile) if ports else None

    def _fault_before(self) -> None:
        fault = self._fault(kind := self._dice.weighted(_FAULTS_BEFORE))
        # The bench refuses to start with a cable on which no cell answers.
        if fault and not (kind == "freeze" and fault.tile in self._cabled):
            self.before.append(fault)

    def _link_fault(self) -> None:
        if fault := self._fault(self._dice.weighted(_LINK_FAULTS)):
            self.steps.append(fault)
            if str(fault.values[0]).startswith("flap"):  # It takes a round or two to show.
                self._wait(2.0, 3.0)
            if self._dice.chance(0.3):
                self._wait(*self._dice.weighted({(0.05, 2.5): 1, (2.5, 6.0): 3}))
                self._do(Action.HEAL)

    def _cell_fault(self) -> None:
        if fault := self._fault(self._dice.weighted(_CELL_FAULTS)):
            self.steps.append(fault)

    def _slow_clocks(self) -> None:
        """Most of them alike, which a lagging host would explain too."""
        kind, tiles = self._dice.one_of(("drift", "drift=0.5")), list(self._poses)
        for tile in tiles[max(1, len(tiles) // 3) :][:8]:
            self._do(Action.INJECT, kind, tile=tile)

    def _load(self, action: Action = Action.LOAD) -> None:
        recipe = self._recipe or _recipe(self._dice, len(self._poses), to_load=True)
        self.steps += Step(action, recipe=recipe), Step(Action.RESUME)

    def _store(self) -> None:
        self._load(Action.STORE)

    def _torn_store(self) -> None:
        tile = self._tile()
        self._do(Action.CUT_POWER_AFTER, self._dice.whole(0, 6), tile=tile)
        self._store()
        self._do(Action.POWER, True, tile=tile)

    def _power_cut(self) -> None:
        tile = self._tile()
        self._do(Action.POWER, False, tile=tile)
        self._wait(0.05, 3.0)
        self._do(Action.POWER, True, tile=tile)

    def _lockstep(self) -> None:
        self._do(Action.STEP, self._dice.whole(1, 3))
        self._do(Action.RESUME)

    def _reboot(self) -> None:
        self._do(Action.REBOOT, tile=self._tile())
