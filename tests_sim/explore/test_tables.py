"""Drawing and shrinking tables, without playing them."""

from collections import Counter

from bench.explore.draw import draw
from bench.explore.programs import Mixer, Shipped
from bench.explore.search import seeds
from bench.explore.shrink import shrink
from bench.explore.table import MOVES, Action, Hands
from bench.protocol import FaultKind
from tests_sim.explore.stories import inject, table, wait


def test_any_tables_seed_starts_a_search_that_goes_on_alike():
    first, second, third = seeds(7, 3)
    assert (first, list(seeds(second, 2))) == (7, [second, third])
    assert draw(second) == draw(second) != draw(third)
    assert not set(seeds(1, 10_000)) & set(seeds(2, 10_000))


def test_the_tables_hold_all_that_the_manual_says():
    tables = [draw(seed) for seed in seeds(0, 600)]
    steps = [step for each in tables for step in each.steps]
    assert {step.action for step in steps} == set(Action)
    struck = {step.values[0].partition("=")[0] for step in steps if step.action is Action.INJECT}
    assert struck == set(FaultKind)
    assert any(each.before for each in tables)
    assert any(len(each.poses) >= 100 for each in tables)
    programs = [each.recipe.program for each in tables]
    assert any(p.state_size == 64 and p.period_ms == p.fastest_period_ms for p in programs)
    hands = Counter(each.hands for each in tables if any(s.action in MOVES for s in each.steps))
    assert 0.35 < hands[Hands.MOVING] / hands.total() < 0.55


def test_a_given_program_is_the_only_one():
    own = Shipped("firefly")
    assert {recipe for seed in range(50) for recipe in draw(seed, own).recipes} == {own}


def test_shrinking_keeps_only_what_the_failure_needs():
    def fails(candidate):
        """A frozen tile that is two steps or more from the cable, and then 2 s."""
        cable = candidate.places[0]
        for at, step in enumerate(candidate.steps):
            if step.values == ("freeze",):
                later = [s.values[0] for s in candidate.steps[at:] if s.action is Action.WAIT]
                distance = abs(step.tile.x - cable.x) + abs(step.tile.y - cable.y)
                return distance >= 2 and sum(later) >= 2
        return False

    story = wait(1), inject(1, "drift"), inject(7, "freeze", y=6), wait(1.5), wait(6.25)
    small = shrink(table("grid:10x10", *story, recipe=Mixer(64, 30), roughness=3.0), fails)
    assert (len(small.poses), small.recipe, small.roughness) == (3, Mixer(1, 50), 1)
    assert [step.action for step in small.steps] == [Action.INJECT, Action.WAIT]
    assert fails(small)
    assert small.steps[1].values[0] <= 3
