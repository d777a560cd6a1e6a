"""What a model's tensors hold, in terms of one cell's program.

A feature is a float that every cell computes, or a constant. The model is run once, on tensors
whose elements are not numbers but say "feature f of cell p". Operators that only move elements need
no translating that way. An operator that computes must do the same for every cell, and is recorded
once. That is checked element by element, so a model that a swarm cannot run is always noticed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np

from bench.onnx.forms import Array, Form
from bench.onnx.loading import ModelError
from bench.program import Builder, Value

OWN, NORTH, EAST, SOUTH, WEST = range(5)
# Makes features from the state on one side: own, or a neighbour's, which a kernel may ask for.
Recipe = Callable[[int], Value]


@dataclass(frozen=True)
class Traced:
    """A tensor of feature × (cells + 1) + cell. Cells count from 1, and 0 is the constant 0."""

    codes: Array


class NotHeardError(Exception):
    """A cell cannot work out a neighbour's feature from that neighbour's state alone."""


class Features:
    """The features so far. Feature 0 is the constant 0, and the states follow it."""

    def __init__(self, builder: Builder, form: Form) -> None:
        self.builder, self.form = builder, form
        self._places: list[tuple[Recipe | None, float]] = [(None, 0.0)]  # An index, or the number.
        self._constants = {0.0: 0}
        c, inputs = form.channels, builder.inputs
        states = self.add(lambda side: inputs[side * c : side * c + form.width])
        self.inputs = self.encode(states, np.arange(1, form.cells + 1)[:, None])
        self._beside: dict[tuple[int, int], int] = {}
        for side in range(1, 5 if form.channel_axis else 0):
            self._note(states, side, inputs[side * c : (side + 1) * c])

    def add(self, recipe: Recipe) -> Array:
        """The numbers of the new features that the recipe makes."""
        recipe, first = cache(recipe), len(self._places)
        self._places += [(recipe, index) for index in range(len(recipe(OWN)))]
        return np.arange(first, len(self._places))

    def beside(self, features: Array, side: int) -> Array:
        """The features that are these in the neighbour on that side, and 0 if there is none.

        A cell works them out again from the neighbour's state if it can, and else they are shared.
        """
        new = [f for f in np.unique(features).tolist() if f and (f, side) not in self._beside]
        if side != OWN and new:
            known = np.array([self._is_heard(feature, side) for feature in new])
            if known.any():
                theirs = self.value(np.array(new)[known], side)
                present = self.builder.present[side - 1]
                self._note(np.array(new)[known], side, self.builder.where(present, theirs, 0))
            if not known.all():
                self.share(np.array(new)[~known])
        found = [self._beside.get((f, side), f) for f in features.ravel().tolist()]
        return np.array(found, np.int64).reshape(features.shape)

    def share(self, features: Array) -> None:
        """Give them channels. From now on `beside` reads them there, even in the cell itself."""
        self.require_stages(
            "it needs what a neighbour has computed from its own neighbours or from random numbers"
        )
        for side, value in enumerate(self.builder.share(self.value(features, OWN))):
            self._note(features, side, value)

    def require_stages(self, why: str) -> None:
        if not self.builder.synchronous:
            raise ModelError(
                f"{why}, which takes more than one update; "
                "import with --synchronous (synchronous=True)"
            )

    def _note(self, features: Array, side: int, value: Value) -> None:
        def own_only(asked: int) -> Value:
            if asked != OWN:
                raise NotHeardError
            return value

        made = self.add(own_only)
        self._beside |= {(int(f), side): int(new) for f, new in zip(features, made, strict=True)}

    def _is_heard(self, feature: int, side: int) -> bool:
        recipe, _ = self._places[feature]
        try:
            return recipe is None or bool(len(recipe(side)))
        except NotHeardError:
            return False

    def value(self, features: Array, side: int) -> Value:
        """These features end to end, as they are for the cell on that side."""
        parts: list[Value | list[float]] = []
        for recipe, run in groupby((self._places[f] for f in features), key=lambda place: place[0]):
            items = [item for _, item in run]
            parts.append(recipe(side)[list(map(int, items))] if recipe else items)
        if len(parts) > 1:
            return self.builder.concatenate(parts)
        return parts[0] if isinstance(parts[0], Value) else self.builder.constant(parts[0])

    def encode(self, features: Array, cells: Array) -> Array:
        codes: Array = features.astype(np.int64) * (self.form.cells + 1) + cells
        return codes

    def decode(self, codes: Array) -> tuple[Array, Array]:
        """Each element's feature, and its cell, which is 0 for a constant."""
        return codes // (self.form.cells + 1), codes % (self.form.cells + 1)

    def codes(self, tensor: Traced | Array) -> Array:
        if isinstance(tensor, Traced):
            return tensor.codes
        numbers, which = np.unique(tensor, return_inverse=True)
        for number in map(float, numbers):
            if self._constants.setdefault(number, len(self._places)) == len(self._places):
                self._places.append((None, number))
        features = np.array([self._constants.get(float(x), -1) for x in numbers], np.int64)
        if (features < 0).any():
            raise ModelError("one of its constants is NaN")
        return self.encode(features[which].reshape(tensor.shape), np.array(0))

    def owners(self, cells: Array) -> Array:
        """The cell of each row along the last axis. Constants go with what lies beside them."""
        owners: Array = cells.max(axis=-1)
        if ((cells != 0) & (cells != owners[..., None])).any():
            raise ModelError(
                "it mixes cells, which a swarm can do only by 3×3 kernels, pooling and shifts by "
                "one place; a shift that wraps round needs --zero-edges (zero_edges=True)"
            )
        for axis in range(owners.ndim if not owners.all() else 0):
            along = owners.max(axis=axis, keepdims=True)
            if ((owners == 0) | (owners == along)).all():
                owners = np.broadcast_to(along, owners.shape)
        return owners

    def by_rows(self, codes: Array, compute: Callable[[Array, int], Value], n: int = 1) -> Traced:
        """Replace the last axis by n results of each row.

        `compute` gets the features of one cell's rows, as a matrix, and the side.
        """
        features, cells = self.decode(codes)
        owners = self.owners(cells)
        order = np.argsort(owners, axis=None, kind="stable")
        counts = np.bincount(owners.ravel(), minlength=self.form.cells + 1)
        if counts[0] or np.ptp(counts[1:]):
            raise ModelError("it works on only a part of the grid, or on its padding")
        rows = features.reshape(-1, codes.shape[-1])[order].reshape(self.form.cells, counts[1], -1)
        first = rows[0].copy()
        if (rows != first).any():
            raise ModelError("it differs from place to place, and all cells run the same program")
        made = self.add(lambda side: compute(first, side))
        results = np.empty((owners.size, n), np.int64)
        results[order] = np.tile(
            np.broadcast_to(made, len(first) * n).reshape(-1, n), (self.form.cells, 1)
        )
        return Traced(self.encode(results.reshape(*owners.shape, n), owners[..., None]))

    def by_elements(
        self, tensors: Sequence[Traced | Array], function: Callable[..., Value]
    ) -> Traced:
        def compute(rows: Array, side: int) -> Value:
            # One feature throughout, such as a mask, is left for the Builder to repeat.
            return function(*(self.value(f if np.ptp(f) else f[:1], side) for f in rows.T))

        operands = np.stack(np.broadcast_arrays(*map(self.codes, tensors)), axis=-1)
        return Traced(self.by_rows(operands, compute).codes[..., 0])
