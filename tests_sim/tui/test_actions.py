"""Each action, driven by keys, mouse or palette, and its effect on the emulated cells."""

import pytest

from bench import Program, fleet
from bench.events import Sent
from bench.protocol import ResetCause
from bench.protocol.commands import Code
from bench.protocol.framing import HEADER, Deframer
from bench.record import replay
from bench.tui.core.snapshot import Health
from bench.tui.widgets.swarm_map import SwarmMap
from tests_sim.tui.driver import emulated, monitoring
from tests_sim.tui.sample import marked_counter


async def table(user):
    """Where the tiles really lie, whatever the monitor believes."""
    poses = await user.ask(user.source.swarm.tiles.poses)
    return sorted((pose.x, pose.y, pose.turn) for pose in poses.values())


def on_screen(user, place):
    swarm_map = user.app.main.query_one(SwarmMap)
    x, y = swarm_map.corner_of(place)
    return x + 1 + swarm_map.content_region.x, y + 1 + swarm_map.content_region.y


async def test_pause_step_and_load_go_to_all_cells_or_to_the_marked():
    async with monitoring(emulated("^^")) as user:
        await user.press("space")
        before = await user.cells(lambda cell: cell.update)
        await user.run_for(0.5)
        await user.press(".")
        assert await user.cells(lambda cell: cell.update) == [update + 1 for update in before]

        await user.press("right", "v", "space")
        assert await user.cells(lambda cell: cell.paused) == [True, False]

        await user.press("l")
        await user.choose("firefly")
        running = await user.cells(lambda cell: (cell.program.name, cell.status.stored_id))
        assert running == [("counter", marked_counter().id), ("firefly", marked_counter().id)]


async def test_tiles_are_turned_added_moved_unplugged_and_removed():
    async with monitoring(emulated("^^")) as user:
        await user.press("t", "t", "T")
        assert await table(user) == [(0, 0, 1), (1, 0, 0)]

        await user.press("m", "down", "right", "m")
        assert await table(user) == [(1, 0, 0), (1, 1, 1)]
        await user.run_for(1)
        assert user.scene.selection.cursor == (1, 1)

        await user.press("right", "a")
        await user.run_for(1)
        assert await user.cells(lambda cell: cell.position) == [(1, 0), (1, 1), (2, 1)]

        await user.press("u")
        await user.run_for(1)
        assert user.scene.member.health is Health.GHOST

        await user.press("x")
        await user.run_for(1)
        assert await table(user) == [(1, 0, 0), (1, 1, 1)]
        assert set(user.scene.snapshot.census.by_place) == {(1, 0), (1, 1)}
        assert user.scene.snapshot.findings == ()


async def test_a_finding_leads_to_its_cell_and_update_and_healing_ends_it():
    async with monitoring(emulated("^^")) as user:
        await user.press("right", "f")
        await user.choose("noise")
        await user.run_for(2)
        culprit = user.scene.member.id
        await user.press("left", "5")
        await user.run_for(10)  # Far more updates than the history holds.
        await user.press("enter")
        (finding,) = user.scene.snapshot.findings
        assert (user.scene.selection.cell, finding.port.name) == (culprit, "W")
        await user.sees(f"State after update {finding.update} ")

        await user.press("4")
        await user.run_for(1)
        await user.sees("✗ broken")

        await user.press("1", "h")
        await user.run_for(2)
        assert user.scene.snapshot.findings == ()
        assert await user.cells(lambda cell: cell.status.controls.tap) == [set(), set()]


@pytest.mark.slow
async def test_clearing_hides_the_findings_and_leaves_the_fault():
    async with monitoring(emulated("^^")) as user:
        await user.press("f")
        await user.choose("noise")
        await user.run_for(2)
        await user.press("c")
        assert "✓ no findings" in user.text
        await user.run_for(2)
        assert "✗ 1 finding" in user.text


async def test_traffic_opens_on_the_link_with_a_finding_and_keys_choose_another():
    async with monitoring(emulated("^^^")) as user:
        ids = await user.cells(lambda cell: cell.id)
        west, middle, east = (cell_id[-4:] for cell_id in ids)
        await user.ask(lambda: user.source.swarm.inject(f"noise:{ids[1]}:W"))
        await user.run_for(2)
        await user.press("right", "4")
        await user.run_for(1)
        await user.sees(f"{west} E → {middle} W")
        await user.sees("✗ broken")

        await user.press("left", "left", "d")
        await user.run_for(1)
        await user.sees(f"{middle} E → {east} W")
        assert "✗ broken" not in user.text
        assert await user.cells(lambda cell: {p.name for p in cell.status.controls.tap}) == [
            set(),
            {"E"},
            {"W"},
        ]


@pytest.mark.slow
async def test_flashing_asks_first_and_then_stores():
    async with monitoring(emulated("^^")) as user:
        firefly = Program.load("firefly").id
        for answer, stored in [("enter", marked_counter().id), ("y", firefly)]:
            await user.press("F")
            await user.choose("A program")
            await user.choose("firefly")
            await user.sees("Write firefly to the flash of every cell?")
            await user.press(answer)
            if answer == "y":
                await user.sees("2 done")
            assert await user.cells(lambda cell: cell.status.stored_id) == [stored] * 2

        boots = await user.cells(lambda cell: cell.status.boot)
        await user.press("escape", "v", "F")
        await user.choose("Stand-in")
        await user.press("y")
        await user.sees("1 done")
        after = await user.cells(lambda cell: cell.status.boot)
        assert [old != new for old, new in zip(boots, after, strict=True)] == [True, False]
        assert user.scene.snapshot.findings == ()


