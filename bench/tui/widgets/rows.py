"""A table with a cursor. Only the rows in sight are formatted, so its length costs nothing."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from rich.segment import Segment
from textual import events
from textual.binding import Binding, BindingType

from bench.tui.drawing import Line, centred, fit, say
from bench.tui.look import blend
from bench.tui.scene import Scene
from bench.tui.widgets.painted import Changed, Painted

Item = TypeVar("Item")
Coloured = tuple[str, int | None]
Entry = str | Coloured | list[Coloured]
"""A text, a text and its colour, or several of those that fill their column exactly."""

_FAR = 10**9


@dataclass(frozen=True)
class Column:
    """With `grows`, `width` is the least. It is left out of a table narrower than `needs`."""

    heading: str
    width: int
    right: bool = False
    grows: bool = False
    needs: int = 0


class Rows(Painted, Generic[Item], can_focus=True):
    CHOOSES = False
    """Whether the cursor decides what other widgets show, and so stays lit without the focus."""
    COLUMNS: ClassVar[Sequence[Column]]
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up", "move(-1)", show=False),
        Binding("down", "move(1)", show=False),
        Binding("pageup", "page(-1)", show=False),
        Binding("pagedown", "page(1)", show=False),
        Binding("home", f"move(-{_FAR})", show=False),
        Binding("end", f"move({_FAR})", show=False),
    ]

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.cursor = 0
        self.items: Sequence[Item] = ()
        self.widths: dict[Column, int] = {}
        self._top = 0

    def columns(self) -> Sequence[Column]:
        """For a table whose columns change."""
        return self.COLUMNS

    def gather(self) -> Sequence[Item]:
        """The items now. It may also move the cursor and set the caption."""
        raise NotImplementedError

    def entries(self, item: Item) -> Sequence[Entry]:
        """One for each column."""
        raise NotImplementedError

    def when_empty(self) -> str:
        return ""

    def moved_to(self, item: Item) -> None:
        """The user has put the cursor on this item."""

    def action_choose(self) -> None:
        """The user has pressed Enter on the current item, or clicked it twice."""

    def heading_clicked(self, column: Column) -> None:
        pass

    @property
    def current(self) -> Item | None:
        return self.items[self.cursor] if self.cursor < len(self.items) else None

    def paint(self, width: int, height: int) -> list[Line]:
        palette, self.items = self.scene.palette, self.gather()
        self.cursor = max(0, min(self.cursor, len(self.items) - 1))
        if not self.items:
            return centred(self.when_empty(), width, height, palette.muted)
        columns, room = self.columns(), max(1, height - 1)
        self.widths = _share_out(columns, width)
        self._top = max(0, self.cursor - room + 1, min(self._top, self.cursor))
        self._top = min(self._top, max(0, len(self.items) - room))
        lines = [self._line(columns, [(c.heading, palette.muted) for c in columns], None)]
        lit = blend(palette.background, palette.primary, 0.25 if self.has_focus else 0.1)
        for at, item in enumerate(self.items[self._top : self._top + room], self._top):
            on = lit if at == self.cursor and (self.has_focus or self.CHOOSES) else None
            lines.append(self._line(columns, self.entries(item), on))
        if len(self.items) > room:
            thumb = 1 + round((room - 1) * self._top / (len(self.items) - room))
            for y in range(1, len(lines)):
                rail = say("┃", palette.muted) if y == thumb else say("│", palette.rule)
                lines[y] = [*Segment.adjust_line_length(lines[y], width - 1), rail]
        return lines

    def action_move(self, rows: int) -> None:
        if self.items:
            self.cursor = max(0, min(self.cursor + rows, len(self.items) - 1))
            self.moved_to(self.items[self.cursor])
            self.post_message(Changed())

    def action_page(self, pages: int) -> None:
        self.action_move(pages * max(1, self.size.height - 1))

    def watch_has_focus(self, has_focus: bool) -> None:
        super().watch_has_focus(has_focus)
        self.repaint()

    def on_mouse_scroll_down(self) -> None:
        self.action_move(1)

    def on_mouse_scroll_up(self) -> None:
        self.action_move(-1)

    def on_click(self, event: events.Click) -> None:
        if (offset := event.get_content_offset(self)) is None:
            return
        if offset.y == 0:
            edge = 0
            for column, width in self.widths.items():
                if edge <= offset.x < (edge := edge + width + 2):
                    self.heading_clicked(column)
        elif (row := self._top + offset.y - 1) < len(self.items):
            self.action_move(row - self.cursor)
            if event.chain > 1:
                self.action_choose()

    def keep_cursor_on(self, key: Hashable, keys: Sequence[Hashable]) -> None:
        if key in keys:
            self.cursor = keys.index(key)

    def _line(self, columns: Sequence[Column], entries: Sequence[Entry], on: int | None) -> Line:
        line, plain = [], self.scene.palette.text
        for column, entry in zip(columns, entries, strict=True):
            if column not in self.widths:
                continue
            if isinstance(entry, list):
                parts = [*entry, ("  ", None)]
            else:
                text, colour = (entry, None) if isinstance(entry, str) else entry
                parts = [(fit(text, self.widths[column], right=column.right) + "  ", colour)]
            line += [say(text, plain if colour is None else colour, on) for text, colour in parts]
        return line


def _share_out(columns: Sequence[Column], width: int) -> dict[Column, int]:
    shown = [column for column in columns if width >= column.needs]
    spare = max(0, width - sum(column.width + 2 for column in shown))
    extra = spare // max(1, sum(column.grows for column in shown))
    return {column: column.width + extra * column.grows for column in shown}
