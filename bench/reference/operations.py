"""What each operation computes. Every array is (floats of the span, batch)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.program import Code, Operation
from bench.reference.matmul import Floats, ordered_matmul
from bench.reference.numerics import Words, exp, random_floats, sigmoid, tanh

_ZERO = np.zeros((), np.float32)


@dataclass
class Dice:
    """The random numbers of a batch of updates, and how many each has drawn."""

    keys: Words
    position: int = 0


def _nop(_: Operation, __: Dice) -> None:
    pass


def _add(_: Operation, __: Dice, d: Floats, a: Floats, b: Floats) -> None:
    np.add(a, b, d)


def _mul(_: Operation, __: Dice, d: Floats, a: Floats, b: Floats) -> None:
    np.multiply(a, b, d)


def _mat_mul(operation: Operation, _: Dice, d: Floats, a: Floats, b: Floats) -> None:
    m, k, n = operation.m, operation.k, operation.n
    ordered_matmul(a.reshape(m, k, -1), b.reshape(k, n, -1), d.reshape(m, n, -1))


def _relu(_: Operation, __: Dice, d: Floats, a: Floats) -> None:
    # Masking the bits gives +0 for a NaN too, and is ten times as fast as np.where.
    np.multiply(a.view(np.int32), a > _ZERO, d.view(np.int32))


def _step(_: Operation, __: Dice, d: Floats, a: Floats) -> None:
    d[...] = a >= _ZERO


def _fill(operation: Operation, _: Dice, d: Floats) -> None:
    d.view(np.uint32).fill(operation.value_bits)


def _fill_rand(operation: Operation, dice: Dice, d: Floats) -> None:
    d[...] = random_floats(dice.keys, dice.position, operation.n)
    dice.position += operation.n


def _arg_max(_: Operation, __: Dice, d: Floats, a: Floats) -> None:
    d[0] = a.argmax(axis=0)  # numpy, too, takes the first NaN, or else the first largest.


def _max(_: Operation, __: Dice, d: Floats, a: Floats) -> None:
    d[0] = a[a.argmax(axis=0), np.arange(a.shape[1])]  # a.max() may pick either of −0 and +0.


def _softmax(_: Operation, __: Dice, d: Floats, a: Floats) -> None:
    powers = exp(a - a.max(axis=0))
    # `sum` adds in order, unless it runs along the innermost axis; see `numpy.sum`.
    total = powers.sum(axis=0) if a.shape[1] > 1 else np.add.accumulate(powers)[-1]
    np.divide(powers, total, d)


def _div(_: Operation, __: Dice, d: Floats, a: Floats, b: Floats) -> None:
    np.divide(a, b, d)


def _sqrt(_: Operation, __: Dice, d: Floats, a: Floats) -> None:
    np.sqrt(a, d)


def _tanh(_: Operation, __: Dice, d: Floats, a: Floats) -> None:
    d[...] = tanh(a)


def _sigmoid(_: Operation, __: Dice, d: Floats, a: Floats) -> None:
    d[...] = sigmoid(a)


KERNELS: dict[Code, Callable[..., None]] = {
    Code.NOP: _nop,
    Code.ADD: _add,
    Code.MAT_MUL: _mat_mul,
    Code.RELU: _relu,
    Code.FILL: _fill,
    Code.MAX: _max,
    Code.SOFTMAX: _softmax,
    Code.STEP: _step,
    Code.MUL: _mul,
    Code.FILL_RAND: _fill_rand,
    Code.ARG_MAX: _arg_max,
    Code.DIV: _div,
    Code.SQRT: _sqrt,
    Code.TANH: _tanh,
    Code.SIGMOID: _sigmoid,
}
