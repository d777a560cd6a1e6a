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
