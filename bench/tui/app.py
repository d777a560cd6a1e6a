"""The Textual application: a window whose keys and palette lead to the controls."""

import gc
import inspect
import sys
from collections.abc import Awaitable, Callable, Iterable
from functools import cache, partial
from typing import Any, ClassVar

from rich.console import RenderableType
from textual import on
from textual.app import SystemCommand
from textual.binding import Binding, BindingType
from textual.markup import escape
from textual.screen import Screen

from bench.errors import CrashError
from bench.interrupts import on_stop
from bench.tui import terminal
from bench.tui.commands import GROUPS, available
from bench.tui.core.live import Live
from bench.tui.core.playback import Playback
from bench.tui.core.worker import Worker, describe
from bench.tui.live_controls import LiveControls
from bench.tui.replay_controls import ReplayControls
from bench.tui.scene import Scene
from bench.tui.widgets.timeline import Timeline
from bench.tui.window import Window

_ENDING_S = 0.1
_SPELLINGS = {",": "comma", "+": "+,="}
# The worker computes without a break; with Python's usual 5 ms, each wake-up of the screen waits.
_SWITCH_INTERVAL_S = 0.001
# A garbage collection stops the screen too, so keep each small: the young are collected often, and
# what lasts for the whole run is frozen out of them.
_COLLECT_AFTER = (5000, 3, 5)


class MonitorApp(Window):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("ctrl+c", "quit", priority=True),  # Or a dialog would swallow it.
        *(
            Binding(_SPELLINGS.get(c.key, c.key), f"do('{c.name}')", c.title)
            for group in GROUPS.values()
            for c in group
        ),
    ]

    def __init__(self, source: Live | Playback, worker: Worker, greeting: str | None = None):
        recorded_kind = "" if isinstance(source, Live) else source.recording.rig_kind
        super().__init__(worker, Scene(source.kind, recorded_kind))
        self._greeting = greeting
        self.panicked = False
        self.must_end: Callable[[], bool] = lambda: False
        self.controls = (
            LiveControls(self, source) if isinstance(source, Live) else ReplayControls(self, source)
        )

    def on_mount(self) -> None:
        self.set_interval(_ENDING_S, lambda: self.exit() if self.must_end() else None)
        if self._greeting:
            self.tell(self._greeting)

    def panic(self, *renderables: RenderableType) -> None:
        """Textual ends so when its input thread dies, and would leave the return code at 0."""
        self.panicked = True
        super().panic(*renderables)

    def get_system_commands(self, screen: Screen[Any]) -> Iterable[SystemCommand]:
        for command in available(self.scene.kind) if screen is self.main else ():
            run = cache(partial(self.action_do, command.name))  # Once, however often Enter is hit.
            yield SystemCommand(command.title, escape(f"Key: {command.key}"), run)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "do" or parameters[0] in [c.name for c in available(self.scene.kind)]

    def action_do(self, name: str) -> None:
        if self.worker.priority.claim():
            self.call_after_refresh(self.worker.priority.release)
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
            self.scene.done.add(name)
        self.redraw()


def run(source: Live | Playback, greeting: str | None = None) -> None:
    """Show a source until the user quits, and then close it."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()
    gc.set_threshold(*_COLLECT_AFTER)
    terminal.accept_any_input()
    # Leave in order, so that a recording is finished and the terminal is put back.
    with on_stop() as stop, Worker(source) as worker:
        worker.submit(gc.freeze)  # It runs once the source has found its cells.
        app = MonitorApp(source, worker, greeting)
        app.must_end = lambda: stop.is_set() or terminal.is_gone()
        app.run()
    if (app.return_code or app.panicked) and not terminal.is_gone():
        raise CrashError("the monitor stopped on an internal error; please report the text above")
