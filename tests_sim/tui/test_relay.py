"""The monitor through one cable: it shows, inspects and steers the cells that have none."""

import pytest

from tests_sim.tui.driver import emulated, monitoring

pytestmark = pytest.mark.slow


async def test_a_relayed_cell_shows_its_hops_its_route_and_where_its_state_comes_from():
    async with monitoring(emulated("^^^/..^", cables=1), (200, 50)) as user:
        await user.run_for(1)
        assert "4 cells, 3 relayed" in user.text
        assert "BE91 · on a cable" in user.text
        await user.press("2")
        assert ", as reported" in user.text
        await user.press("]", "]", "]")
        assert "C9FB · 3 hops" in user.text
        assert ", recomputed here" in user.text
        assert "equals the reference" not in user.text
        assert "route   B56A → EA20 → BE91" in user.text
        await user.press("1")
        assert user.text.count("←←←") == 2
        await user.press("4")
        assert "This cell is relayed" in user.text


async def test_relayed_cells_are_paused_stepped_and_loaded():
    async with monitoring(emulated("^^^", cables=1)) as user:
        await user.press("space")
        before = await user.cells(lambda cell: cell.update)
        await user.press(".")
        assert await user.cells(lambda cell: cell.update) == [update + 1 for update in before]
        await user.press("l")
        await user.choose("firefly")
        await user.run_for(2)
        assert await user.cells(lambda cell: cell.program.name) == ["firefly"] * 3
        assert "no findings" in user.text


async def test_a_tile_out_of_reach_stays_on_the_map_and_falls_in_when_it_is_brought_back():
    async with monitoring(emulated("^^", cables=1)) as user:
        await user.press("l")
        await user.choose("firefly")
        await user.press("right", "right", "right", "a")
        await user.run_for(1)
        assert "No row of tiles" in user.text
        await user.press("m", "left", "m")
        await user.run_for(4)
        assert await user.cells(lambda c: (c.hops, c.program.name)) == [
            (hops, "firefly") for hops in range(3)
        ]
        assert "no findings" in user.text


@pytest.mark.parametrize("fault", ["upset", "freeze", "noise"])
async def test_a_fault_at_the_far_end_is_pinned_on_its_cell_and_healed(fault):
    async with monitoring(emulated("digit:4", "digits", cables=1)) as user:
        await user.press("[", "f")
        far = user.scene.selection.cell
        await user.choose(fault)
        await user.run_for(8)
        assert {finding.cell for finding in user.scene.snapshot.findings} == {far}
        await user.press("h")
        await user.run_for(8)
        assert user.scene.snapshot.findings == ()
        assert await user.cells(lambda cell: cell.label) == ["4"] * 9


async def test_firmware_reaches_the_relayed_cells_and_each_shows_its_progress():
    async with monitoring(emulated("^^", cables=1)) as user:
        await user.press("F")
        await user.choose("Stand-in")
        await user.press("y")
        await user.sees("2 done")
        assert user.text.count("✓ done") == 2
        assert await user.cells(lambda cell: cell.firmware.version) == ["stand-in"] * 2
        await user.press("escape")
        await user.run_for(5)
        assert user.scene.snapshot.findings == ()
