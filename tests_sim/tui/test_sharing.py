"""The monitor on serial ports, in real time: leases, cells that come and go, and a slow screen."""

import asyncio
import time
from contextlib import ExitStack

import pytest

from bench import Swarm, fleet
from bench.swarm.connect import open_rig
from bench.tui.core.live import Live
from bench.tui.core.snapshot import Health
from tests_sim.serving import served
from tests_sim.tui.driver import monitoring

pytestmark = pytest.mark.slow


def health(user):
    return sorted(member.health.name for member in user.scene.snapshot.census.members)


async def test_it_lends_a_cell_to_whoever_waits_and_takes_it_back():
    with served("grid:2x1", 2, "--program=firefly") as ports:
        async with monitoring(Live(open_rig(ports))) as user:
            await user.press("space")
            await user.until(lambda: health(user) == ["PAUSED", "PAUSED"])
            with await asyncio.to_thread(Swarm.connect, ports[:1]) as other:
                await user.until(lambda: health(user) == ["LEASED", "PAUSED"])
                assert not other.cells[0].paused
                lent = user.scene.snapshot.census.by_id[other.cells[0].id]
                assert lent.health is Health.LEASED
                assert lent.pose
                assert lent.note
            await user.until(lambda: health(user) == ["OK", "PAUSED"])
            assert user.scene.snapshot.findings == ()


async def test_cells_come_and_go_and_a_bad_port_keeps_nobody_out(tmp_path):
    socket = tmp_path / "socket"
    with ExitStack() as first:
        socket.symlink_to(*first.enter_context(served("grid:1x1", 1)))
        async with monitoring(Live(open_rig([str(socket), str(tmp_path / "typo")]))) as user:
            await user.until(lambda: len(user.scene.snapshot.census.by_place) == 1)
            await user.until(lambda: "UNUSABLE" in health(user))
            old = user.scene.snapshot.census.members[0].id
            socket.unlink()
            first.close()
            await user.sees("No cell")
            with served("grid:1x1", 1, "--seed=1") as (port,):
                socket.symlink_to(port)
                await user.until(lambda: user.scene.snapshot.census.by_place)
                assert user.scene.snapshot.census.members[0].id != old
                assert user.scene.snapshot.findings == ()


async def test_the_name_of_a_cell_on_a_port_is_kept_in_the_inventory(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLBENCH_DATA_DIR", str(tmp_path))
    with served("grid:1x1", 1) as ports:
        async with monitoring(Live(open_rig(ports))) as user:
            await user.until(lambda: user.scene.member)
            await user.press("n")
            await user.type("Zoé")
            assert fleet.names() == {user.scene.member.id: "Zoé"}


async def test_no_report_is_lost_while_the_screen_hangs():
    with served("grid:3x3", 9, "--program=firefly") as ports:
        async with monitoring(Live(open_rig(ports))) as user:
            before = user.app.worker.latest.totals
            deadline_s = time.monotonic() + 60
            while user.app.worker.latest.totals.checked < before.checked + 500:
                assert time.monotonic() < deadline_s
                time.sleep(0.05)  # Not asyncio's: the screen's thread must stand still.
            after = user.app.worker.latest.totals
            assert after.lost == before.lost
