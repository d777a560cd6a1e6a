"""The shipped growing model, judged by its LEDs."""

import numpy as np
import pytest

from bench import Program, Recording, Swarm
from bench.cli.main import run
from bench.layout import Layout
from bench.reference import Lockstep

GROW = Program.load("grow")
NEAR = 12  # Of 255, as the mean over the LEDs of the worst tile.


def grown(side, steps=60):
    """Its tiles in lockstep, from a press on the middle one."""
    tiles = Lockstep(GROW, Layout.parse(f"grid:{side}x{side}:upright").poses(), range(side**2))
    tiles.buttons[side**2 // 2, 0] = 1
    tiles.step(6)
    tiles.buttons[:] = 0
    tiles.step(2 * steps)
    return tiles


def distance(leds, others):
    return abs(np.reshape(leds, (-1, 75)).astype(int) - others).mean(axis=1).max()


@pytest.mark.train
@pytest.mark.parametrize("margin", [0, 1, 4])
def test_a_press_grows_the_picture_that_it_was_trained_on_and_no_more(margin):
    from programs.grow_training import butterfly

    assert distance(grown(7 + 2 * margin).outcome.leds, 255 * butterfly(margin).numpy()) < NEAR


def test_a_press_on_the_picture_wipes_a_tile_which_heals():
    tiles = grown(7)
    picture = tiles.outcome.leds
    tiles.buttons[15, 0] = 1
    tiles.step(3)
    assert picture[15].any()
    assert not tiles.outcome.leds[15].any()
    tiles.step(60)
    assert distance(tiles.outcome.leds, picture) < NEAR


@pytest.mark.slow
def test_it_grows_and_heals_through_one_cable():
    picture = grown(7).outcome.leds
    with Swarm.emulate("grid:7x7", program="grow", cables=1) as swarm:

        def settles():
            swarm.run(6)
            swarm.pause()
            return distance([cell.leds for cell in swarm.cells], picture) < NEAR

        swarm.plant()
        assert settles()
        swarm.resume()
        wing = {(x, y): swarm.cell(f"{x},{y}") for x in (5, 6) for y in (1, 2)}
        for (x, y), cell in wing.items():
            swarm.tiles.move(cell.id, x + 20, 2 * y)
        swarm.run(2)
        for place, cell in wing.items():
            swarm.tiles.move(cell.id, *place)
        swarm.run(2)
        swarm.cell("3,3").reboot()
        assert settles()
    assert swarm.verdict == "pass"


@pytest.mark.parametrize(("options", "x"), [([], 1), (["--plant=2,0"], 2)])
def test_check_plants_the_middle_cell_or_the_one_that_is_named(tmp_path, options, x):
    words = ["check", "--emulate=grid:3x1", "--program=grow", "--seconds=0.2"]
    assert run([*words, *options, f"--record={tmp_path / 'r.mcap'}"]) == 0
    table = Recording(tmp_path / "r.mcap").table()
    first = (table["update"] == 1) & (table["inputs"][:, 0, 0] == 1)
    assert table["x"][first].tolist() == [x]
