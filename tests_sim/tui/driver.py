"""Runs the monitor without a terminal, on a clock that moves only when it is told to."""

import asyncio
import time
from contextlib import asynccontextmanager

from textual import events

from bench.layout import Layout
from bench.program import Program
from bench.rigs.emulator import EmulatedRig
from bench.tui.app import MonitorApp
from bench.tui.core.live import Live
from bench.tui.core.worker import Worker
from tests_sim.tui.sample import marked_counter

PATIENCE_S = 40.0


def emulated(layout="grid:2x2", program=None, seed=0, speed=0.0, cables=None):
    """`layout` may be a drawing, with / between its rows."""
    program = Program.load(program) if isinstance(program, str) else program or marked_counter()
    shape = Layout.parse(layout) if ":" in layout else Layout.from_text(layout.replace("/", "\n"))
    rig = EmulatedRig(shape, seed, program, cables=cables)
    return Live(rig, seed=seed, speed=speed, relay=cables is not None)


class Driver:
    def __init__(self, app, pilot):
        self.app, self.pilot, self.scene = app, pilot, app.scene
        self.source = app.worker.source

    async def ask(self, question):
        """The answer of a function that is run on the worker's thread."""
        return await asyncio.wrap_future(self.app.worker.submit(question))

    async def cells(self, read):
        return await self.ask(lambda: [read(cell) for cell in self.source.swarm.cells])

    async def run_for(self, seconds):
        await self.settle()
        await self.ask(lambda: self.source.swarm.wait(seconds))
        await self.settle()

    async def press(self, *keys):
        for key in keys:
            await self.pilot.press(key)
            await self.settle()

    async def burst(self, *keys):
        """Keys that arrive together, as from a held key or a slow connection."""
        for key in keys:
            self.app.post_message(events.Key(key, key if len(key) == 1 else None))
        await self.pilot.pause()

    async def type(self, text):
        """Replace the text in the focused field, and press Enter."""
        self.app.focused.value = text
        await self.press("enter")

    async def choose(self, title):
        options = self.app.focused
        prompts = [option.prompt.plain for option in options.options]
        options.highlighted = next(i for i, text in enumerate(prompts) if text.startswith(title))
        await self.press("enter")

    async def settle(self):
        """Wait until every job is done, and the screen shows what came of it."""
        for _ in range(2):
            await self.pilot.pause(0)
            await self.until(lambda: not self.app.jobs)
            self.app.redraw()
            await self.ask(lambda: self.source.advance(self.app.worker.focus))
        self.app.redraw()
        assert "internal error" not in self.text, self.text

    async def until(self, condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline_s, f"it never came true:\n{self.text}"
            await asyncio.sleep(0.02)

    async def sees(self, text):
        await self.until(lambda: text in self.text)

    @property
    def strips(self):
        return self.app.screen._compositor.render_strips()

    @property
    def text(self):
        return "\n".join(strip.text.rstrip() for strip in self.strips) + "\n"


@asynccontextmanager
async def monitoring(source, size=(80, 24)):
    with Worker(source) as worker:
        app = MonitorApp(source, worker)
        async with app.run_test(size=size, notifications=True) as pilot:
            driver = Driver(app, pilot)
            await (driver.run_for(0.5) if isinstance(source, Live) else driver.settle())
            yield driver
