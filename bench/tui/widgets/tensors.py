"""One operation close up: the floats that it wrote, and its weights."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bench.program import Code, Program
from bench.protocol.messages import Floats
from bench.tui.core.recompute import intermediates
from bench.tui.drawing import Line, centred, number, say
from bench.tui.look import Palette, blend
from bench.tui.scene import Scene
from bench.tui.widgets.operations import Operations
from bench.tui.widgets.painted import Painted
from bench.tui.widgets.rows import Column, Entry, Rows

_SHADES = 12


class Written(Rows[int]):
    def __init__(self, scene: Scene, operations: Operations) -> None:
        super().__init__(scene)
        self._operations = operations
        self._values: Floats = np.empty(0, np.float32)

    @property
    def _across(self) -> int:
        return max(1, (self.size.width - 6) // 9)

    def columns(self) -> Sequence[Column]:
        return [Column("at", 4, right=True), *(Column(f" +{i}", 7) for i in range(self._across))]

    def gather(self) -> Sequence[int]:
        operation, detail = self._operations.current, self.scene.detail
        written = intermediates(detail) if detail else []
        if operation is None or operation.index >= len(written):
            self.caption("Result")
            return ()
        self._values = written[operation.index]
        self.caption(operation.result or "Result", "by the reference")
        return range(0, len(self._values), self._across)

    def entries(self, item: int) -> Sequence[Entry]:
        muted = self.scene.palette.muted
        values = self._values[item : item + self._across]
        row: list[Entry] = [(number(value), None if value else muted) for value in values]
        return [(str(item), muted), *row, *[""] * (self._across - len(row))]


class Weights(Painted):
    def __init__(self, scene: Scene, operations: Operations) -> None:
        super().__init__(scene)
        self._operations = operations

    def paint(self, width: int, height: int) -> list[Line]:
        operation, detail, palette = self._operations.current, self.scene.detail, self.scene.palette
        program = detail.program if detail else None
        if program and operation and (weights := _weights(program, operation.index)) is not None:
            extremes = f"{weights.min():.3g} (blue) to {weights.max():.3g} (orange)"
            self.caption("Weights, {}×{}".format(*weights.shape), extremes)
            return _picture(program, operation.index, width, height, palette)
        self.caption("Weights")
        text = "This operation reads no constants." if operation else ""
        return centred(text, width, height, palette.muted)


def _weights(program: Program, index: int) -> Floats | None:
    operation = program.operations[index]
    sources = operation.spans(program.tensors)[1:]
    for position, span in reversed(list(enumerate(sources))):
        if not span.writable:
            rows = (operation.m, operation.k)[position] if operation.code is Code.MAT_MUL else 1
            return program.constants[span.offset : span.end].reshape(rows, -1)
    return None


@lru_cache(maxsize=2)
def _picture(program: Program, index: int, width: int, height: int, palette: Palette) -> list[Line]:
    """The numbers if they fit; else a heat map, two rows to a line, sampled down if it must be."""
    weights = _weights(program, index)
    assert weights is not None
    across = max(1, width // 8)
    if len(weights) == 1 and weights.size <= across * height:
        table = [weights[0, start : start + across] for start in range(0, weights.size, across)]
    else:
        table = list(weights)
    if len(table) <= height and len(table[0]) <= across:
        return [[say(" ".join(map(number, row)))] for row in table]

    rows, columns = weights.shape
    scale = max(1, min(width // columns, 2 * height // rows))
    down, along = min(rows * scale, 2 * height), min(columns * scale, width)
    sampled = weights[np.arange(down) * rows // down][:, np.arange(along) * columns // along]
    sampled = np.nan_to_num(sampled).astype(float)
    levels = np.rint(_SHADES * sampled / (abs(sampled).max() or 1)).astype(int).tolist()
    shades = {
        level: blend(palette.panel, palette.warning if level > 0 else palette.primary, share)
        for level in range(-_SHADES, _SHADES + 1)
        for share in [(abs(level) / _SHADES) ** 0.7]
    }
    colours = [[shades[level] for level in row] for row in levels] + [[palette.background] * along]
    return [
        [say("▀", *pair) for pair in zip(*colours[y : y + 2], strict=True)]
        for y in range(0, down, 2)
    ]
