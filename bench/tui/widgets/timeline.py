"""Where a replay stands, with a mark at each finding so far. A click seeks."""

from textual import events
from textual.message import Message

from bench.tui.drawing import Line, clock, say, width_of
from bench.tui.scene import Scene
from bench.tui.widgets.painted import Painted


class Timeline(Painted):
    class Sought(Message):
        def __init__(self, time_s: float) -> None:
            super().__init__()
            self.time_s = time_s

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._bar = range(0)

    def paint(self, width: int, height: int) -> list[Line]:
        snapshot, palette = self.scene.snapshot, self.scene.palette
        start_s, end_s = snapshot.circumstances.span_s or (0.0, 0.0)
        sign = "▶" if snapshot.circumstances.playing else "‖"
        head = [say(f" {sign} ", palette.accent), say(f"{clock(snapshot.time_s)} ", bold=True)]
        tail = [say(f" {clock(end_s)} ", palette.muted)]
        self._bar = range(width_of(head), max(width_of(head) + 2, width - width_of(tail)))

        def column(time_s: float) -> int:
            share = (time_s - start_s) / max(end_s - start_s, 1e-9)
            return round(max(0.0, min(share, 1.0)) * (len(self._bar) - 1))

        here = column(snapshot.time_s)
        bar = [say("━", palette.primary)] * here + [say("─", palette.rule)] * (
            len(self._bar) - here
        )
        for finding in snapshot.findings:
            bar[column(finding.time_s)] = say("✗", palette.bad)
        bar[here] = say("●", palette.accent)
        return [head + bar + tail]

    def on_click(self, event: events.Click) -> None:
        start_s, end_s = self.scene.snapshot.circumstances.span_s or (0.0, 0.0)
        if event.x in self._bar:
            share = self._bar.index(event.x) / (len(self._bar) - 1)
            self.post_message(self.Sought(start_s + share * (end_s - start_s)))
