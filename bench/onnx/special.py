"""The operators that have weights, axes or settings. Each takes the features, the node's
attributes with its `kind` and `opset`, and its inputs."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from onnx import TensorProto

from bench.onnx.evaluator import softmax_axes
from bench.onnx.features import Features, Traced
from bench.onnx.forms import Array
from bench.onnx.loading import ModelError
from bench.onnx.products import contraction, product
from bench.program import Value

Tensor = Traced | Array
Attributes = Mapping[str, Any]

_REDUCTIONS: dict[str, Callable[[Value], Value]] = {
    "ReduceL1": lambda x: abs(x).sum(),
    "ReduceL2": Value.norm,
    "ReduceMax": Value.max,
    "ReduceMean": lambda x: _divided(x.sum(), len(x)),
    "ReduceMin": Value.min,
    "ReduceSum": Value.sum,
    "ReduceSumSquare": lambda x: x @ x,
}


def constant(tensor: Tensor, what: str) -> Array:
    if isinstance(tensor, Traced):
        raise ModelError(f"its {what} must not depend on the state")
    return tensor


def plus(features: Features, x: Traced, bias: Tensor | None) -> Traced:
    return x if bias is None else features.by_elements([x, bias], operator.add)


def _mat_mul(features: Features, _: Attributes, x: Tensor, y: Tensor) -> Traced:
    if isinstance(x, Traced):
        matrix = constant(y, "matrix")
        if matrix.ndim == 1:
            return Traced(product(features, x.codes, matrix[:, None]).codes[..., 0])
        if matrix.ndim == 2:
            return product(features, x.codes, matrix)
    elif x.ndim == 2:
        codes = features.codes(y)
        axis = max(0, codes.ndim - 2)
        return Traced(product(features, codes.swapaxes(axis, -1), x.T).codes.swapaxes(axis, -1))
    raise ModelError("its weights must be one matrix")


def _einsum(features: Features, a: Attributes, *operands: Tensor) -> Traced:
    """JAX exports most products this way."""
    if len(operands) != 2:
        raise ModelError("it must be a product of the state and one tensor of weights")
    given, arrow, result = a["equation"].decode().replace(" ", "").partition("->")
    if not arrow:
        once = sorted(c for c in given if c.isalpha() and given.count(c) == 1)
        result = "..." * ("..." in given) + "".join(once)
    order = 1 if isinstance(operands[0], Traced) else -1
    (x, weights), (ours, theirs) = operands[::order], given.split(",")[::order]
    return contraction(
        features, features.codes(x), constant(weights, "weights"), ours, theirs, result
    )


def _gemm(
    features: Features, a: Attributes, x: Tensor, y: Tensor, bias: Tensor | None = None
) -> Traced:
    def operand(tensor: Tensor, transposed: int) -> Tensor:
        if isinstance(tensor, Traced):
            return Traced(tensor.codes.T) if transposed else tensor
        scaled: Array = a.get("alpha", 1.0) * (tensor.T if transposed else tensor)
        return scaled

    result = _mat_mul(features, a, operand(x, a.get("transA", 0)), operand(y, a.get("transB", 0)))
    if bias is not None and a.get("beta", 1) != 1:
        bias = a["beta"] * constant(bias, "scaled bias")
    return plus(features, result, bias)


def _divided(x: Value, number: float) -> Value:
    """The Builder would multiply by the reciprocal, and 41 / 41 would then have the floor 0."""
    is_power_of_2 = abs(math.frexp(number)[0]) == 0.5
    return x / number if is_power_of_2 else x / (x.step() * 0 + number)


def _divide(features: Features, _: Attributes, x: Tensor, y: Tensor) -> Traced:
    if not isinstance(y, Traced) and y.size == 1:
        return features.by_elements([x, y], lambda x, _: _divided(x, y.item()))
    return features.by_elements([x, y], operator.truediv)


def _power(features: Features, _: Attributes, x: Tensor, y: Tensor) -> Traced:
    if (exponent := constant(y, "exponent")).size != 1:
        raise ModelError("its exponent must be one number")
    return features.by_elements([x, y], lambda x, _: x ** exponent.item())


def _clip(
    features: Features,
    _: Attributes,
    x: Tensor,
    low: Tensor | None = None,
    high: Tensor | None = None,
) -> Traced:
    bottom = -np.inf if low is None else constant(low, "lower bound").item()
    top = np.inf if high is None else constant(high, "upper bound").item()
    return features.by_elements([x], lambda x: x.clamp(min(bottom, top), top))


def _cast(features: Features, a: Attributes, x: Traced) -> Traced:
    if a["to"] == TensorProto.BOOL:
        return features.by_elements([x], lambda x: x != 0)
    if a["to"] not in (TensorProto.FLOAT, TensorProto.DOUBLE):
        raise ModelError(
            f"it casts to {TensorProto.DataType.Name(a['to'])}, and cells have only float32"
        )
    return x


def _batch_norm(features: Features, a: Attributes, x: Tensor, *statistics: Tensor) -> Traced:
    if a.get("training_mode"):
        raise ModelError("it is in training mode; call eval() before the export")
    shape = (-1, *[1] * (features.codes(x).ndim - 2))
    scale, bias, mean, variance = (constant(s, "statistics").reshape(shape) for s in statistics)
    factor = scale / np.sqrt(variance + a.get("epsilon", 1e-5))
    return features.by_elements([x, mean, factor, bias], lambda x, m, f, b: (x - m) * f + b)


def _along(
    features: Features,
    x: Traced,
    axes: Sequence[int],
    function: Callable[[Value], Value],
    *,
    reduces: bool,
) -> Array:
    """A function of each vector along the axes. They stay, with length 1 if it reduces."""
    last = range(-len(axes), 0)
    moved = np.moveaxis(x.codes, axes, last)
    outer, inner = moved.shape[: -len(axes)], moved.shape[-len(axes) :]
    vectors = moved.reshape(*outer, -1)

    def compute(rows: Array, side: int) -> Value:
        return features.builder.concatenate([function(features.value(row, side)) for row in rows])

    result = features.by_rows(vectors, compute, 1 if reduces else vectors.shape[-1]).codes
    return np.moveaxis(result.reshape(*outer, *([1] * len(axes) if reduces else inner)), last, axes)


def _reduce(features: Features, a: Attributes, x: Traced, given: Tensor | None = None) -> Traced:
    axes = a.get("axes", []) if given is None else constant(given, "axes").tolist()
    if not axes and a.get("noop_with_empty_axes"):
        alone = _along(
            features, Traced(x.codes[..., None]), [-1], _REDUCTIONS[a["kind"]], reduces=True
        )
        return Traced(alone[..., 0])
    axes = axes or list(range(x.codes.ndim))
    codes = _along(features, x, axes, _REDUCTIONS[a["kind"]], reduces=True)
    return Traced(codes if a.get("keepdims", 1) else codes.squeeze(tuple(axes)))


def _softmax(features: Features, a: Attributes, x: Traced) -> Traced:
    axes = softmax_axes(dict(a), a["opset"], x.codes.ndim)
    return Traced(_along(features, x, axes, Value.softmax, reduces=False))


def _layer_norm(
    features: Features, a: Attributes, x: Tensor, scale: Tensor, bias: Tensor | None = None
) -> Traced:
    def normalised(vector: Value) -> Value:
        centred = vector - vector.mean()
        return centred / ((centred * centred).mean() + float(a.get("epsilon", 1e-5))).sqrt()

    x = Traced(features.codes(x))
    axes = range(x.codes.ndim)[a.get("axis", -1) :]
    result = Traced(_along(features, x, axes, normalised, reduces=False))
    return plus(features, features.by_elements([result, scale], operator.mul), bias)


SPECIAL: dict[str, Callable[..., Traced]] = {
    "BatchNormalization": _batch_norm,
    "Cast": _cast,
    "Clip": _clip,
    "Div": _divide,
    "Einsum": _einsum,
    "Gemm": _gemm,
    "LayerNormalization": _layer_norm,
    "MatMul": _mat_mul,
    "Pow": _power,
    "Softmax": _softmax,
    **dict.fromkeys(_REDUCTIONS, _reduce),
}