@pytest.mark.slow
async def test_blink_name_reboot_and_record(tmp_path):
    path = tmp_path / "run.mcap"
    async with monitoring(emulated("^^")) as user:
        first = user.scene.member
        await user.press("r")
        await user.type(str(path))
        await user.sees("● REC")
        await user.press("b", "n")
        await user.type("Ada")
        await user.sees("Cell Ada")
        await user.press("R")
        causes = await user.cells(lambda cell: cell.status.reset_cause)
        assert causes == [ResetCause.REQUESTED, ResetCause.POWER_ON]
        await user.run_for(1)
        await user.press("r")
        assert "● REC" not in user.text

        await user.press("r")
        await user.type(str(path))
        await user.sees("exists already")

    assert first.id not in fleet.names()
    run = replay(path)
    assert run.checker.totals.checked >= 40
    assert run.checker.findings == []
    signalled = [
        entry.address
        for entry in run.recording.entries()
        if isinstance(entry, Sent)
        for message in Deframer().feed(entry.data)
        if HEADER.unpack_from(message)[0] == Code.SIGNAL
    ]
    assert signalled == [first.address]


@pytest.mark.slow
async def test_the_mouse_and_the_palette_do_what_the_keys_do():
    async with monitoring(emulated("^^/^.")) as user:
        pilot, (start, end) = user.pilot, (on_screen(user, place) for place in [(1, 0), (1, 1)])
        await pilot.mouse_down(offset=start)
        await pilot.hover(offset=end)
        await pilot.mouse_up(offset=end)
        await user.run_for(1)
        assert await table(user) == [(0, 0, 0), (0, 1, 0), (1, 1, 0)]

        await pilot.click(offset=on_screen(user, (0, 1)), button=3)
        await user.sees("Turn anticlockwise")
        await user.choose("Turn anticlockwise")
        await pilot.click(offset=on_screen(user, (0, 0)), control=True)
        await pilot.click(offset=(user.text.splitlines()[-1].index("Turn"), 23))
        await user.settle()
        assert await table(user) == [(0, 0, 1), (0, 1, 3), (1, 1, 0)]

        await pilot.press("ctrl+p", *"resume")
        await user.until(lambda: "Key: space" in user.text and "Blink" not in user.text)
        await pilot.press("enter")
        await user.until(lambda: user.scene.member.paused)
        paused = dict(await user.cells(lambda cell: (cell.id, cell.paused)))
        assert {cell_id for cell_id in paused if paused[cell_id]} == user.scene.selection.marked

        await pilot.click(offset=(user.text.splitlines()[0].index("Fleet"), 0))
        await user.sees("Fleet · 3")


@pytest.mark.slow
async def test_the_speed_keys_set_how_fast_time_passes():
    async with monitoring(emulated("^")) as user:
        await user.press(">", ">", "<")
        assert user.source.pace.speed == 2
        await user.until(lambda: user.scene.snapshot.time_s > 1.5)


@pytest.mark.slow
async def test_a_mistake_is_a_notification_and_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A long path would be wrapped in the middle of the name.
    (tmp_path / "junk.nca").write_bytes(b"junk")
    async with monitoring(emulated("^^"), size=(200, 30)) as user:
        await user.press("a")
        await user.sees("a tile lies here")
        await user.press("escape", "m", "right", "m")
        await user.sees("another tile lies there")
        await user.press("escape", "down", "t")
        await user.sees("no cell lies at the cursor")
        await user.press("escape", "l")
        await user.choose("A .nca file")
        await user.type("junk.nca")
        await user.sees("junk.nca")
        await user.press("escape", "r")
        await user.type("no/run.mcap")
        await user.sees("run.mcap")
        assert await table(user) == [(0, 0, 0), (1, 0, 0)]
        assert await user.cells(lambda cell: cell.program.name) == ["counter"] * 2
        assert user.scene.snapshot.circumstances.recording is None


@pytest.mark.slow
async def test_a_new_user_can_follow_the_hints_from_a_0_to_an_8_to_a_culprit():
    async with monitoring(emulated("digit:0", "digits")) as user:
        await user.sees("turn it with t")
        await user.press("t")
        await user.run_for(8)
        await user.sees("12 of 12 say 0")
        await user.sees("go to the middle of the hole, and add a tile with a")
        await user.press("down", "down", "right", "a")
        await user.run_for(8)
        await user.sees("13 of 13 say 8")
        await user.sees("f injects a fault")
        await user.press("f", "enter")
        await user.run_for(3)
        await user.sees("5 lists the findings")
        await user.press("5")
        await user.sees("enter jumps")
        await user.press("enter")
        (fault,) = user.scene.snapshot.circumstances.injected
        assert user.scene.selection.cell == fault.cell
