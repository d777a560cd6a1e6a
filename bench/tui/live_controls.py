"""The commands that act on cells: each asks what it must, and then queues an action."""

import time
from collections import Counter
from pathlib import Path

from bench.errors import InputError
from bench.files import free_name
from bench.layout import Port
from bench.program import shipped_names
from bench.protocol import FaultKind
from bench.swarm.faults import BY_CONTROL
from bench.text import counted
from bench.tui.controls import Controls
from bench.tui.core.actions import Actions
from bench.tui.core.live import Live
from bench.tui.dialogs.ask import Ask
from bench.tui.dialogs.choose import Choice, Choose
from bench.tui.dialogs.confirm import Confirm
from bench.tui.dialogs.flashing import Flashing
from bench.tui.window import Window

_FAULTS = {
    FaultKind.NOISE: "damage the frames on a link",
    FaultKind.DROP: "lose some frames on a link",
    FaultKind.ONEWAY: "cut a link in one direction",
    FaultKind.CUT: "cut a link in both directions",
    FaultKind.FLAP: "make a link come and go",
    FaultKind.DELAY: "make a link slow",
    FaultKind.UPSET: "flip a bit of a weight",
    FaultKind.DRIFT: "put the cell's clock off",
    FaultKind.FREEZE: "hang the cell",
    FaultKind.REBOOT: "restart it unasked",
    FaultKind.FLIP: "turn it upside down, which switches it off",
    FaultKind.UNPLUG: "pull its USB cable",
}
_TILTS = {
    "E": "Down to the right",
    "W": "Down to the left",
    "N": "Down to the top",
    "S": "Down to the bottom",
    "level": "Level",
}
_FROM_FILE = "/"


