"""ONNX's operators by element, as Builder expressions.

Each takes the Builder, the node's attributes, and the operands.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce

from bench.program import Value


def _gelu(x: Value, approximate: bytes) -> Value:
    if approximate == b"tanh":
        return x * (math.sqrt(8 / math.pi) * (x + 0.044715 * x**3)).sigmoid()
    return x.gelu()


def _remainder(x: Value, y: Value, fmod: int) -> Value:
    """With `fmod` it has the sign of x, and else that of y."""
    if fmod:
        return _remainder(abs(x), abs(y), 0) * (2 * x.step() - 1)
    return x - (x / y).floor() * y


def _plain(function: Callable[..., Value]) -> Callable[..., Value]:
    return lambda _, __, *operands: function(*operands)


def _folded(function: Callable[[Value, Value], Value]) -> Callable[..., Value]:
    return lambda _, __, *operands: reduce(function, operands)


ELEMENTWISE: dict[str, Callable[..., Value]] = {
    "Add": _plain(operator.add),
    "Sub": _plain(operator.sub),
    "Mul": _plain(operator.mul),
    "Neg": _plain(operator.neg),
    "Abs": _plain(abs),
    "Sign": _plain(Value.sign),
    "Sqrt": _plain(Value.sqrt),
    "Reciprocal": _plain(lambda x: 1 / x),
    "Exp": _plain(Value.exp),
    "Erf": _plain(Value.erf),
    "Sin": _plain(Value.sin),
    "Cos": _plain(Value.cos),
    "Floor": _plain(Value.floor),
    "Ceil": _plain(Value.ceil),
    "Round": _plain(Value.round),
    "Mod": lambda _, a, x, y: _remainder(x, y, a.get("fmod", 0)),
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
    "LeakyRelu": lambda _, a, x: x.leaky_relu(a.get("alpha", 0.01)),
    "PRelu": _plain(Value.leaky_relu),
    "Sigmoid": _plain(Value.sigmoid),
    "Tanh": _plain(Value.tanh),
    "Elu": lambda _, a, x: x.elu(a.get("alpha", 1.0)),
    "Selu": lambda _, a, x: a.get("gamma", 1.05070102) * x.elu(a.get("alpha", 1.67326319)),
    "Gelu": lambda _, a, x: _gelu(x, a.get("approximate", b"none")),
    "Swish": lambda _, a, x: x * (a.get("alpha", 1.0) * x).sigmoid(),
    "Softplus": _plain(Value.softplus),
    "Softsign": _plain(lambda x: x / (1 + abs(x))),
    "Mish": _plain(lambda x: x * x.softplus().tanh()),
    "HardSigmoid": lambda _, a, x: (a.get("alpha", 0.2) * x + a.get("beta", 0.5)).clamp(0, 1),
    "HardSwish": _plain(lambda x: x * (x / 6 + 0.5).clamp(0, 1)),
}
