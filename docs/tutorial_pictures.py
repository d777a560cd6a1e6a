"""Draws the tutorial's pictures from seeded, emulated runs: python -m docs.tutorial_pictures"""

import asyncio
import contextlib
import tempfile
from pathlib import Path

from bench import Program
from docs.screenshot import to_svg
from tests_sim.manual import blocks
from tests_sim.tui.driver import emulated, monitoring

HERE = Path(__file__).parent


async def take(name, layout, program, *steps):
    """A step is a key to press, or a number of seconds to watch, or a fault to inject."""
    async with monitoring(emulated(layout, program), size=(110, 40)) as user:
        swarm = user.source.swarm
        for step in steps:
            if isinstance(step, float):
                for _ in range(round(step * 10)):
                    await user.ask(lambda: swarm.wait(0.1))
            elif len(step) == 1:
                await user.press(step)
            else:
                await user.ask(lambda fault=step: swarm.inject(fault))
        await user.settle()
        await user.pilot.pause(0.3)
        picture = to_svg(user.strips, user.scene.palette.theme.background)
    (HERE / "images" / f"tutorial-{name}.svg").write_text(picture, "utf-8")


def fire():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(blocks(HERE / "tutorial.md", "python")[0], {})
        return Program.load("fire.nca")


if __name__ == "__main__":
    asyncio.run(take("swarm", "digit:0", "digits", 4.0))
    asyncio.run(take("fault", "digit:4", "digits", 1.0, "noise:50CF6F5F4343B2AF:W", 4.0))
    asyncio.run(take("fire", "grid:5x3", fire(), 1.0, "p", 0.5))
