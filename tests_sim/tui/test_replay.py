"""A recording in the monitor: play, pause, step and seek."""

import pytest

from bench import Swarm
from bench.record import replay
from bench.tui.core.playback import Playback
from bench.tui.core.snapshot import Focus
from tests_sim.check import tampering as t
from tests_sim.tui.driver import monitoring
from tests_sim.tui.sample import marked_counter


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Fifteen seconds of two cells, with a damaged link from the twelfth on."""
    path = tmp_path_factory.mktemp("replay") / "run.mcap"
    with Swarm.emulate("grid:2x1", program=marked_counter(), record=path) as swarm:
        swarm.tap()
        swarm.wait(12)
        swarm.inject("noise")
        swarm.wait(3)
    return path


def opened(path):
    playback = Playback(path, speed=0)
    playback.open(lambda: None)
    return playback


def look(playback, **focus):
    return playback.snapshot(Focus(**focus), fresh=True)


def test_its_end_has_the_verdict_of_the_replay_command_and_going_back_undoes_it(recording):
    playback, checker = opened(recording), replay(recording).checker
    playback.seek(5)
    early = look(playback)
    playback.seek(1e9)
    assert look(playback).totals == checker.totals
    assert [(f.cell, f.port) for f in look(playback).findings] == [
        (f.cell, f.port) for f in checker.findings
    ]
    assert checker.findings
    playback.seek(5)
    assert (look(playback).totals, look(playback).findings) == (early.totals, ())


def test_a_step_is_one_update_even_if_the_run_was_polled_in_long_slices(recording):
    playback = opened(recording)
    playback.seek(5)
    cell_id, updates = look(playback).census.members[0].id, []
    for step in [1, 1, 1, 1, 1, 1, -1, -1]:
        playback.step(step)
        updates.append(int(look(playback, cell=cell_id).detail.reports["update"][-1]))
    assert [update - updates[0] for update in updates] == [0, 1, 2, 3, 4, 5, 4, 3]


def test_a_truncated_recording_plays_up_to_the_cut(recording, tmp_path):
    cut = tmp_path / "cut.mcap"
    cut.write_bytes(recording.read_bytes()[:-100])
    playback = opened(cut)
    assert "truncated" in playback.take_notices()[0]
    playback.seek(1e9)
    assert look(playback).totals.checked > 100


def test_only_a_recording_without_its_end_is_called_incomplete(tmp_path):
    path = tmp_path / "run.mcap"
    with Swarm.emulate("grid:2x1", program=marked_counter(), record=path) as swarm:
        swarm.wait(1)
        assert "incomplete" in opened(path).take_notices()[0]
    assert opened(path).take_notices() == []


@pytest.mark.slow
async def test_the_keys_and_the_timeline_move_through_it(recording):
    async with monitoring(Playback(recording, speed=0)) as user:
        await user.sees("EMULATED REPLAY")
        await user.press(")")
        await user.sees("▶ 0:10.")
        await user.press("g")
        await user.type("0:04")
        assert user.scene.snapshot.time_s == pytest.approx(4, abs=0.3)
        await user.press(".", "4")
        await user.sees("‖ 0:04.")
        await user.sees("✓ intact")
        await user.press("g")
        await user.type("soon")
        await user.sees("is not a time")
        await user.press("escape", "t", "F")
        assert user.app.screen is user.app.main

        await user.pilot.click(offset=(68, 20))
        await user.sees("✗ 1 finding")
        await user.press("(", "space", ">")
        await user.until(lambda: not user.scene.snapshot.circumstances.playing)
        assert user.scene.snapshot.totals == replay(recording).checker.totals


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tolerance", "verdicts"),
    [
        (0.0, ["✗ 1 channel wrong", "≠", "✗ 1 wrong"]),
        (0.125, ["✗ 1 channel wrong", "≠", "✓ close"]),
        (0.5, ["✓ within 0.5 of the reference", "≈", "✓ close"]),
    ],
)
async def test_the_cell_page_judges_with_the_tolerance_of_the_run(tmp_path, tolerance, verdicts):
    def slightly_off(_, message):
        if message[0] == t.REPORT:
            t.add_to_float(message, 11, 0.25)
            message[t.REPORT_FLOATS + 4 * 12 + 7] = 9

    with t.tampered_swarm("^", marked_counter(), tolerance=tolerance) as swarm:
        swarm.load(marked_counter())
        swarm.rig.tamper = slightly_off
        swarm.record(tmp_path / "run.mcap")
        swarm.run(2)
    async with monitoring(Playback(tmp_path / "run.mcap", speed=0), size=(200, 50)) as user:
        await user.press(")", "2")
        for verdict in verdicts:
            await user.sees(verdict)
