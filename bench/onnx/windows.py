"""The operators that reach other cells: convolution, pooling, and shifts of the whole grid.

A diagonal neighbour is reached in two hops. A cell shares what it makes of its own row, and its
north and south neighbours finish the sum. Any row of a kernel is a mix of three things: the slope
east − west, a sum west + β × own + east, and the cell's own value. So however many kernels slide
over a feature, two shared channels serve them all; and Sobel's and Laplace's need nothing else.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.onnx.features import EAST, NORTH, OWN, SOUTH, WEST, Features, Traced
from bench.onnx.forms import SIDES, Array
from bench.onnx.loading import ModelError
from bench.onnx.products import product
from bench.program import Value
from bench.program.format import MAX_WORK

Attributes = Mapping[str, Any]
_Term = tuple[Array, Array]  # A feature for each plane of the batch, and a weight for each output.
_ROWS, _COLUMNS = (NORTH, OWN, SOUTH), (WEST, OWN, EAST)
_ROUNDING = 2e-7  # What is left of a kernel's row after float32 has rounded its weights.


@dataclass(frozen=True)
class _Window:
    """What a kernel slides over. All of it is as the tiles lie, even if the model transposes."""

    planes: Array  # The feature of each (batch, channel).
    owners: Array
    is_transposed: bool
    sides: frozenset[int]  # Those that the kernel reaches.
    padded: frozenset[int]  # Those that the operator itself pads, and not a node before it.

    def result(self, features: Features, made: Array) -> Traced:
        return Traced(features.encode(made[:, :, None, None], self.owners))


class Windows:
    """With `zero_edges`, any padding reads as zeros. `zeroed_inputs` and `zeroed_outputs` then say
    where, for the judge: by a node's output, a mask that is true for what stays."""

    def __init__(self, features: Features, *, zero_edges: bool) -> None:
        self.zeroed_inputs: dict[str, Array] = {}
        self.zeroed_outputs: dict[str, Array] = {}
        self.reads_diagonals = False
        self._features, self._zero_edges = features, zero_edges
        self._slopes: dict[int, int] = {}
        self._sums: dict[tuple[int, float], int] = {}

    def convolution(self, name: str, a: Attributes, codes: Array, weights: Array) -> Traced:
        """Without the bias."""
        features = self._features
        codes, pads = _padded(a, codes, weights.shape[2:])
        kernels = _ungrouped(weights, a.get("group", 1))
        if kernels.shape[2:] == (1, 1):
            mixed = product(features, np.moveaxis(codes, 1, -1), kernels[:, :, 0, 0].T)
            return Traced(np.moveaxis(mixed.codes, -1, 1))
        window = self._window(name, codes, pads, kernels.shape[2:])
        margins = [((3 - n) // 2,) * 2 for n in kernels.shape[2:]]
        kernels = np.pad(kernels, [(0, 0), (0, 0), *margins])
        kernels = kernels.swapaxes(2, 3) if window.is_transposed else kernels
        return window.result(features, self._slide(window.planes, kernels.astype(float)))

    def pooling(self, name: str, a: Attributes, codes: Array) -> Traced:
        features, size = self._features, tuple(a["kernel_shape"])
        window = self._window(name, *_padded(a, codes, size), size)
        pool = self._maximum if a["kind"] == "MaxPool" else self._mean
        ignored = frozenset() if a.get("count_include_pad") else window.padded
        made = pool(window.planes.ravel(), window.sides, ignored)
        return window.result(features, made.reshape(window.planes.shape))

    def shifted(self, name: str, codes: Array) -> Array:
        """The same tensor; if it is the grid moved by one place, then as what each cell hears."""
        features, form = self._features, self._features.form
        grid = np.arange(1, form.cells + 1).reshape(form.grid)
        for axis in range(codes.ndim - 1 if form.channel_axis else 0):
            for axes in ((axis, axis + 1), (axis + 1, axis)):
                moved = np.moveaxis(codes, axes, (-2, -1))
                if moved.shape[-2:] != form.grid or not moved.size:
                    continue
                planes, cells = features.decode(moved[..., 1, 1])
                y, x = divmod(int(cells.flat[0]) - 1, form.grid[1])
                if not (0 <= y <= 2 and x <= 2) or (y, x) == (1, 1):
                    continue
                sources = np.pad(grid, 1)[y : y + form.grid[0], x : x + form.grid[1]]
                inside = np.broadcast_to(sources > 0, moved.shape)
                if (moved != features.encode(planes[..., None, None], sources))[inside].any():
                    continue
                if moved[~inside].any():
                    if not self._zero_edges:
                        continue
                    self.zeroed_outputs[name] = np.moveaxis(inside, (-2, -1), axes)
                if y != 1 and x != 1:
                    self._allow_diagonals()
                for side in (_COLUMNS[x], _ROWS[y]):
                    planes = planes if side == OWN else features.beside(planes, side)
                return np.moveaxis(features.encode(planes[..., None, None], grid), (-2, -1), axes)
        return codes

    def _window(self, name: str, codes: Array, pads: list[int], size: tuple[int, ...]) -> _Window:
        features, form = self._features, self._features.form
        (height, width), (down, across) = codes.shape[2:], (n // 2 for n in size)
        inner = np.s_[..., down : height - down, across : width - across]
        if np.count_nonzero(codes) != np.count_nonzero(codes[inner]):
            if not self._zero_edges:
                raise ModelError(
                    "it does not pad with zeros, which is what a missing neighbour reads as; to "
                    "have zeros at the table's edges instead, import with --zero-edges "
                    "(zero_edges=True)"
                )
            stays = np.zeros((height, width), bool)
            stays[inner] = True
            self.zeroed_inputs[name] = stays[pads[0] : height - pads[2], pads[1] : width - pads[3]]
        planes, cells = features.decode(codes[inner])
        owners = features.owners(np.moveaxis(cells, (0, 1), (2, 3)).reshape(*cells.shape[2:], -1))
        grid = np.arange(1, form.cells + 1).reshape(form.grid)
        is_transposed = np.array_equal(owners, grid.T)
        if not form.channel_axis or not (is_transposed or np.array_equal(owners, grid)):
            raise ModelError("it does not slide over the grid of cells")
        if (planes != planes[:, :, :1, :1]).any():
            raise ModelError("it differs from place to place, and all cells run the same program")
        order = (WEST, NORTH, EAST, SOUTH) if is_transposed else (NORTH, WEST, SOUTH, EAST)
        sides = frozenset(s for s, reach in zip(order, [down, across] * 2, strict=True) if reach)
        padded = frozenset(side for side, pad in zip(order, pads, strict=True) if pad)
        return _Window(planes[:, :, 0, 0].copy(), owners, is_transposed, sides, padded)

    def _allow_diagonals(self) -> None:
        self._features.require_stages("it reads diagonal neighbours")
        self.reads_diagonals = True

    def _slide(self, planes: Array, kernels: Array) -> Array:
        """(batch, outputs), from planes (batch, inputs) and kernels (outputs, inputs, 3, 3)."""
        features, outputs = self._features, len(kernels)

        def heard(side: int, weights: Array) -> list[_Term]:
            used = weights.any(axis=0)
            columns = features.beside(planes[:, used].T, side)
            return list(zip(columns, weights.T[used], strict=True))

        def row(y: int) -> list[_Term]:
            return [t for x, side in enumerate(_COLUMNS) for t in heard(side, kernels[:, :, y, x])]

        if not kernels[:, :, ::2, ::2].any():
            terms = [t for side, at in enumerate(SIDES) for t in heard(side, kernels[:, :, *at])]
            return self._mix(terms, len(planes), outputs)
        self._allow_diagonals()
        betas = [self._beta(planes[:, i], kernels[:, i]) for i in range(planes.shape[1])]
        slope, total, own = _split(kernels, np.array(betas))
        has_slope, has_sum = (part[:, :, ::2].any(axis=(0, 2)) for part in (slope, total))
        slopes = {int(f) for f in planes[:, has_slope].flat} - self._slopes.keys()
        sums = {(int(f), betas[i]) for i in np.flatnonzero(has_sum) for f in planes[:, i]}
        sums -= self._sums.keys()
        if 2 * outputs * len(planes) < len(slopes) + len(sums):
            # It has so few outputs that the rows' finished sums take fewer channels.
            terms = row(1)
            for y in (0, 2):
                finished = features.beside(self._mix(row(y), len(planes), outputs).T, _ROWS[y])
                terms += zip(finished, np.eye(outputs), strict=True)
            return self._mix(terms, len(planes), outputs)

        self._share_rows(sorted(slopes), sorted(sums))
        terms = []
        for i, column in enumerate(planes.T.tolist()):
            shared = [
                ([self._slopes.get(f, 0) for f in column], slope[:, i]),
                ([self._sums.get((f, betas[i]), 0) for f in column], total[:, i]),
            ]
            for y, side in enumerate(_ROWS):
                parts = [(made, side, weights[:, y]) for made, weights in shared]
                if all(all(made) for made, _, weights in parts if weights.any()):
                    parts.append((column, side, own[:, i, y]))
                else:  # The middle row, which has no need of sharing.
                    parts = [(column, s, kernels[:, i, y, x]) for x, s in enumerate(_COLUMNS)]
                terms += [(features.beside(np.array(f), s), w) for f, s, w in parts if w.any()]
        return self._mix(terms, len(planes), outputs)

    def _beta(self, column: Array, kernels: Array) -> float:
        """For one input. It is in 16ths, so that whole weights and states give exact sums."""
        known = [beta for feature, beta in self._sums if feature == column[0]]
        rows = kernels[:, ::2].reshape(-1, 3)
        outer = (rows[:, 0] + rows[:, 2]) / 2
        if known or not outer.any():
            return known[0] if known else 0.0
        beta = rows[abs(outer).argmax(), 1] / outer[abs(outer).argmax()]
        return float(np.round(16 * beta) / 16) if abs(beta) <= 16 else 0.0

    def _share_rows(self, slopes: list[int], sums: list[tuple[int, float]]) -> None:
        features = self._features

        def along_row(of: list[int], function: Callable[..., Value]) -> list[int]:
            row = [features.beside(np.array(of), side) for side in _COLUMNS]
            made = features.add(lambda side: function(*(features.value(f, side) for f in row)))
            features.share(made)
            return list(map(int, made))

        if slopes:
            self._slopes |= zip(slopes, along_row(slopes, lambda w, _, e: e - w), strict=True)
        if sums:
            betas = [beta for _, beta in sums]
            made = along_row([f for f, _ in sums], lambda w, x, e: w + e + x * betas)
            self._sums |= zip(sums, made, strict=True)

    def _mix(self, terms: list[_Term], batch: int, outputs: int) -> Array:
        """(batch, outputs): the sum of the terms."""
        features = self._features
        terms = sorted(terms, key=lambda term: int(term[0][0]))  # In runs, for few copies.
        terms = terms or [(np.zeros(batch, int), np.zeros(outputs))]
        columns, weights = map(np.array, zip(*terms, strict=True))
        made = features.add(
            lambda side: features.builder.matmul(
                weights.T, features.value(columns.ravel(), side), m=outputs, k=len(weights), n=batch
            )
        )
        return made.reshape(outputs, batch).T

    def _maximum(self, planes: Array, sides: frozenset[int], ignored: frozenset[int]) -> Array:
        features, b = self._features, self._features.builder
        if len(sides) == 4:
            self._allow_diagonals()

        def along(planes: Array, pair: tuple[int, int]) -> Array:
            heard = {side: features.beside(planes, side) for side in (*pair, OWN)}

            def compute(at: int) -> Value:
                first, second, own = (features.value(f, at) for f in heard.values())
                # A missing neighbour reads as 0. Where that must not count, the cell stands in.
                first, second = (
                    x + ~b.present[side - 1] * own if side in ignored else x
                    for side, x in zip(pair, (first, second), strict=True)
                )
                if len(own) == 1:
                    return b.concatenate([first, own, second]).max()
                return first.maximum(own).maximum(second)

            return features.add(compute)

        for pair in ((WEST, EAST), (NORTH, SOUTH)):
            planes = along(planes, pair) if pair[0] in sides else planes
        return planes

    def _mean(self, planes: Array, sides: frozenset[int], ignored: frozenset[int]) -> Array:
        features, b = self._features, self._features.builder
        down, across = ([side in {*sides, OWN} for side in line] for line in (_ROWS, _COLUMNS))
        sums = self._slide(planes[:, None], np.outer(down, across)[None, None].astype(float))

        def count(line: tuple[int, ...]) -> Value:
            counted = [b.present[s - 1] if s in ignored else 1 for s in line if s in {*sides, OWN}]
            return b.concatenate(counted).sum()

        return features.add(
            lambda side: features.value(sums[:, 0], side) / (count(_ROWS) * count(_COLUMNS))
        )


def window_pads(a: Attributes, rank: int, size: tuple[int, ...]) -> list[int]:
    """An operator's own padding: top, left, bottom and right. Refuses what tiles cannot do."""
    if rank != 4 or size not in ((1, 1), (3, 3), (1, 3), (3, 1)):
        raise ModelError(
            f"its kernel is {'×'.join(map(str, size))}; a tile reaches as far as 3×3, so write a "
            "larger one as several of those"
        )
    if {*a.get("strides", ()), *a.get("dilations", ())} - {1}:
        raise ModelError("it has strides or dilations, and a tile hears only the tiles next to it")
    same = a.get("auto_pad", b"").startswith(b"SAME")
    pads = [n // 2 for n in size] * 2 if same else a.get("pads", [0] * 4)
    if max(pads) > 1:
        raise ModelError("its padding makes the grid larger")
    return pads


def _padded(a: Attributes, codes: Array, size: tuple[int, ...]) -> tuple[Array, list[int]]:
    pads = window_pads(a, codes.ndim, size)
    return np.pad(codes, [(0, 0), (0, 0), pads[::2], pads[1::2]]), pads


def _ungrouped(weights: Array, groups: int) -> Array:
    """(outputs, inputs, height, width), with zeros between the groups."""
    outputs, each = weights.shape[:2]
    if outputs * each * groups > MAX_WORK:
        raise ModelError("too large for a cell")
    kernels = np.zeros((outputs, each * groups, *weights.shape[2:]), weights.dtype)
    for group, rows in enumerate(np.split(np.arange(outputs), groups)):
        kernels[rows, group * each : (group + 1) * each] = weights[rows]
    return kernels


def _split(kernels: Array, betas: Array) -> list[Array]:
    """Each row's weights for the slope, the sum and the own value, as (outputs, inputs, rows)."""
    west, middle, east = np.moveaxis(kernels, 3, 0)
    parts = [(east - west) / 2, (east + west) / 2, middle - (east + west) / 2 * betas[:, None]]
    return [np.where(abs(part) > _ROUNDING * abs(kernels).max(axis=3), part, 0) for part in parts]
