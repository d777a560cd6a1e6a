"""The commands that only change what is shown.

Each command in `commands.GROUPS` is a method here or in a subclass. One may be a coroutine.
"""

from bench.tui.commands import available
from bench.tui.core.live import Live
from bench.tui.core.pace import SPEEDS
from bench.tui.core.playback import Playback
from bench.tui.dialogs.choose import Choice, Choose
from bench.tui.dialogs.help import Help
from bench.tui.look import DARK, LIGHT
from bench.tui.widgets.fleet_table import FleetTable
from bench.tui.widgets.swarm_map import SwarmMap
from bench.tui.window import Window

_MENU = ("Cells", "Emulated tiles", "Replay", "Speed")


class Controls:
    def __init__(self, app: Window, source: Live | Playback) -> None:
        self.app, self.scene, self.selection = app, app.scene, app.scene.selection
        self.job = app.job
        self._source = source

    def next_cell(self) -> None:
        self.selection.select_next(1, self.scene.snapshot.census)

    def previous_cell(self) -> None:
        self.selection.select_next(-1, self.scene.snapshot.census)

    def mark(self) -> None:
        self.selection.marked ^= {self.selection.cell} if self.selection.cell else set()

    def mark_all(self) -> None:
        on_fleet, census = self.scene.page == "fleet", self.scene.snapshot.census
        members = self.app.main.query_one(FleetTable).items if on_fleet else census.members
        self.selection.marked = {member.id for member in members}

    def back(self) -> None:
        selection = self.selection
        if selection.carried_from is not None:
            selection.carried_from = None
        elif selection.finding:
            selection.finding = None
        elif self.scene.page == "fleet" and self.app.main.drop_filter():
            pass
        elif selection.marked:
            selection.marked = set()
        else:
            self.app.main.show_page("map")

    async def menu(self) -> None:
        marked, member = len(self.selection.marked), self.scene.member
        title = f"{marked:,} marked" if marked else f"Cell {member.title}" if member else "Swarm"
        choices = [Choice(c.name, c.title, c.key) for c in available(self.scene.kind, _MENU)]
        if name := await self.app.push_screen_wait(Choose(title, choices)):
            await self.app.run_action(f"do('{name}')")

    def zoom_in(self) -> None:
        self.app.main.query_one(SwarmMap).zoom_by(1)

    def zoom_out(self) -> None:
        self.app.main.query_one(SwarmMap).zoom_by(-1)

    def zoom_fit(self) -> None:
        self.app.main.query_one(SwarmMap).zoom_by(0)

    def filter(self) -> None:
        self.app.main.start_filter()

    async def clear(self) -> None:
        self.selection.finding = None
        await self.job("clearing", lambda: self._source.observer.clear_findings())

    async def faster(self) -> None:
        await self.job("speeding up", self._change_speed, 1)

    async def slower(self) -> None:
        await self.job("slowing down", self._change_speed, -1)

    def theme(self) -> None:
        self.app.use_palette(LIGHT if self.scene.palette.dark else DARK)

    def palette(self) -> None:
        self.app.action_command_palette()

    def help(self) -> None:
        self.app.push_screen(Help(self.scene))

    def quit(self) -> None:
        self.app.exit()

    def _change_speed(self, step: int) -> None:
        pace = self._source.pace
        at = SPEEDS.index(pace.speed if pace.speed in SPEEDS else 1.0) + step
        pace.set_speed(
            SPEEDS[max(0, min(at, len(SPEEDS) - 1))], self._source.observer.checker.time_s
        )
