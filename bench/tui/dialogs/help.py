"""The keys, and what the marks on the map mean."""

from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, VerticalScroll
from textual.widgets import Static

from bench.tui.commands import GROUPS, available
from bench.tui.core.snapshot import Health
from bench.tui.dialogs.dialog import Dialog
from bench.tui.look import ink
from bench.tui.scene import Scene

_SCOPE = (
    "Actions go to the marked cells. With none marked, pause, step, load and flash go to every "
    "cell, and the others to the cell at the cursor."
)
_SIGNS = {
    "▲▶▼◀": "where port N points",
    "━━": "a good link",
    "≈≈": "a link on which frames fail",
    "╳╳": "a link with findings",
    "0 1 2": "hops from a cable",
    "→→": "the selected cell's way to it",
}
_SIGNS |= {"╌╌": "a link to a ghost", "•": "marked"}
_MOUSE = {"click": "select", "ctrl": "with a click: mark", "right": "list the actions"}
_MOUSE |= {"drag": "move a tile, or pan", "wheel": "zoom"}


class Help(Dialog[None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("question_mark,q", "cancel", show=False)]
    KEYS = "↑↓ scroll · esc close"

    def __init__(self, scene: Scene) -> None:
        super().__init__("Help", "" if scene.kind == "replay" else _SCOPE)
        self._scene = scene

    def body(self) -> ComposeResult:
        sections = {
            group: {command.key: command.title for command in commands}
            for group in GROUPS
            if (commands := available(self._scene.kind, (group,)))
        }
        legend = {health.mark: health.words for health in reversed(Health)} | _SIGNS
        looking = {"Looking": sections.pop("Looking")}
        with VerticalScroll(), Horizontal():
            yield Static(self._column(sections))
            yield Static(self._column({"On the map": legend, "Mouse": _MOUSE, **looking}))

    def _column(self, sections: dict[str, dict[str, str]]) -> Text:
        text, palette = Text(), self._scene.palette
        for heading, meanings in sections.items():
            text.append(f"{heading}\n", ink(palette.primary, bold=True))
            for key, meaning in meanings.items():
                text.append(f"{key:7}", ink(palette.accent)).append(f"{meaning}\n")
            text.append("\n")
        text.rstrip()
        return text
