"""The ways in which a model's inputs can hold the states of cells."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import GraphProto, TensorProto, ValueInfoProto

from bench.onnx.loading import ModelError
from bench.program import MAX_STATE_SIZE

Array = NDArray[Any]

SIDES = ((1, 1), (0, 1), (1, 2), (2, 1), (1, 0))  # Own, N, E, S and W in a 3×3 kernel.
_OPEN_GRID = (5, 7)  # For a model that leaves its size open.
_MAX_CELLS = 128 * 128


@dataclass(frozen=True)
class Form:
    """A grid of cells, with its channels along `channel_axis`; or, without one, a single cell."""

    names: tuple[str, ...]
    shape: tuple[int, ...]
    channels: int
    channel_axis: int | None = None

    @property
    def grid(self) -> tuple[int, ...]:
        if self.channel_axis is None:
            return (1, 1)
        return self.shape[2:] if self.channel_axis == 1 else self.shape[1:3]

    @property
    def cells(self) -> int:
        return math.prod(self.grid)

    @property
    def width(self) -> int:
        """How many floats of the inputs belong to each cell."""
        return self.channels * (5 if self.channel_axis is None else 1)

    def __str__(self) -> str:
        if self.channel_axis is None:
            return "a dense net on own, north, east, south and west"
        return f"convolutional, channels {'first' if self.channel_axis == 1 else 'last'}"

    def feeds(self, rows: Array) -> dict[str, Array]:
        """The model's inputs, from a row for each cell in reading order."""
        parts = np.split(rows.T if self.channel_axis == 1 else rows, len(self.names), axis=1)
        return {name: x.reshape(self.shape) for name, x in zip(self.names, parts, strict=True)}

    def rows(self, output: Array) -> Array:
        """A row for each cell, from the model's output."""
        if self.channel_axis is None and output.size == self.channels:
            return output.reshape(1, -1)
        if self.channel_axis is None or output.shape != self.shape:
            wanted = list(self.shape) if self.channel_axis else [1, self.channels]
            raise ModelError(f"its output has shape {list(output.shape)} instead of {wanted}")
        return np.moveaxis(output, self.channel_axis, -1).reshape(self.cells, -1)

    def heard(self, rows: Array) -> Array:
        """(cells, 5, floats): the states that each upright cell's update starts from."""
        if self.channel_axis is None:
            return rows.reshape(1, 5, -1)
        height, width = self.grid
        padded = np.pad(rows.reshape(height, width, -1), [(1, 1), (1, 1), (0, 0)])
        sides = [padded[y : y + height, x : x + width] for y, x in SIDES]
        return np.stack(sides, axis=2).reshape(self.cells, 5, -1)


def possible_forms(graph: GraphProto, channels: int | None) -> list[Form]:
    """The forms that fit the inputs' shapes, the likeliest first."""
    stored = {tensor.name for tensor in graph.initializer}
    inputs = [entry for entry in graph.input if entry.name not in stored]
    names, shapes = tuple(entry.name for entry in inputs), [_shape(entry) for entry in inputs]
    forms = []
    if len(names) == 1 and len(shapes[0]) == 4:
        forms = [_on_grid(names, shapes[0], axis, channels) for axis in (1, 3)]
    elif len(names) in (1, 5) and len(set(shapes)) == 1 and shapes[0]:
        forms = [_dense(names, shapes[0])]
    fitting = [form for form in forms if form and 1 <= form.channels <= MAX_STATE_SIZE]
    if not fitting:
        found = ", ".join(str([size or "any" for size in shape]) for shape in shapes[:6])
        raise ModelError(
            f"it takes {found or 'nothing'}; a model must take [1, C, H, W] or [1, H, W, C] with H "
            f"and W from 3 to 128, or five states as [1, 5 × C], [1, 5, C] or five of [1, C], "
            f"with C up to {MAX_STATE_SIZE}"
        )
    if channels is not None and all(form.channels != channels for form in fitting):
        raise ModelError(f"it has {fitting[0].channels} channels, and initial has {channels}")
    return [form for form in fitting if channels in (None, form.channels)]


def _shape(entry: ValueInfoProto) -> tuple[int, ...]:
    """With 0 for a size that is left open."""
    if entry.type.tensor_type.elem_type != TensorProto.FLOAT:
        raise ModelError(f"its input {entry.name!r:.80} is not float32, as a cell's state is")
    return tuple(max(0, dim.dim_value) for dim in entry.type.tensor_type.shape.dim)


def _on_grid(
    names: tuple[str, ...], shape: tuple[int, ...], axis: int, channels: int | None
) -> Form | None:
    defaults = [1, *_OPEN_GRID]
    defaults.insert(axis, channels or 0)
    sizes = tuple(size or default for size, default in zip(shape, defaults, strict=True))
    form = Form(names, sizes, sizes[axis], axis)
    return form if sizes[0] == 1 and min(form.grid) >= 3 and form.cells <= _MAX_CELLS else None


def _dense(names: tuple[str, ...], shape: tuple[int, ...]) -> Form | None:
    sizes = (shape[0] or 1, *shape[1:])
    channels = math.prod(sizes) * len(names) // 5
    ways = [(channels,)] if len(names) == 5 else [(5 * channels,), (5, channels)]
    return Form(names, sizes, channels) if any(sizes in (way, (1, *way)) for way in ways) else None
