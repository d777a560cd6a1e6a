"""One frame, word by word: what the reference expects, what was sent, and what was received."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from bench.tui.drawing import exact, number
from bench.tui.scene import Scene
from bench.tui.widgets.frames import Frames
from bench.tui.widgets.rows import Column, Entry, Rows

_HEAD = ("start", "ID low", "ID high", "program", "epoch", "update")
_SIDES = tuple(Column(side, 8, grows=True) for side in ("reference", "sent", "received"))

# The word's name, whether it is a float, and its value on each side.
Word = tuple[str, bool, tuple[int | None, ...]]


class FrameWords(Rows[Word]):
    COLUMNS = (Column("word", 7), *_SIDES, Column("", 1))

    def __init__(self, scene: Scene, frames: Frames) -> None:
        super().__init__(scene)
        self._frames = frames

    def gather(self) -> Sequence[Word]:
        crossing, traffic = self._frames.current, self._frames.traffic
        if crossing is None or traffic is None:
            self.caption("Words")
            return ()
        frame = crossing.frame
        self.caption(f"Update {frame.update:,}" if frame else "Words that made no frame")
        state = traffic.references.get(frame.update, b"") if frame else b""
        expected = [None] * len(_HEAD) + np.frombuffer(state, "<u4").tolist() if state else []
        sent, received = (end.words if end else () for end in (crossing.sent, crossing.received))
        size = len(frame.state) if frame else 0
        names = [*_HEAD, *(f"ch {i}" for i in range(size)), "CRC"] if frame else []
        return [
            (names[at] if at < len(names) else str(at), 0 <= at - len(_HEAD) < size, sides)
            for at, sides in enumerate(zip_longest(expected, sent, received))
        ]

    def entries(self, item: Word) -> Sequence[Entry]:
        name, is_float, sides = item
        palette, width = self.scene.palette, self.widths[_SIDES[0]]
        entries: list[Entry] = [(name, palette.muted)]
        before, differs = None, False
        for word in sides:
            if word is None:
                entries.append("")
                continue
            text, value = f"{word:08X}", float(np.uint32(word).view(np.float32))
            if is_float and width >= 24:
                text += f"  {exact(value)}"
            elif is_float:
                text = f"{text} {number(value, 6)}" if width >= 15 else number(value, 8)
            wrong = before not in (None, word)
            entries.append((text, palette.bad if wrong else None))
            before, differs = word, differs or wrong
        return [*entries, ("≠" if differs else "", palette.bad)]
