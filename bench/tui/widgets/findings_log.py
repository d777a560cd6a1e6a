"""The findings, oldest first, each with its repeats folded in."""

from collections.abc import Sequence
from typing import ClassVar

from textual.binding import Binding, BindingType
from textual.message import Message

from bench.check import Finding
from bench.tui.drawing import clock
from bench.tui.widgets.rows import Column, Entry, Rows


class FindingsLog(Rows[Finding]):
    COLUMNS = (
        Column("time", 7, right=True, needs=90),
        Column("kind", 12),
        Column("cell", 8),
        Column("update", 6, right=True),
        Column("times", 5, right=True),
        Column("what", 10, grows=True),
    )
    BINDINGS: ClassVar[list[BindingType]] = [Binding("enter", "choose", "Jump", show=False)]
    _chosen: object = ()

    class Chosen(Message):
        def __init__(self, finding: Finding) -> None:
            super().__init__()
            self.finding = finding

    def gather(self) -> Sequence[Finding]:
        findings = self.scene.snapshot.findings
        self.caption(f"Findings · {len(findings):,}" if findings else "Findings")
        if self._chosen:
            self.keep_cursor_on(self._chosen, [finding.key for finding in findings])
        return findings

    def entries(self, item: Finding) -> Sequence[Entry]:
        palette = self.scene.palette
        port = "" if item.port is None else f" {item.port.name}"
        return [
            (clock(item.time_s), palette.muted),
            (f"✗ {item.kind}", palette.bad),
            self.scene.snapshot.census.title_of(item.cell)[: 8 - len(port)] + port,
            "" if item.update is None else f"{item.update:,}",
            (f"{item.count:,}" if item.count < 10_000 else f"{item.count // 1000}k", palette.muted),
            item.message,
        ]

    def when_empty(self) -> str:
        advice = "" if self.scene.kind == "replay" else " Press f to inject a fault."
        return f"No findings.{advice}"

    def moved_to(self, item: Finding) -> None:
        self._chosen = item.key

    def action_choose(self) -> None:
        if self.current:
            self.post_message(self.Chosen(self.current))
