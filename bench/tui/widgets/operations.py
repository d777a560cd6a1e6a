"""The selected cell's program, with what each operation wrote in the update shown."""

from collections.abc import Sequence
from functools import lru_cache

from bench.program import Line as Operation
from bench.program import list_program
from bench.tui.core.recompute import intermediates
from bench.tui.drawing import number, sparkline
from bench.tui.widgets.rows import Column, Entry, Rows

_WROTE = Column("wrote", 8, grows=True)
_listing = lru_cache(maxsize=4)(list_program)


class Operations(Rows[Operation]):
    CHOOSES = True
    COLUMNS = (
        Column("#", 3, right=True),
        Column("operation", 9),
        Column("result", 15),
        Column("from", 26, grows=True),
        _WROTE,
    )

    def gather(self) -> Sequence[Operation]:
        detail = self.scene.detail
        if detail is None or (program := detail.program) is None:
            self.caption("Operations")
            return ()
        self.caption(
            f"{program.name} on {self.scene.snapshot.census.title_of(detail.id)}",
            f"{len(program.constants):,} constants · every {program.period_ms} ms",
        )
        return _listing(program).lines

    def entries(self, item: Operation) -> Sequence[Entry]:
        palette, detail, width = self.scene.palette, self.scene.detail, self.widths[_WROTE]
        written = intermediates(detail) if detail else []
        values = written[item.index] if written else ()
        if 7 * len(values) <= width:
            wrote = " ".join(number(value, 6) for value in values)
        else:
            wrote = sparkline(values[:width], min(width, len(values)))
        return [
            (str(item.index), palette.muted),
            item.operation,
            item.result,
            (item.sources, palette.muted),
            (wrote, palette.primary),
        ]

    def when_empty(self) -> str:
        return self.scene.why_no_update()
