"""The program's named outputs in the update shown: class scores, phase."""

import math
from collections.abc import Sequence

from bench.tui.drawing import number
from bench.tui.widgets.rows import Column, Entry, Rows

_BAR = Column("", 4, grows=True)

# Its name, its value, and how much of the bar it fills.
Reading = tuple[str, float, float]


class Outputs(Rows[Reading]):
    COLUMNS = (Column("output", 12), Column(" value", 7), _BAR)

    def gather(self) -> Sequence[Reading]:
        self.caption("Outputs", "by the reference")
        detail, readings = self.scene.detail, []
        if detail is None or detail.program is None or (done := self.scene.recomputed) is None:
            return ()
        for name, floats in done.outputs.items():
            values, labels = floats.tolist(), detail.program.labels
            finite = [0.0, *filter(math.isfinite, values)]
            low, high = min(finite), max(1.0, *finite)
            for at, value in enumerate(values):
                title = f"{name}[{at}]" if len(values) > 1 else name
                title = f"class {labels[at]}" if name == "scores" and at < len(labels) else title
                share = (value - low) / (high - low) if math.isfinite(value) else 0.0
                readings.append((title, value, share))
        return readings

    def entries(self, item: Reading) -> Sequence[Entry]:
        title, value, share = item
        bar = "━" * round(share * self.widths[_BAR])
        return [title, number(value), (bar, self.scene.palette.primary)]

    def when_empty(self) -> str:
        return "No named outputs."
