"""Dialogs and the palette under hasty keys, and a flashing run that does not end well."""

import threading

import pytest

from bench import Program
from bench.tui.dialogs.flashing import Flashing
from tests_sim.tui.driver import PATIENCE_S, emulated, monitoring
from tests_sim.tui.sample import marked_counter

pytestmark = pytest.mark.slow


async def test_an_answer_that_is_given_twice_counts_once():
    async with monitoring(emulated("^^")) as user:
        await user.press("f")
        await user.burst("enter", "enter", "enter")
        await user.settle()
        assert len(user.source.swarm.injected) == 1

        await user.press("n")
        await user.burst("enter", "enter")
        await user.settle()
        assert user.app.screen is user.app.main


async def test_the_palette_runs_a_command_once_however_often_enter_is_hit():
    async with monitoring(emulated("^")) as user:
        await user.pilot.press("ctrl+p", *"anticl")
        await user.until(lambda: "Key: T" in user.text and "Blink" not in user.text)
        await user.burst("enter", "enter", "enter")
        await user.until(lambda: user.scene.member.pose.turn)
        await user.run_for(1)
        assert await user.cells(lambda cell: cell.turn) == [3]


@pytest.mark.parametrize("opening", ["f", "r"])
async def test_ctrl_c_quits_from_a_dialog(opening):
    async with monitoring(emulated("^")) as user:
        await user.press(opening)
        await user.pilot.press("ctrl+c")
        await user.until(lambda: user.app.return_code == 0)


async def test_an_image_that_is_no_firmware_is_a_notification(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A long path would be wrapped in the middle of the name.
    (tmp_path / "junk.uf2").write_bytes(b"junk")
    async with monitoring(emulated("^")) as user:
        boots = await user.cells(lambda cell: cell.status.boot)
        await user.press("F")
        await user.choose("Firmware")
        await user.type("junk.uf2")
        await user.press("y")
        await user.until(lambda: user.app.screen is user.app.main)
        await user.sees("junk.uf2")
        assert await user.cells(lambda cell: cell.status.boot) == boots


async def test_escape_twice_stops_flashing_and_the_cells_come_back(monkeypatch):
    asked_to_stop, note = threading.Event(), Flashing.note
    monkeypatch.setattr(Flashing, "note", lambda *a: asked_to_stop.wait(PATIENCE_S) and note(*a))
    async with monitoring(emulated("^")) as user:
        await user.press("F")
        await user.choose("A program")
        await user.choose("firefly")
        await user.pilot.press("y")
        await user.sees("esc stop")
        await user.pilot.press("escape", "escape")
        asked_to_stop.set()
        await user.sees("flashing was stopped")
        await user.run_for(1)
        assert await user.cells(lambda cell: cell.status.stored_id) == [marked_counter().id]

        await user.press("l")
        await user.choose("firefly")
        assert await user.cells(lambda cell: cell.program) == [Program.load("firefly")]
