"""Matrix products and convolutions, which both become a cell's features times a matrix."""

import math
from collections.abc import Mapping
from string import ascii_letters
from typing import Any

import numpy as np

from bench.onnx.features import OWN, Features, Traced
from bench.onnx.forms import SIDES, Array
from bench.onnx.loading import ModelError
from bench.program import Value
from bench.program.format import MAX_SCRATCH, MAX_WORK

TWO_HOPS = (
    "it needs what a neighbour has computed from its own neighbours or from random numbers, "
    "and a cell hears only its neighbours' states"
)


def product(features: Features, codes: Array, matrix: Array) -> Traced:
    """The last axis times a k×n matrix."""
    k, n = matrix.shape
    if codes.shape[-1] != k:
        raise ModelError(f"cannot multiply shapes {list(codes.shape)} and {[k, n]}")

    def compute(rows: Array, side: int) -> Value:
        return features.builder.matmul(
            features.value(rows.ravel(), side), matrix, m=len(rows), k=k, n=n
        )

    return features.by_rows(codes, compute, n)


def contraction(
    features: Features, codes: Array, weights: Array, ours: str, theirs: str, result: str
) -> Traced:
    """An einsum of the codes and the weights. The three strings name the axes of each."""
    named = ours.replace("...", "")
    spare = "".join(c for c in ascii_letters if c not in ours + theirs + result)
    ours, result = (s.replace("...", spare[: codes.ndim - len(named)]) for s in (ours, result))
    if len(set(ours)) < len(ours) or "." in theirs:
        raise ModelError("it must name each axis of the weights, and no axis of the state twice")
    # The axes that the weights do not touch stay outside, and all others make one matrix.
    outer = "".join(c for c in ours if c in result and c not in theirs)
    inner, made = ("".join(c for c in s if c not in outer) for s in (ours, result))
    codes = codes.transpose([ours.index(c) for c in outer + inner])
    shape, k = codes.shape[: len(outer)], math.prod(codes.shape[len(outer) :])
    sizes = dict(zip(outer + inner, codes.shape, strict=True))
    sizes |= zip(theirs, weights.shape, strict=True)
    if k * math.prod(sizes[c] for c in made) > MAX_WORK or k > MAX_SCRATCH:
        raise ModelError("too large for a cell")
    units = np.eye(k, dtype=weights.dtype).reshape(k, *codes.shape[len(outer) :])
    matrix = np.einsum(f"...{inner},{theirs}->...{made}", units, weights)
    codes = product(features, codes.reshape(*shape, k), matrix.reshape(k, -1)).codes
    codes = codes.reshape(shape + matrix.shape[1:])
    return Traced(codes.transpose([(outer + made).index(c) for c in result]))


def convolution(
    features: Features, codes: Array, weights: Array, attributes: Mapping[str, Any]
) -> Traced:
    """Without the bias."""
    if codes.ndim != 4 or weights.shape[2:] not in ((1, 1), (3, 3), (1, 3), (3, 1)):
        size = "×".join(map(str, weights.shape[2:]))
        raise ModelError(f"its kernel is {size}; a tile reaches only as far as 3×3")
    if {*attributes.get("strides", ()), *attributes.get("dilations", ())} - {1}:
        raise ModelError("it has strides or dilations, and a tile hears only the tiles next to it")
    reach = [size // 2 for size in weights.shape[2:]]
    same = attributes.get("auto_pad", b"").startswith(b"SAME")
    top, left, bottom, right = reach * 2 if same else attributes.get("pads", [0] * 4)
    if max(top, left, bottom, right) > 1:
        raise ModelError("its padding makes the grid larger")
    codes = np.pad(codes, [(0, 0), (0, 0), (top, bottom), (left, right)])
    kernels = _ungrouped(weights, attributes.get("group", 1))
    if not any(reach):
        mixed = product(features, np.moveaxis(codes, 1, -1), kernels[:, :, 0, 0].T)
        return Traced(np.moveaxis(mixed.codes, -1, 1))
    kernels = np.pad(kernels, [(0, 0), (0, 0), *((1 - r, 1 - r) for r in reach)])
    if kernels[:, :, ::2, ::2].any():
        raise ModelError(
            "its kernel has corners that are not 0, as Sobel's has, and a tile has no diagonal "
            "neighbours; train with kernels in the shape of a plus"
        )
    inner = codes[:, :, reach[0] : codes.shape[2] - reach[0], reach[1] : codes.shape[3] - reach[1]]
    if np.count_nonzero(codes) != np.count_nonzero(inner):
        raise ModelError("it must pad with zeros, for that is what a missing neighbour reads as")
    return _across_neighbours(features, inner, kernels)


def _ungrouped(weights: Array, groups: int) -> Array:
    """(outputs, inputs, height, width), with zeros between the groups."""
    outputs, each = weights.shape[:2]
    if outputs * each * groups > MAX_WORK:
        raise ModelError("too large for a cell")
    kernels = np.zeros((outputs, each * groups, *weights.shape[2:]), weights.dtype)
    for group, rows in enumerate(np.split(np.arange(outputs), groups)):
        kernels[rows, group * each : (group + 1) * each] = weights[rows]
    return kernels


def _across_neighbours(features: Features, codes: Array, kernels: Array) -> Traced:
    b, form = features.builder, features.form
    planes, cells = features.decode(codes)
    owners = features.owners(np.moveaxis(cells, (0, 1), (2, 3)).reshape(*cells.shape[2:], -1))
    grid = np.arange(1, form.cells + 1).reshape(form.grid)
    if form.channel_axis and np.array_equal(owners, grid.T):
        kernels = kernels.swapaxes(2, 3)
    elif not form.channel_axis or not np.array_equal(owners, grid):
        raise ModelError("it does not slide over the grid of cells")
    if (planes != planes[:, :, :1, :1]).any():
        raise ModelError("it differs from place to place, and all cells run the same program")
    planes = planes[:, :, 0, 0].copy()
    sides = [side for side, at in enumerate(SIDES) if side == OWN or kernels[:, :, *at].any()]
    matrix = np.vstack([kernels[:, :, *SIDES[side]].T for side in sides])

    def heard(row: Array, side: int) -> Value:
        """A cell works a neighbour's features out again. Those of a missing one are padding."""
        value = features.value(row, side)
        return (
            value
            if side == OWN or features.are_states(row)
            else b.where(b.present[side - 1], value, 0)
        )

    def compute(side: int) -> Value:
        if side != OWN:
            raise ModelError(TWO_HOPS)
        seen = b.concatenate([heard(row, side) for row in planes for side in sides])
        return b.matmul(seen, matrix, m=len(planes), k=len(matrix), n=len(kernels))

    made = features.add(compute).reshape(len(planes), len(kernels), 1, 1)
    return Traced(features.encode(made, owners))
