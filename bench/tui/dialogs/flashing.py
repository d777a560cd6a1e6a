"""The progress of a flashing run, board by board. It stays until the run has ended."""

from collections.abc import Sequence

from textual.app import ComposeResult

from bench.errors import BenchError
from bench.flash import Row, Stage
from bench.tui.core.worker import FRAME_S
from bench.tui.dialogs.dialog import Dialog
from bench.tui.scene import Scene
from bench.tui.widgets.rows import Column, Entry, Rows


class _Boards(Rows[Row]):
    COLUMNS = (Column("cell", 8), Column("stage", 10), Column("progress", 20, grows=True))

    def __init__(self, scene: Scene, rows: dict[int, Row]) -> None:
        super().__init__(scene)
        self._rows = rows

    def gather(self) -> Sequence[Row]:
        return sorted(self._rows.copy().values(), key=lambda row: row.stage is not Stage.FAILED)

    def entries(self, item: Row) -> Sequence[Entry]:
        palette, title = self.scene.palette, self.scene.snapshot.census.title_of(item.id)
        if item.stage.final:
            mark, colour = ("✓", palette.good) if item.ok else ("✗", palette.bad)
            return [title, (f"{mark} {item.stage}", colour), (item.detail, palette.muted)]
        filled = round((width := self.widths[self.COLUMNS[-1]]) * item.fraction)
        bar: Entry = [("━" * filled, palette.primary), ("─" * (width - filled), palette.rule)]
        return [title, item.stage, bar]

    def when_empty(self) -> str:
        return "Looking at the boards…"


class Flashing(Dialog[None]):
    KEYS = "esc stop"

    def __init__(self, scene: Scene, title: str) -> None:
        super().__init__(title)
        self._rows: dict[int, Row] = {}
        self._boards = _Boards(scene, self._rows)
        self._stop_asked = self._stopping = self._ended = False

    def body(self) -> ComposeResult:
        yield self._boards

    def on_mount(self) -> None:
        self.set_interval(FRAME_S, self._boards.repaint)

    def note(self, row: Row) -> None:
        """Called on the worker's thread."""
        if self._stopping:
            raise BenchError("flashing was stopped; run it again to finish")
        self._rows[row.number] = row

    def end(self, summary: str) -> None:
        self._ended = True
        self._boards.repaint()
        self.query_one("#frame").border_subtitle = f"{summary} · esc close"

    def action_cancel(self) -> None:
        if self._ended:
            self.dismiss(None)
            return
        self._stopping, self._stop_asked = self._stop_asked, True
        self.query_one("#frame").border_subtitle = "esc again stops; a board may stay in BOOTSEL"
