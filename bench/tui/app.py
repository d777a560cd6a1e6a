"""The Textual application: it paints the worker's snapshots, and hands commands to the controls."""

import asyncio
import gc
import inspect
import signal
import sys
import time
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import Future
from functools import cache, partial
from typing import Any, ClassVar

from textual import constants, on
from textual.app import App, SystemCommand
from textual.binding import Binding, BindingType
from textual.markup import escape
from textual.screen import Screen

from bench.errors import BenchError
from bench.text import printable
from bench.tui.commands import GROUPS, available
from bench.tui.core.live import Live
from bench.tui.core.playback import Playback
from bench.tui.core.worker import FRAME_S, Worker, describe
from bench.tui.dialogs.search import Search
from bench.tui.live_controls import LiveControls
from bench.tui.look import DARK, LIGHT, Palette
from bench.tui.main_screen import MainScreen
from bench.tui.replay_controls import ReplayControls
from bench.tui.scene import Scene
from bench.tui.widgets.painted import Changed
from bench.tui.widgets.swarm_map import SwarmMap
from bench.tui.widgets.timeline import Timeline

_ERROR_S = 10.0
_NEWS_S = 4.0
_NOTICES_AT_ONCE = 3
_LONGEST_MESSAGE = 600
_BUSY_AFTER_S = 0.3
_SPELLINGS = {",": "comma", "+": "+,="}
# The worker computes without a break; with Python's usual 5 ms, each wake-up of the screen waits.
_SWITCH_INTERVAL_S = 0.001
# A full garbage collection stops the screen too, so have few of them, and small ones.
_COLLECT_AFTER = 20_000


class MonitorApp(App[None]):
    TITLE = "cellbench"
    CSS_PATH = "monitor.tcss"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("ctrl+c", "quit", priority=True),  # Or a dialog would swallow it.
        *(
            Binding(_SPELLINGS.get(c.key, c.key), f"do('{c.name}')", c.title)
            for group in GROUPS.values()
            for c in group
        ),
    ]

    def __init__(self, source: Live | Playback, worker: Worker, greeting: str | None = None):
        super().__init__()
        self.worker = worker
        self.scene = Scene(source.kind)
        self.jobs: dict[Future[Any], str] = {}
        """What each unfinished job is doing."""
        self._greeting = greeting
        self._done: set[str] = set()
        self._idle_s = time.monotonic()
        self.controls: LiveControls | ReplayControls
        if isinstance(source, Live):
            self.controls, recorded_kind = LiveControls(self, source), ""
        else:
            self.controls, recorded_kind = ReplayControls(self, source), source.recording.rig_kind
        self.main = MainScreen(self.scene, self._done, recorded_kind)
        wished = self.get_theme(constants.DEFAULT_THEME)
        for palette in (DARK, LIGHT):
            self.register_theme(palette.theme)
        self.use_palette(LIGHT if wished and not wished.dark else DARK)

    def get_default_screen(self) -> MainScreen:
        return self.main

    def on_mount(self) -> None:
        self.set_interval(FRAME_S / 4, self._tick)
        if sys.platform != "win32" and not self.is_headless:
            # Leave in order, so that a recording is finished and the terminal is put back.
            for ending in (signal.SIGTERM, signal.SIGHUP):
                asyncio.get_running_loop().add_signal_handler(ending, self.exit)
        if self._greeting:
            self.tell(self._greeting)

    def get_system_commands(self, screen: Screen[Any]) -> Iterable[SystemCommand]:
        for command in available(self.scene.kind) if screen is self.main else ():
            run = cache(partial(self.action_do, command.name))  # Once, however often Enter is hit.
            yield SystemCommand(command.title, escape(f"Key: {command.key}"), run)

    def action_command_palette(self) -> None:
        if not isinstance(self.screen, Search):
            self.push_screen(Search())

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "do" or parameters[0] in [c.name for c in available(self.scene.kind)]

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

    def action_do(self, name: str) -> None:
        self.worker.make_way()
        if name.startswith("page_"):
            self.main.show_page(name.removeprefix("page_"))
            return
        if name == "back":
            self.clear_notifications()
        command = getattr(self.controls, name)
        if inspect.iscoroutinefunction(command):
            self.run_worker(self._carry_out(name, command), name)
        else:
            command()
            self.redraw()

    @on(Changed)
    def redraw(self) -> None:
        """Take the newest snapshot, and tell the worker what is being looked at."""
        scene = self.scene
        scene.snapshot = self.worker.latest
        scene.selection.follow(scene.snapshot.census)
        if self.is_running and self.main.is_mounted:
            self.main.repaint()
        self.worker.look_at(self.main.interest)

    @on(SwarmMap.Dropped)
    def _put_down(self) -> None:
        self.action_do("move")

    @on(SwarmMap.MenuWanted)
    def _open_menu(self) -> None:
        self.action_do("menu")

    @on(Timeline.Sought)
    def _seek(self, event: Timeline.Sought) -> None:
        if isinstance(self.controls, ReplayControls):
            self.run_worker(self._carry_out("seek", partial(self.controls.seek, event.time_s)))

    async def _carry_out(self, name: str, command: Callable[[], Awaitable[None]]) -> None:
        try:
            await command()
        except Exception as error:
            self.tell(describe(error), error=True)
        else:
            self._done.add(name)
        self.redraw()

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


def run(source: Live | Playback, greeting: str | None = None) -> None:
    """Show a source until the user quits, and then close it."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()
    gc.set_threshold(_COLLECT_AFTER)
    with Worker(source) as worker:
        app = MonitorApp(source, worker, greeting)
        app.run()
    if app.return_code:
        raise BenchError("the monitor stopped on an internal error; please report the text above")
