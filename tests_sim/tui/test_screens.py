"""What the screens show. `CELLBENCH_UPDATE_SCREENS=1 pytest` writes the expected texts anew."""

import os
import random
from importlib.metadata import version
from pathlib import Path

import pytest
from textual import events

from bench.boot import Board, Survey
from bench.devices.usb import Kind
from bench.tui.commands import available
from bench.tui.core.snapshot import Health
from bench.tui.look import DARK, LIGHT
from bench.tui.tiles import ZOOMS, Face, draw_tile
from bench.tui.widgets.swarm_map import SwarmMap
from tests_sim.tui.driver import emulated, monitoring
from tests_sim.tui.sample import marked_counter

SCREENS = Path(__file__).with_name("screens")
RED = 0xFF0000


def check(user, name):
    path = SCREENS / f"{name}.txt"
    shown = user.text.replace(version("cellbench"), "x.y.z")
    if os.environ.get("CELLBENCH_UPDATE_SCREENS"):
        path.write_text(shown, "utf-8")
    assert shown == path.read_text("utf-8")


@pytest.mark.parametrize("size", [(80, 24), pytest.param((200, 50), marks=pytest.mark.slow)])
async def test_the_pages_look_as_they_did(size):
    async with monitoring(emulated("^>v./<^.^"), size) as user:
        ids = await user.cells(lambda cell: cell.id)
        await user.ask(lambda: user.source.swarm.tiles.tether(ids[2], False))
        await user.ask(lambda: user.source.swarm.inject(f"noise:{ids[0]}:E"))
        await user.run_for(2)
        for key, page in enumerate(["map", "cell", "engine", "traffic", "findings", "fleet"], 1):
            await user.press(str(key))
            if page == "traffic":
                await user.run_for(0.5)
                await user.press("up")
            check(user, f"{page}-{size[0]}")


@pytest.mark.parametrize(("turn", "corner"), [(0, (0, 0)), (1, (4, 0)), (2, (4, 4)), (3, (0, 4))])
def test_the_leds_turn_with_the_tile(turn, corner):
    face = Face("A", Health.OK, turn, b"\xff" + bytes(74))
    rows = draw_tile(face, ZOOMS[-1], DARK)[1:]
    assert [(x, y) for y in range(5) for x in range(5) if rows[y][1 + 2 * x][2] == RED] == [corner]


@pytest.mark.parametrize("zoom", ZOOMS, ids=lambda zoom: zoom.name)
def test_health_shows_without_colour_at_every_zoom(zoom):
    tiles = [draw_tile(Face("日本語の名前", health, 0, b""), zoom, DARK) for health in Health]
    assert {(len(tile), len(row)) for tile in tiles for row in tile} == {(zoom.height, zoom.width)}
    assert len({"".join(dot[0] for row in tile for dot in row) for tile in tiles}) == len(Health)


@pytest.mark.parametrize("palette", [DARK, LIGHT], ids=lambda palette: palette.name)
def test_text_has_the_contrast_that_wcag_asks_for(palette):
    def luminance(colour):
        parts = [(colour >> shift & 255) / 255 for shift in (16, 8, 0)]
        r, g, b = (v / 12.92 if v <= 0.04045 else ((v + 0.055) / 1.055) ** 2.4 for v in parts)
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05

    for role in ("text", "muted", "primary", "accent", "good", "warning", "bad"):
        for behind in (palette.background, palette.panel):
            low, high = sorted(map(luminance, (getattr(palette, role), behind)))
            assert high / low >= 4.5, role


@pytest.mark.slow
async def test_the_map_zooms_to_one_character_a_cell_and_pans():
    async with monitoring(emulated("grid:12x3")) as user:
        swarm_map = user.app.main.query_one(SwarmMap)
        await user.press(*"---")
        assert "◆" + "·" * 11 in user.text
        await user.press(*"++++++")
        x, y = swarm_map.corner_of((0, 0))
        await user.press("shift+right")
        assert swarm_map.corner_of((0, 0)) == (x - 8, y)
        await user.press("[")
        assert 0 <= swarm_map.corner_of((11, 2))[0] < swarm_map.size.width
        await user.press("0")
        assert swarm_map.zoom.name == "blocks"


@pytest.mark.slow
async def test_the_fleet_sorts_filters_and_lists_boards_in_bootsel():
    live = emulated("^^^")
    waiting = Board(Kind.BOOTSEL, "1-4", "00000000000000B0", "00000000000000B0")
    live.swarm.rig.boot_loader.survey = lambda: Survey((waiting,))
    async with monitoring(live, size=(120, 24)) as user:
        ids = await user.cells(lambda cell: cell.id)

        titles = sorted(cell_id[-4:] for cell_id in ids)

        await user.press("6")
        await user.sees("B bootsel")
        await user.press("s")
        assert sorted(titles, key=user.text.index) == titles
        await user.press("S")
        assert sorted(titles, key=user.text.index) == titles[::-1]
        await user.press("/")
        await user.type(ids[2].lower())
        await user.sees("Fleet · 1 of 4")
        await user.press("V", "space")
        assert await user.cells(lambda cell: cell.paused) == [False, False, True]


@pytest.mark.slow
async def test_two_clicks_on_a_heading_before_a_repaint_reverse_the_order():
    async with monitoring(emulated("^^^")) as user:
        await user.press("6")
        await user.sees("firmware")
        y = next(n for n, line in enumerate(user.text.splitlines()) if "firmware" in line)
        for kind in (events.MouseDown, events.MouseUp) * 2:
            user.app.post_message(kind(None, 3, y, 0, 0, 1, False, False, False, 3, y))
        await user.sees("cell ▼")


@pytest.mark.slow
async def test_text_from_cells_and_users_stays_text():
    live = emulated("^", marked_counter("[b]x[/]"))
    async with monitoring(live, size=(200, 50)) as user:
        await user.press("n")
        await user.type("[/red][blink]")
        await user.sees("Cell [/red][blink]")
        await user.press("enter")
        await user.sees("Cell [/red][blink]")
        await user.press("escape", "3")
        await user.sees("[b]x[/] on [/red][blink]")
        await user.press("l")
        await user.choose("A .nca file")
        user.app.focused.value = "[/]\x1b]0;x\x07"
        await user.settle()
        assert "\x1b" not in user.text
        await user.press("enter")
        await user.sees(r"[/]\x1b]0;x\x07: no such program")
        live.follower.notices.append("[/]\x1b[2J")
        await user.sees(r"[/]\x1b[2J")
        assert "\x1b" not in user.text


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.full) for n in range(1, 8))]
)
async def test_no_run_of_keys_and_sizes_breaks_it(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = random.Random(seed)
    keys = [c.key for c in available("emulated") if c.name not in ("quit", "faster", "slower")]
    keys += ["up", "down", "left", "right", "enter", "escape", "tab", "y"] * 2
    keys.remove("ctrl+p")
    async with monitoring(emulated("^^/^.")) as user:
        complaints = []
        user.app.tell = lambda message, error=False: complaints.append(message)
        for _ in range(20):
            if rng.random() < 0.4:
                await user.pilot.resize_terminal(rng.randint(1, 150), rng.randint(1, 45))
            await user.press(*rng.choices(keys, k=4))
            await user.run_for(0.3)
        assert [text for text in complaints if "internal error" in text] == []
        assert user.app.is_running


async def test_a_page_is_whole_in_its_first_frame():
    async with monitoring(emulated("^")) as user:
        user.app.main.show_page("cell")
        user.app.main._refresh_layout()  # No widget has heard of its new size yet.
        assert "State after update" in user.text
