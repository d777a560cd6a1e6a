"""Matrix products, which all become a cell's features times a matrix."""

import math
from string import ascii_letters

import numpy as np

from bench.onnx.features import Features, Traced
from bench.onnx.forms import Array
from bench.onnx.loading import ModelError
from bench.program import Value
from bench.program.format import MAX_SCRATCH, MAX_WORK


def product(features: Features, codes: Array, matrix: Array) -> Traced:
    """The last axis times a k×n matrix."""
    k, n = matrix.shape
    if codes.shape[-1] != k:
        raise ModelError(f"cannot multiply shapes {list(codes.shape)} and {[k, n]}")

    def compute(rows: Array, side: int) -> Value:
        order = np.argsort(rows[0], kind="stable")  # In runs, for few copies.
        left = features.value(rows[:, order].ravel(), side)
        return features.builder.matmul(left, matrix[order], m=len(rows), k=k, n=n)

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
