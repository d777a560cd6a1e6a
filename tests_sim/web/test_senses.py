"""Pressing tiles and tilting the table."""

import numpy as np
import pytest

from bench.program import Builder

pytestmark = pytest.mark.browser


def states(sim):
    return sim.state_bits().view(np.float32)


def test_taps_and_strokes_draw_in_life_even_while_it_is_stopped(sim):
    sim.expect("#press").to_be_hidden()
    sim.choose(program="life", layout="grid:4x4")
    sim.expect("#press").to_be_checked()
    sim.expect("#tilt").to_be_hidden()
    sim.page.mouse.click(*sim.point(1, 1))
    sim.drag((-1, 0), (1, 0))
    sim.step(8)
    alive = [(p.x, p.y) for p, state in zip(sim.poses(), states(sim), strict=True) if state[0]]
    assert alive == [(-1, 0), (0, 0), (1, 0), (1, 1)]
    sim.choose(program="firefly")
    sim.expect("#tool input[value=move]").to_be_checked()


def test_a_held_key_holds_the_button_and_each_tile_feels_the_tilt_its_own_way(sim):
    b = Builder("senses", np.zeros(4))
    b.next_state(b.concatenate([b.buttons[0], b.acceleration]))
    sim.choose(layout="grid:1x1")
    sim.upload("senses.nca", b.build().data)
    for _ in range(4):
        sim.page.press("#tilt", "ArrowRight")
    sim.expect("#tilt-text").to_have_text("Tilt 30°")
    sim.page.focus("#table")
    sim.page.keyboard.down("p")
    # The right side is low, so uphill is to the left: by the tile's turn, its W, S, E or N.
    uphill = [(-0.5, 0), (0, -0.5), (0.5, 0), (0, 0.5)]
    for _ in range(4):
        sim.page.keyboard.press("r")
        sim.step(6)
        assert states(sim)[0] == pytest.approx([1, *uphill[sim.poses()[0].turn], 0.866], abs=1e-3)
    sim.page.keyboard.up("p")
    sim.page.click("#tilt")
    sim.step(6)
    assert states(sim)[0].tolist() == [0, 0, 0, 1]


def test_in_life_a_second_press_undoes_the_first(sim):
    sim.choose(program="life", layout="grid:4x4")
    sim.page.mouse.click(*sim.point(-1, -1))
    point = sim.point(1, 1)
    for steps_between in (0, 1, 2, 3, 4, 7):
        sim.page.mouse.click(*point)
        if steps_between:
            sim.step(steps_between)
        sim.page.mouse.click(*point)
        sim.step(25)
        assert sim.alive() == {(-1, -1)}
        assert sim.ask("location.hash.match(/[NESW]/g).length") == 1


def test_in_life_a_press_counts_while_the_swarm_waits_for_an_erased_tile(sim):
    for row in ("nnn", "nn"):
        sim.follow(f"#v=1&seed=0&scheme=free&layout={row}&program=life")
        sim.step(5)
        sim.ask("simulation.remove(simulation.cells.at(-1))")
        sim.step(5)
        sim.page.mouse.click(*sim.point(-1, 0))
        sim.step(40)
        assert sim.alive() == {(-1, 0)}


def test_presses_that_are_made_while_the_cells_are_stopped_all_count(sim):
    b = Builder("counter", np.zeros(2))
    b.next_state(b.concatenate([b.own[0] + (b.buttons[0] > b.own[1]), b.buttons[0]]))
    sim.choose(layout="grid:1x1")
    sim.upload("counter.nca", b.build().data)
    sim.expect("#press").to_be_checked()
    for _ in range(3):
        sim.page.mouse.click(*sim.point(0, 0))
    sim.step(20)
    assert states(sim)[0].tolist() == [3, 0]


@pytest.mark.parametrize("scheme", ["free", "lockstep"])
def test_a_large_pattern_comes_back_whole_on_any_clocks(sim, scheme):
    rows = np.random.default_rng(0).choice(list("neswNESW"), (12, 12))
    drawn = {(x - 6, y - 6) for (y, x), mark in np.ndenumerate(rows) if mark.isupper()}
    layout = "-".join(map("".join, rows))
    for seed in range(1, 6):
        sim.follow(
            f"#v=2&program=life&layout={layout}&seed={seed}&speed=1&tilt=0_0&scheme={scheme}"
        )
        sim.expect("#seed").to_have_value(str(seed))
        sim.ask("Array.from({ length: 20 }, () => simulation.step())")
        assert sim.alive() == drawn
