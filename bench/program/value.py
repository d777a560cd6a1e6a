"""The vectors that a `Builder` hands out. Arithmetic on them records operations."""

import operator
from typing import NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bench.errors import InputError
from bench.program.format import Code
from bench.program.graph import Graph, View, as_floats, constant, ones

Operand: TypeAlias = "Value | ArrayLike"


class Value:
    """A vector of floats that a cell will compute at each update."""

    __array_ufunc__ = None  # Makes numpy leave `array + value` to __radd__.

    def __init__(self, graph: Graph, view: View) -> None:
        self._graph, self._view = graph, view

    def __len__(self) -> int:
        return self._view.length

    def __repr__(self) -> str:
        return f"<Value of length {len(self)}>"

    def __getitem__(self, index: int | slice) -> "Value":
        """A slice, or one element as a vector of length 1."""
        everything = range(len(self))
        if isinstance(index, slice):
            chosen = everything[index]
        elif -len(self) <= operator.index(index) < len(self):
            chosen = everything[index:][:1]
        else:
            raise IndexError(f"no element {index} in a value of length {len(self)}")
        if not chosen:
            raise InputError(f"this slice of a value of length {len(self)} is empty")
        if chosen.step == 1:
            return self._new(self._view.part(chosen.start, len(chosen)))
        return self._new(self._graph.join([self._view.part(i, 1) for i in chosen]))

    def __add__(self, other: Operand) -> "Value":
        return self._pairwise(Code.ADD, other)

    def __mul__(self, other: Operand) -> "Value":
        return self._pairwise(Code.MUL, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Value":
        return self * -1

    def __sub__(self, other: Operand) -> "Value":
        return self + (-other if isinstance(other, Value) else -as_floats(other))

    def __rsub__(self, other: ArrayLike) -> "Value":
        return -self + other

    def __matmul__(self, other: Operand) -> "Value":
        """The product with a k×n matrix, or the dot product with a vector."""
        shape = _shape(other)
        if len(shape) not in (1, 2) or shape[0] != len(self):
            raise InputError(f"cannot multiply shapes ({len(self)},) @ {shape}")
        right = view_of(other, self._graph)
        n = right.length // len(self)
        return self._new(self._graph.multiply(self._view, right, 1, len(self), n))

    def __rmatmul__(self, other: ArrayLike) -> "Value":
        shape = _shape(other)
        if len(shape) not in (1, 2) or shape[-1] != len(self):
            raise InputError(f"cannot multiply shapes {shape} @ ({len(self)},)")
        left = constant(other)
        m = left.length // len(self)
        return self._new(self._graph.multiply(left, self._view, m, len(self), 1))

    def __truediv__(self, other: object) -> NoReturn:
        raise InputError("cells cannot divide; multiply by the reciprocal of a constant")

    __rtruediv__ = __truediv__

    def __bool__(self) -> NoReturn:
        raise InputError("a program cannot branch on a value; multiply by value.step() instead")

    def __array__(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("a Value has no numbers yet; use its methods, or Builder.concatenate")

    def relu(self) -> "Value":
        """Each element if it is above 0, else 0."""
        return self._unary(Code.RELU, len(self))

    def step(self) -> "Value":
        """1 for each element that is at least 0, else 0."""
        return self._unary(Code.STEP, len(self))

    def softmax(self) -> "Value":
        return self._unary(Code.SOFTMAX, len(self))

    def max(self) -> "Value":
        return self._unary(Code.MAX, 1)

    def argmax(self) -> "Value":
        """The index of the first largest element."""
        return self._unary(Code.ARG_MAX, 1)

    def sum(self) -> "Value":
        return self @ np.ones(len(self))

    def clamp(self, low: ArrayLike, high: ArrayLike) -> "Value":
        """Each element held between the bounds, to within their rounding. NaN becomes `low`."""
        low, high = as_floats(low), as_floats(high)
        if not (np.isfinite(low).all() and np.isfinite(high).all() and (low <= high).all()):
            raise InputError(f"clamp needs finite bounds with low ≤ high, not {low} and {high}")
        above_low = (self - low if low.any() else self).relu()
        below_high = (-above_low + (high - low)).relu()
        return -below_high + high

    def _new(self, view: View) -> "Value":
        return Value(self._graph, view)

    def _unary(self, code: Code, length: int) -> "Value":
        return self._new(self._graph.apply(code, length, self._view))

    def _pairwise(self, code: Code, other: Operand) -> "Value":
        shape = _shape(other) or (1,)
        length = max(len(self), shape[0])
        if len(shape) > 1 or {len(self), shape[0]} - {1, length}:
            raise InputError(f"cannot {code.name} shapes ({len(self)},) and {shape}")
        sources = [view_of(operand, self._graph, length) for operand in (self, other)]
        return self._new(self._graph.apply(code, length, *sources))


def view_of(operand: Operand, graph: Graph, repeat: int = 1) -> View:
    """Where an operand's floats will be. A single float is repeated `repeat` times."""
    if not isinstance(operand, Value):
        numbers = as_floats(operand)
        return constant(np.repeat(numbers, repeat) if numbers.size == 1 else numbers)
    if operand._graph is not graph:
        raise InputError("this value belongs to another Builder")
    if len(operand) == 1 < repeat:
        return graph.multiply(operand._view, ones(repeat), 1, 1, repeat)
    return operand._view


def _shape(operand: Operand) -> tuple[int, ...]:
    return (len(operand),) if isinstance(operand, Value) else as_floats(operand).shape