class LiveControls(Controls):
    def __init__(self, app: Window, live: Live) -> None:
        super().__init__(app, live)
        self._actions = Actions(live)
        self._has_tiles = live.has_tiles

    async def pause(self) -> None:
        await self.job("pausing", self._actions.pause_or_resume, frozenset(self.selection.marked))

    async def step(self) -> None:
        marked, self.selection.finding = frozenset(self.selection.marked), None
        await self.job("stepping", self._actions.step, marked)

    async def load(self) -> None:
        marked = frozenset(self.selection.marked)
        if program := await self._choose_program(f"Load into the RAM of {_scope(marked)}"):
            await self.job("loading", self._actions.load, marked, program)

    async def flash(self) -> None:
        marked, ask = frozenset(self.selection.marked), self.app.push_screen_wait
        choices = [
            Choice("program", "A program", "it then runs after every restart"),
            Choice("firmware", "Firmware", "from a .uf2, .elf or .bin file"),
            *[Choice("stand-in", "Stand-in firmware", "a rehearsal; needs no file")]
            * self._has_tiles,
        ]
        program = firmware = None
        match await ask(Choose(f"Flash {_scope(marked)}", choices)):
            case "program":
                program = await self._choose_program("Store in flash")
            case "firmware":
                firmware = await self._ask_path("Flash firmware", "The image's path.")
            case "stand-in":
                firmware = ""
        if program is None and firmware is None:
            return
        what = program or firmware or "the stand-in firmware"
        boards = "" if marked or program else ", boards in BOOTSEL included"
        question = f"Write {what} to the flash of {_scope(marked)}{boards}?"
        if not await ask(Confirm("Flash", question, "Flash")):
            return
        await self.app.push_screen(dialog := Flashing(self.scene, f"Flashing {what}"))
        try:
            rows = await self.job(
                "flashing", self._actions.flash, marked, firmware, program, dialog.note
            )
        except Exception:
            dialog.end("stopped")  # If the palette is over it, it stays until Escape.
            dialog.dismiss(None)
            raise
        stages = Counter(row.stage for row in rows)
        dialog.end(", ".join(f"{count:,} {stage}" for stage, count in stages.items()))

    async def blink(self) -> None:
        await self.job("blinking", self._actions.blink, self._targets())

    async def light(self) -> None:
        await self.job("lighting", self._actions.light, self.scene.snapshot.findings)

    async def press(self) -> None:
        await self.job("pressing", self._actions.press, self._targets())

    async def plant(self) -> None:
        await self.job("planting", self._actions.plant, self._targets())

    async def tilt(self) -> None:
        choices = [Choice(side, title) for side, title in _TILTS.items()]
        if side := await self.app.push_screen_wait(Choose("Tilt the table", choices)):
            await self.job("tilting", self._actions.tilt, Port.__members__.get(side))

    async def name(self) -> None:
        member = self.scene.member
        if member is None:
            raise InputError("select a cell to name")
        text = "Up to 40 characters. Leave it empty to take the name away."
        name = await self.app.push_screen_wait(Ask(f"Name {member.id}", text, member.name))
        if name is not None:
            await self.job("naming", self._actions.name, member.id, name)

    async def reboot(self) -> None:
        await self.job("rebooting", self._actions.reboot, self._targets())

    async def record(self) -> None:
        if self.scene.snapshot.circumstances.recording:
            await self.job("saving", self._actions.stop_recording)
            return
        suggestion = str(free_name(time.strftime("swarm-%Y%m%d-%H%M%S.mcap")))
        if path := await self._ask_path("Record", "The file to write.", suggestion):
            await self.job("recording", self._actions.record, path)

    async def fault(self) -> None:
        targets = self.selection.targets
        kinds = (_FAULTS if self._has_tiles else BY_CONTROL) if targets else ()
        choices = [
            Choice("surprise", "surprise me", "any fault on any cell: find the culprit"),
            *(Choice(kind, kind, _FAULTS[kind]) for kind in kinds),
        ]
        title = self.scene.snapshot.census.title_of(next(iter(targets), None))
        where = counted(len(targets), "cell") if len(targets) > 1 else title
        choice = await self.app.push_screen_wait(Choose(f"Inject a fault into {where}", choices))
        if choice == "surprise":
            await self.job("injecting", self._actions.surprise)
        elif choice:
            await self.job("injecting", self._actions.inject, targets, FaultKind(choice))

    async def heal(self) -> None:
        self.selection.finding = None
        await self.job("healing", self._actions.heal)

    async def turn(self) -> None:
        await self.job("turning", self._actions.turn, self._targets(), 1)

    async def turn_back(self) -> None:
        await self.job("turning", self._actions.turn, self._targets(), -1)

    async def add(self) -> None:
        x, y = self.selection.cursor
        if (x, y) in self.scene.snapshot.census.by_place:
            raise InputError("a tile lies here; move the cursor to an empty place first")
        await self.job("adding", self._actions.add, x, y)

    async def move(self) -> None:
        selection, targets = self.selection, self._targets()
        if selection.carried_from is None:
            self.app.main.show_page("map")
            selection.carried_from = selection.cursor
            return
        (x, y), (to_x, to_y) = selection.carried_from, selection.cursor
        selection.carried_from = None
        await self.job("moving", self._actions.move, targets, to_x - x, to_y - y)

    async def remove(self) -> None:
        await self.job("removing", self._actions.remove, self._targets())

    async def cable(self) -> None:
        await self.job("plugging", self._actions.plug_or_unplug, self._targets())

    async def menu(self) -> None:
        await (super().menu() if self.selection.carried_from is None else self.move())

    def _targets(self) -> frozenset[str]:
        if not self.selection.targets:
            raise InputError("no cell lies at the cursor; move it to one with the arrow keys")
        return self.selection.targets

    async def _choose_program(self, title: str) -> str | None:
        choices = [*(Choice(n, n) for n in shipped_names()), Choice(_FROM_FILE, "A .nca file…")]
        choice = await self.app.push_screen_wait(Choose(title, choices))
        return await self._ask_path(title, "The file's path.") if choice == _FROM_FILE else choice

    async def _ask_path(self, title: str, text: str, suggestion: str = "") -> str | None:
        path = await self.app.push_screen_wait(Ask(title, text, suggestion))
        if path and path.startswith("~/"):
            return str(Path(path).expanduser())
        return path or None


def _scope(marked: frozenset[str]) -> str:
    return counted(len(marked), "marked cell") if marked else "every cell"
