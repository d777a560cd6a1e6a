"""The base of the live widgets: each paints whole lines, and only changed ones reach the screen."""

from rich.segment import Segment
from rich.style import Style
from rich.text import Text
from textual import events
from textual.geometry import Region, Size
from textual.message import Message
from textual.strip import Strip
from textual.widget import Widget

from bench.text import printable
from bench.tui.core.worker import describe
from bench.tui.drawing import Line, wrapped
from bench.tui.scene import Scene


class Changed(Message):
    """A widget has changed the scene."""


class Painted(Widget):
    ALLOW_SELECT = False

    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self.scene = scene
        self._lines: list[Line] = []
        self._painted_size = Size()
        self._captions = ("", "")
        self._ground = (Style(), 0)

    def paint(self, width: int, height: int) -> list[Line]:
        raise NotImplementedError

    def repaint(self) -> None:
        width, height = self._painted_size = self.size
        if not width or not height:
            return
        try:
            lines = self.paint(width, height)
        except Exception as error:  # One panel's bug must not end a run, or its recording.
            lines = wrapped(describe(error), width, self.scene.palette.bad)
        old, self._lines = self._lines, lines[:height]
        changed = [y for y in range(height) if old[y : y + 1] != self._lines[y : y + 1]]
        if changed:
            self.refresh(*(Region(0, y, width, 1) for y in changed))

    def caption(self, title: str, subtitle: str = "") -> None:
        if (title, subtitle) != self._captions:
            self._captions = title, subtitle
            self.border_title = Text(printable(title)) if title else None
            self.border_subtitle = Text(printable(subtitle)) if subtitle else None

    async def do(self, command: str) -> None:
        """Carry out a command by its name, as its key would."""
        await self.app.run_action(f"do('{command}')")

    def render_lines(self, crop: Region) -> list[Strip]:
        if self.size != self._painted_size:
            self.repaint()  # The Resize event comes only after a frame of empty panels.
        self._ground = self.rich_style, self.size.width  # Both are slow to look up for each line.
        return super().render_lines(crop)

    def render_line(self, y: int) -> Strip:
        line, (base, width) = self._lines[y] if y < len(self._lines) else [], self._ground
        styled = [
            s if s.style and s.style.bgcolor else Segment(s.text, base + s.style) for s in line
        ]
        return Strip(styled).adjust_cell_length(width, base)


class Bar(Painted):
    """One line, in which a click carries out the command that `places` has for that column."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.places: dict[str, range] = {}

    async def on_click(self, event: events.Click) -> None:
        for command, columns in self.places.items():
            if event.x in columns:
                await self.do(command)
