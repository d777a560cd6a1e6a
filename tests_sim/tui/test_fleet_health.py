"""The Fleet page shows the history's verdict, `w` lights the culprits, and a spell is recorded."""

import numpy as np

from bench import Layout, Program
from bench.cli.main import run
from bench.fleet import Inventory
from bench.rigs.emulator import EmulatedRig
from bench.tui.core.live import Live
from tests_sim.flash.conftest import data_folder  # noqa: F401
from tests_sim.tui.driver import monitoring


async def test_the_history_is_shown_lit_and_added_to():
    check = "check --emulate ^^^ --seconds 1 --fault cut:1,0:E@before --history"
    assert run(check.split()) == 1
    rig = EmulatedRig(Layout.parse("^^^"), 0, Program.load("firefly"))
    first, middle, last = (cell_id[-4:] for cell_id in rig.poses())

    def red_columns(tile):
        leds = np.frombuffer(rig.world.leds(tile), np.uint8).reshape(5, 5, 3)
        return np.flatnonzero((leds == [255, 0, 0]).all(axis=(0, 2))).tolist()

    async with monitoring(Live(rig, speed=0.0, history=True)) as user:
        await user.press("6")
        await user.sees("Health · 1 earlier run")
        await user.sees(f"{middle} E  100%  █  failing; this end, or {last} W")
        await user.sees(f"with {first}")
        await user.press("w")
        assert await user.ask(lambda: [*map(red_columns, range(3))]) == [[], [4], [0]]
        await user.ask(lambda: user.source.swarm.inject("noise:0,0:E"))
        await user.run_for(2)
        await user.press("w")
        assert await user.ask(lambda: [*map(red_columns, range(2))]) == [[4], [0]]
    assert [(r.kind, r.verdict) for r in Inventory().runs()] == [
        ("check", "fail"),
        ("monitor", "fail"),
    ]
