"""The finding that the inspector has jumped to, in full."""

from bench.tui.drawing import Line, wrapped
from bench.tui.widgets.painted import Painted


class FindingBanner(Painted):
    def paint(self, width: int, height: int) -> list[Line]:
        finding, detail = self.scene.selection.finding, self.scene.detail
        if finding is None:
            return []
        text = f"✗ {finding}"
        if detail and detail.finding is None and self.scene.snapshot.focus.finding:
            text += ". No report of that update is kept, so this is the latest."
        return wrapped(text, width, self.scene.palette.bad)
