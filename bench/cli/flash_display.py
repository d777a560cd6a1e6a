"""What `cellbench flash` shows: on a terminal a progress row a board, else a line a stage."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bench.cli.output import console, note, plain, print_line, table
from bench.flash import Row, Stage
from bench.route import Route

_STYLES = {
    Stage.DONE: "green",
    Stage.CURRENT: "green",
    Stage.SKIPPED: "yellow",
    Stage.FAILED: "red",
}


class Display:
    """With `scrolling`, a finished board leaves the live rows for a line above them."""

    def __init__(self, names: Mapping[str, str], *, scrolling: bool) -> None:
        self.names = names
        self._scrolling = scrolling
        self._rows: dict[int, Row] = {}
        self._following = False
        self._terminal = console(stderr=True)

    def update(self, row: Row) -> None:
        before, self._rows[row.number] = self._rows.get(row.number), row
        if not self._following or (before and before.stage is row.stage):
            return
        line = f"{self._label(row)}  {row.stage}  {row.detail}".rstrip()
        if not self._terminal.is_terminal:
            note(line)
        elif self._scrolling and row.stage.final:
            self._terminal.print(plain(line, _STYLES[row.stage]))

    @contextlib.contextmanager
    def following(self) -> Iterator[None]:
        self._following = True
        live = Live(
            get_renderable=self._progress,
            console=self._terminal,
            transient=True,
            refresh_per_second=8,
        )
        with live if self._terminal.is_terminal else contextlib.nullcontext():
            yield

    def print_rows(self, rows: Sequence[Row], *, stderr: bool = False) -> None:
        listing = table("board", "at", "", "", whole=[0, 2])
        for row in rows:
            listing.add_row(
                plain(self._label(row)), plain(row.location), _stage(row), plain(row.detail)
            )
        out = console(stderr=stderr)
        if not out.is_terminal:
            out.width = 1000  # A log keeps each board on one line.
        if rows:
            out.print(listing)

    def print_summary(self, rows: Sequence[Row], rig: str, route: Route, probe: str | None) -> None:
        self.print_rows(rows)
        for row in rows:
            if row.backup:
                options = ["--probe", probe] if probe else []
                options += ["--cell", row.id, "--restore", str(row.backup)]
                undo = replace(route, relay=False, cables=None).command("flash", *options)
                print_line(f"To put back what it held: {undo}")
        if counts := Counter(row.stage for row in rows):
            console().print(f"{', '.join(f'{n} {stage}' for stage, n in counts.items())} ({rig})")

    def _label(self, row: Row) -> str:
        return f"{row.id} {self.names.get(row.id, '')}".rstrip()

    def _progress(self) -> Table:
        rows = [r for r in list(self._rows.values()) if not (self._scrolling and r.stage.final)]
        if len(rows) >= self._terminal.height:  # Those under way must be the ones on the screen.
            rows.sort(key=lambda row: (row.stage.final, row.stage is Stage.PLANNED))
        grid = Table.grid(padding=(0, 2))
        grid.add_column(no_wrap=True)
        grid.add_column(width=10)
        grid.add_column(width=16)
        grid.add_column(no_wrap=True, max_width=max(self._terminal.width - 60, 10))
        for row in rows[: self._terminal.height]:
            bar = ProgressBar(1.0, row.fraction, width=16)
            grid.add_row(plain(self._label(row)), _stage(row), bar, plain(row.detail))
        return grid


def _stage(row: Row) -> Text:
    return Text(row.stage, style=_STYLES.get(row.stage, ""))
