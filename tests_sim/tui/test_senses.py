"""Pressing a tile and tilting the table."""

import pytest

from bench import Builder
from tests_sim.tui.driver import emulated, monitoring

pytestmark = pytest.mark.slow


def feeler():
    """Its state is whether it is pressed, and its acceleration."""
    b = Builder("feeler", initial=[0.0] * 4)
    b.next_state(b.concatenate([b.buttons.max(), b.acceleration]))
    return b.build()


async def felt(user, channels):
    await user.run_for(0.2 if channels == 0 else 1.5)
    return await user.cells(lambda cell: cell.state[channels].round(2).tolist())


async def test_a_press_reaches_one_tile_and_ends():
    async with monitoring(emulated("^^", feeler())) as user:
        assert "p presses the tile" in user.text
        await user.press("right", "p")
        assert await felt(user, 0) == [0, 1]
        await user.run_for(0.3)
        assert await felt(user, 0) == [0, 0]
        assert "no findings" in user.text


@pytest.mark.parametrize("cables", [None, 1])
async def test_a_tilt_reaches_each_tile_in_its_own_frame_and_follows_a_turn(cables):
    level = slice(1, 3)
    async with monitoring(emulated("^>v", feeler(), cables=cables)) as user:
        await user.press("i")
        await user.choose("Down to the right")
        # The sensors point uphill, to the left: where these tiles have W, S and E.
        assert await felt(user, level) == [[-0.5, 0], [0, -0.5], [0.5, 0]]
        assert "tilted ▶" in user.text
        await user.press("right", "right", "t")
        await user.run_for(2)
        assert (await felt(user, level))[2] == [0, 0.5]
        await user.press("i")
        await user.choose("Level")
        assert await felt(user, level) == [[0, 0]] * 3
        assert "no findings" in user.text


async def test_a_seed_is_planted_at_the_cursor():
    program = Builder("bed", [0.0], seed_state=[7.0]).build()
    async with monitoring(emulated("^^^", program)) as user:
        await user.press("right", "s")
        assert await felt(user, 0) == [0, 7, 0]
