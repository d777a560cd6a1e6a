"""The frames that cross the chosen link. It follows the newest until the cursor is moved."""

from collections.abc import Sequence
from typing import ClassVar

from textual.binding import Binding, BindingType

from bench.layout import Port
from bench.tui.core.traffic import Crossing, End, Fate, Traffic
from bench.tui.drawing import number
from bench.tui.scene import Scene
from bench.tui.widgets.painted import Changed
from bench.tui.widgets.rows import Column, Entry, Rows


class Frames(Rows[Crossing]):
    CHOOSES = True
    COLUMNS = (
        Column("update", 7, right=True),
        Column("seq", 3, right=True, needs=60),
        Column("frame", 9),
        Column("state", 0, grows=True, needs=50),
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "port(-1)", show=False),
        Binding("right", "port(1)", show=False),
        Binding("d", "reverse", show=False),
        Binding("end", "follow", show=False),
    ]

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.traffic: Traffic | None = None
        self._held_for: tuple[object, ...] | None = None

    def gather(self) -> Sequence[Crossing]:
        if self._held_for != self._link():
            self._held_for, self.traffic = None, self.scene.snapshot.traffic
            self.cursor = len(self.traffic.crossings) if self.traffic else 0
        if self.traffic is None:
            self.caption("Frames")
            return ()
        route = f"{self._title_of(self.traffic.sender)} → {self._title_of(self.traffic.receiver)}"
        self.caption(route, "held" if self._held_for else "live")
        return self.traffic.crossings

    def entries(self, item: Crossing) -> Sequence[Entry]:
        palette, frame = self.scene.palette, item.frame
        colours = {Fate.INTACT: palette.good, Fate.SENT: palette.muted}
        return [
            f"{frame.update:,}" if frame else "?",
            (str(frame.sequence) if frame else "", palette.muted),
            (item.fate, colours.get(item.fate, palette.bad)),
            (" ".join(number(v, 6) for v in frame.state[:16]) if frame else "", palette.muted),
        ]

    def when_empty(self) -> str:
        member, port = self.scene.member, self.scene.selection.port.name
        if self.scene.kind == "replay":
            return f"The recording has no frames for port {port}; `check --tap` records them."
        if member and member.hops:
            return "This cell is relayed, and only one with a cable can be tapped."
        if member is None or not member.ours:
            return "Only a cell that takes our commands can be tapped. Press ] for the next."
        return f"No frames on port {port}. Press ← or → for another port."

    def moved_to(self, item: Crossing) -> None:
        self._held_for = self._link()

    def action_follow(self) -> None:
        self._held_for = None
        self.post_message(Changed())

    def action_port(self, step: int) -> None:
        self.scene.selection.port = Port((self.scene.selection.port + step) % 4)
        self.post_message(Changed())

    def action_reverse(self) -> None:
        self.scene.selection.outgoing ^= True
        self.post_message(Changed())

    def _link(self) -> tuple[object, ...]:
        selection = self.scene.selection
        return selection.cell, selection.port, selection.outgoing

    def _title_of(self, end: End | None) -> str:
        census = self.scene.snapshot.census
        return f"{census.title_of(end.cell)} {end.port.name}" if end else "nobody"
