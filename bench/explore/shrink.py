"""Makes a failing table as small and plain as it can be while it still fails in the same way."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from bench.explore.play import ImpossibleStoryError
from bench.explore.programs import Given, Mixer, Recipe
from bench.explore.table import WATCH_S, Action, Hands, Place, Step, Table
from bench.layout import Pose, Tile
from bench.layout.wiring import pieces_of

T = TypeVar("T")

# In tiles, summed over all tries, which cost about in proportion.
_BUDGET = 4000
_PLAINEST = Mixer(1, 50)
# Without one tile, the others get other IDs and phases. Another seed may bring the old luck back.
_OTHER_SEEDS = 2


def shrink(table: Table, fails: Callable[[Table], bool]) -> Table:
    """Greedy: it takes the first simpler table that fails, until there is none."""
    tried, budget = {table}, _BUDGET

    def still_fails(candidate: Table) -> bool:
        nonlocal budget
        if candidate in tried or budget < 0:
            return False
        tried.add(candidate)
        budget -= len(candidate.poses)
        try:
            return fails(candidate)
        except ImpossibleStoryError:
            return False

    before = None
    while table != before:
        before = table
        for simpler in (_fewer_tiles, _fewer_steps, _plainer, _shorter, _reseeded):
            while found := next(filter(still_fails, simpler(table)), None):
                table = found
    return table


def _runs(items: Sequence[T]) -> Iterator[range]:
    """Stretches to leave out: halves, then quarters, and so on, the last of each first."""
    size = len(items)
    while size:
        for end in range(len(items), 0, -size):
            yield range(max(0, end - size), end)
        size //= 2


def _fewer_steps(table: Table) -> Iterator[Table]:
    if table.before:
        yield replace(table, before=())
    steps = table.steps
    for run in _runs(steps):
        yield replace(table, steps=steps[: run.start] + steps[run.stop :])
    for at in range(len(steps) - 2):  # A lift is three steps, and the first alone cannot go.
        yield replace(table, steps=steps[:at] + steps[at + 3 :])


def _fewer_tiles(table: Table) -> Iterator[Table]:
    places = table.places
    named = {step.tile for step in (*table.before, *table.steps) if step.tile}
    if named and len(places) > 8:  # What lies far from the story seldom matters.
        for radius in (1, 2):
            near = [
                p for p in places if any(abs(p.x - n.x) + abs(p.y - n.y) <= radius for n in named)
            ]
            yield from _only(table, near)
    for run in _runs(places):
        yield from _only(table, places[: run.start] + places[run.stop :])


def _reseeded(table: Table) -> Iterator[Table]:
    for smaller in _fewer_tiles(table):
        for other in range(1, _OTHER_SEEDS + 1):
            yield replace(smaller, seed=(table.seed + other) % 2**32)


def _only(table: Table, kept: Collection[Place]) -> Iterator[Table]:
    """The table with just these tiles, if they are fewer and lie in one piece."""
    if not 0 < len(kept) < len(table.poses) or len(pieces_of(Tile(*at) for at in kept)) > 1:
        return
    left, top = min(place.x for place in kept), min(place.y for place in kept)

    def shifted(place: Place | None) -> Place | None:
        return place and Place(place.x - left, place.y - top)

    def retold(steps: Sequence[Step]) -> tuple[Step, ...]:
        left_in = (step for step in steps if step.tile is None or step.tile in kept)
        return tuple(replace(s, tile=shifted(s.tile), to=shifted(s.to)) for s in left_in)

    poses = [Pose(p.x - left, p.y - top, p.turn) for p in table.poses if (p.x, p.y) in kept]
    yield replace(
        table,
        poses=tuple(poses),
        cables=table.cables and min(table.cables, len(poses)),
        before=retold(table.before),
        steps=retold(table.steps),
    )


def _plainer(table: Table) -> Iterator[Table]:
    if table.hands is not Hands.DECLARED:
        yield replace(table, hands=Hands.DECLARED)
    if table.cables and table.cables > 1:
        yield replace(table, cables=1)
    if table.roughness != 1:
        yield replace(table, roughness=1.0)
    for recipe in _plainer_recipes(table.recipe):
        yield replace(table, recipe=recipe)
    for at, step in enumerate(table.steps):
        for recipe in _plainer_recipes(step.recipe) if step.recipe else ():
            yield _with_step(table, at, replace(step, recipe=recipe))
        if step.action is Action.STORE:
            yield _with_step(table, at, replace(step, action=Action.LOAD))
        if step.action is Action.WATCH:
            seconds = round(float(step.values[0]) * WATCH_S, 2)
            yield _with_step(table, at, Step(Action.WAIT, (seconds,)))


def _plainer_recipes(recipe: Recipe) -> Iterator[Recipe]:
    if recipe != _PLAINEST and not isinstance(recipe, Given):
        yield _PLAINEST
    if isinstance(recipe, Mixer) and recipe.weights:
        yield replace(recipe, weights=0)


def _shorter(table: Table) -> Iterator[Table]:
    """Joins waits, and rounds or halves each."""
    for at, step in enumerate(table.steps):
        if step.action is not Action.WAIT:
            continue
        seconds = float(step.values[0])
        if at and (last := table.steps[at - 1]).action is Action.WAIT:
            joined = Step(Action.WAIT, (round(float(last.values[0]) + seconds, 2),))
            yield replace(table, steps=(*table.steps[: at - 1], joined, *table.steps[at + 1 :]))
        for less in (float(seconds // 2), float(int(seconds))):
            if 0 < less < seconds:
                yield _with_step(table, at, Step(Action.WAIT, (less,)))


def _with_step(table: Table, at: int, step: Step) -> Table:
    return replace(table, steps=(*table.steps[:at], step, *table.steps[at + 1 :]))
