"""The application without its commands: it paints the worker's snapshots, and runs jobs on it."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar, TypeVarTuple

from textual import constants, on
from textual.app import App

from bench.text import printable
from bench.tui.core.worker import FRAME_S, Worker
from bench.tui.dialogs.search import Search
from bench.tui.look import DARK, LIGHT, Palette
from bench.tui.main_screen import MainScreen
from bench.tui.scene import Scene
from bench.tui.widgets.painted import Changed

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

_ERROR_S = 10.0
_NEWS_S = 4.0
_NOTICES_AT_ONCE = 3
_LONGEST_MESSAGE = 600
_BUSY_AFTER_S = 0.3


class Window(App[None]):
    TITLE = "cellbench"
    CSS_PATH = "monitor.tcss"

    def __init__(self, worker: Worker, scene: Scene) -> None:
        super().__init__()
        self.worker = worker
        self.scene = scene
        self.jobs: dict[Future[Any], str] = {}
        """What each unfinished job is doing."""
        self.main = MainScreen(scene)
        self._idle_s = time.monotonic()
        wished = self.get_theme(constants.DEFAULT_THEME)
        for palette in (DARK, LIGHT):
            self.register_theme(palette.theme)
        self.use_palette(LIGHT if wished and not wished.dark else DARK)

    def get_default_screen(self) -> MainScreen:
        return self.main

    def on_mount(self) -> None:
        self.set_interval(FRAME_S / 4, self._tick)

    def action_command_palette(self) -> None:
        if not isinstance(self.screen, Search):
            self.push_screen(Search())

    def use_palette(self, palette: Palette) -> None:
        self.scene.palette, self.theme = palette, palette.name

    def tell(self, message: str, *, error: bool = False) -> None:
        if len(message) > _LONGEST_MESSAGE:
            message = f"{message[: _LONGEST_MESSAGE // 2]} … {message[-_LONGEST_MESSAGE // 2 :]}"
        self.notify(
            printable(message),
            severity="error" if error else "information",
            timeout=_ERROR_S if error else _NEWS_S,
            markup=False,
        )

    async def job(
        self, doing: str, work: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Result:
        """Run something on the worker. If it gives a line of text, the user is told."""
        future = self.worker.submit(lambda: work(*arguments))
        self.jobs[future] = doing
        try:
            result = await asyncio.wrap_future(future)
        finally:
            del self.jobs[future]
            self.redraw()
        if isinstance(result, str):
            self.tell(result)
        return result

    @on(Changed)
    def redraw(self) -> None:
        """Take the newest snapshot, and tell the worker what is being looked at."""
        scene = self.scene
        scene.snapshot = self.worker.latest
        scene.selection.follow(scene.snapshot.census)
        if self.is_running and self.main.is_mounted:
            self.main.repaint()
        self.worker.look_at(self.main.interest)

    def _tick(self) -> None:
        if not self.jobs:
            self._idle_s = time.monotonic()
        slow = time.monotonic() - self._idle_s > _BUSY_AFTER_S
        busy = next(iter(self.jobs.values())) if slow and self.jobs else ""
        if self.worker.latest is not self.scene.snapshot or busy != self.scene.busy:
            self.scene.busy = busy
            self.redraw()
        notices = [self.worker.notices.get() for _ in range(self.worker.notices.qsize())]
        for notice in notices[:_NOTICES_AT_ONCE]:
            self.tell(notice, error=True)
        if notices[_NOTICES_AT_ONCE:]:
            self.tell(f"…and {len(notices) - _NOTICES_AT_ONCE:,} more; see the fleet.", error=True)
