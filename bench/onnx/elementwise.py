"""ONNX's operators by element, as Builder expressions.

Each takes the Builder, the node's attributes, and the operands.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce

from bench.program import Builder, Value

# Abramowitz and Stegun, formula 7.1.26, which is good to 1.5e-7.
_ERF_SCALE = 0.3275911
_ERF_SERIES = (1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592, 0.0)
_WHOLE_FROM = 2**23  # From here on, float32 has only whole numbers.


def _polynomial(x: Value, first: float, *rest: float) -> Value:
    total = x * first + rest[0]
    for coefficient in rest[1:]:
        total = total * x + coefficient
    return total


def _exp(x: Value) -> Value:
    return x.sigmoid() / (-x).sigmoid()


def _erf(x: Value) -> Value:
    tail = _polynomial(1 / (1 + _ERF_SCALE * abs(x)), *_ERF_SERIES) * _exp(-x * x)
    return (2 * x.step() - 1) * (1 - tail)


def _gelu(x: Value, approximate: bytes) -> Value:
    if approximate == b"tanh":
        return x * (math.sqrt(8 / math.pi) * (x + 0.044715 * x**3)).sigmoid()
    return 0.5 * x * (1 + _erf(x * math.sqrt(0.5)))


def _softplus(x: Value) -> Value:
    """log(1 + e) is 2 artanh(z) for z = e / (2 + e), and that series is short for e ≤ 1."""
    e = _exp(-abs(x))
    z = e / (2 + e)
    return x.relu() + z * _polynomial(z * z, *(2 / n for n in range(13, 0, -2)))


def _elu(x: Value, alpha: float) -> Value:
    return x.relu() + alpha * (_exp(-(-x).relu()) - 1)


def _floor(b: Builder, x: Value) -> Value:
    nearest = (abs(x) + _WHOLE_FROM - _WHOLE_FROM) * (2 * x.step() - 1)
    return b.where(abs(x) < _WHOLE_FROM, nearest - (nearest > x), x)


def _plain(function: Callable[..., Value]) -> Callable[..., Value]:
    return lambda _, __, *operands: function(*operands)


def _folded(function: Callable[[Value, Value], Value]) -> Callable[..., Value]:
    return lambda _, __, *operands: reduce(function, operands)


ELEMENTWISE: dict[str, Callable[..., Value]] = {
    "Add": _plain(operator.add),
    "Sub": _plain(operator.sub),
    "Mul": _plain(operator.mul),
    "Div": _plain(operator.truediv),
    "Neg": _plain(operator.neg),
    "Abs": _plain(abs),
    "Sign": _plain(lambda x: (x > 0) - (x < 0)),
    "Sqrt": _plain(Value.sqrt),
    "Reciprocal": _plain(lambda x: 1 / x),
    "Exp": _plain(_exp),
    "Erf": _plain(_erf),
    "Floor": lambda b, _, x: _floor(b, x),
    "Sum": _folded(operator.add),
    "Min": _folded(Value.minimum),
    "Max": _folded(Value.maximum),
    "Less": _plain(operator.lt),
    "LessOrEqual": _plain(operator.le),
    "Greater": _plain(operator.gt),
    "GreaterOrEqual": _plain(operator.ge),
    "Equal": _plain(operator.eq),
    "And": _plain(operator.mul),
    "Or": _plain(lambda p, q: p + q >= 1),
    "Xor": _plain(operator.ne),
    "Not": _plain(lambda p: p <= 0),
    "Where": lambda b, _, p, x, y: b.where(p, x, y),
    "Relu": _plain(Value.relu),
    "LeakyRelu": lambda _, a, x: x.relu() - a.get("alpha", 0.01) * (-x).relu(),
    "PRelu": _plain(lambda x, slope: x.relu() - slope * (-x).relu()),
    "Sigmoid": _plain(Value.sigmoid),
    "Tanh": _plain(Value.tanh),
    "Elu": lambda _, a, x: _elu(x, a.get("alpha", 1.0)),
    "Selu": lambda _, a, x: a.get("gamma", 1.05070102) * _elu(x, a.get("alpha", 1.67326319)),
    "Gelu": lambda _, a, x: _gelu(x, a.get("approximate", b"none")),
    "Swish": lambda _, a, x: x * (a.get("alpha", 1.0) * x).sigmoid(),
    "Softplus": _plain(_softplus),
    "Softsign": _plain(lambda x: x / (1 + abs(x))),
    "Mish": _plain(lambda x: x * _softplus(x).tanh()),
    "HardSigmoid": lambda _, a, x: (a.get("alpha", 0.2) * x + a.get("beta", 0.5)).clamp(0, 1),
    "HardSwish": _plain(lambda x: x * (x / 6 + 0.5).clamp(0, 1)),
}
