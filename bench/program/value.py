"""The vectors that a `Builder` hands out. Arithmetic on them records operations."""

import math
import operator
from collections.abc import Iterator, Sequence
from typing import NoReturn, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.errors import InputError
from bench.program.exact import Exact
from bench.program.format import Code
from bench.program.graph import Graph, Kind, View, as_floats, constant, ones

Operand: TypeAlias = "Value | ArrayLike"

_MAX_POWER = 1000
# Between these, a number's reciprocal is a float32 with all its digits.
_SMALLEST_DIVISOR, _LARGEST_DIVISOR = 2.0**-126, 2.0**126
_WHOLE_FROM = 2**23  # From here on, float32 has only whole numbers.
# Abramowitz and Stegun, formula 7.1.26, which is good to 1.5e-7.
_ERF_SCALE = 0.3275911
_ERF_SERIES = (1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592, 0.0)
# 2π in parts, as Cody and Waite do it. The first two have 8 bits, so that their products with up to
# 2**16 turns are exact.
_TURN = (201 / 2**5, 253 / 2**17, 2 * math.pi - 201 / 2**5 - 253 / 2**17)
_LARGEST_ANGLE = 400_000
_TERMS = range(8, -1, -1)  # Of the series for sin and cos.


class Value:
    """A vector of floats that a cell will compute at each update.

    docs/programs.md states how near to numpy's value each expression comes.
    """

    __hash__ = object.__hash__
    __array_ufunc__ = None  # Makes numpy leave `array + value` to __radd__.

    def __init__(self, graph: Graph, view: View) -> None:
        self._graph, self._view, self._exact = graph, view, Exact(graph)

    def __len__(self) -> int:
        return self._view.length

    def __iter__(self) -> Iterator["Value"]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return f"<Value of length {len(self)}>"

    def __getitem__(self, index: int | slice | Sequence[int] | NDArray[np.integer]) -> "Value":
        """A slice, the elements at a list of places, or one element as a vector of length 1."""
        if isinstance(index, slice):
            places = list(range(len(self))[index])
        else:
            listed = isinstance(index, list | range) or (
                isinstance(index, np.ndarray) and index.ndim
            )
            places = [self._place(i) for i in (index if listed else [index])]  # type: ignore[union-attr]
        if not places:
            raise InputError(f"this slice of a value of length {len(self)} is empty")
        runs = np.split(places, np.flatnonzero(np.diff(places) != 1) + 1)
        parts = [self._view.part(int(run[0]), len(run)) for run in runs]
        return self._new(parts[0] if len(parts) == 1 else self._graph.join(parts))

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

    def __truediv__(self, other: Operand) -> "Value":
        """Dividing by a constant multiplies by its reciprocal, which version 1 can do."""
        if not isinstance(other, Value):
            sizes = abs(as_floats(other))
            if ((sizes >= _SMALLEST_DIVISOR) & (sizes <= _LARGEST_DIVISOR)).all():
                _common_length("divide", self, other)
                return self * (1 / np.asarray(other, np.float64))
        elif len(other) == 1 < len(self):
            # Repeating turns −0 into +0, and the sign of an infinite quotient would go with it.
            sign = 2 * (1 / other).step() - 1
            return (self * sign)._pairwise(Code.DIV, other * sign)
        return self._pairwise(Code.DIV, other)

    def __rtruediv__(self, other: ArrayLike) -> "Value":
        mine, theirs = self._aligned("divide", other)
        return self._new(self._graph.apply(Code.DIV, mine.length, theirs, mine))

    def __pow__(self, exponent: float) -> "Value":
        """A whole power, by repeated squaring; or the power 0.5."""
        single = not isinstance(exponent, Value) and not as_floats(exponent).ndim
        if single and exponent == 0.5:
            return self.sqrt()
        if not single or not abs(exponent) <= _MAX_POWER or exponent != int(exponent):
            raise InputError(
                f"a power must be 0.5 or one whole number within ±{_MAX_POWER:,}, not {exponent!r}"
            )
        if exponent < 0:
            return 1 / self**-exponent
        if exponent < 2:
            return self if exponent else self._new(ones(len(self)))
        root = self ** (int(exponent) // 2)
        return root * root * self if exponent % 2 else root * root

    def __gt__(self, other: Operand) -> "Value":
        return self._new(self._exact.greater(*self._aligned("compare", other)))

    def __lt__(self, other: Operand) -> "Value":
        return self._new(self._exact.greater(*self._aligned("compare", other)[::-1]))

    def __ge__(self, other: Operand) -> "Value":
        return self._new(self._exact.at_least(*self._aligned("compare", other)))

    def __le__(self, other: Operand) -> "Value":
        return self._new(self._exact.at_least(*self._aligned("compare", other)[::-1]))

    def __eq__(self, other: Operand) -> "Value":  # type: ignore[override]
        return self._new(self._exact.equal(*self._aligned("compare", other)))

    def __ne__(self, other: Operand) -> "Value":  # type: ignore[override]
        return ~(self == other)

    def __and__(self, other: Operand) -> "Value":
        return self._new(self._exact.both(*self._masks("&", other)))

    def __or__(self, other: Operand) -> "Value":
        return self._new(self._exact.either(*self._masks("|", other)))

    __rand__ = __and__
    __ror__ = __or__

    def __invert__(self) -> "Value":
        return self._new(self._exact.invert(*self._masks("~")))

    def __bool__(self) -> NoReturn:
        raise InputError("a program cannot branch on a value; use Builder.where instead")

    def __array__(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("a Value has no numbers yet; use its methods, or Builder.concatenate")

    def relu(self) -> "Value":
        """Each element if it is above 0, else 0."""
        return self._unary(Code.RELU, len(self))

    def step(self) -> "Value":
        """1 for each element that is at least 0, else 0."""
        return self._unary(Code.STEP, len(self))

    def abs(self) -> "Value":
        return self._new(self._exact.absolute(self._view))

    __abs__ = abs

    def sqrt(self) -> "Value":
        return self._unary(Code.SQRT, len(self))

    def tanh(self) -> "Value":
        return self._unary(Code.TANH, len(self))

    def sigmoid(self) -> "Value":
        """1 / (1 + exp(−x)) of each element."""
        return self._unary(Code.SIGMOID, len(self))

    def exp(self) -> "Value":
        return self.sigmoid() / (-self).sigmoid()

    def erf(self) -> "Value":
        tail = polynomial(1 / (1 + _ERF_SCALE * abs(self)), *_ERF_SERIES) * (-self * self).exp()
        return (2 * self.step() - 1) * (1 - tail)

    def sin(self) -> "Value":
        """NaN beyond ±400,000, where float32 can no longer count the turns exactly."""
        x = self._within_a_turn()
        return x * polynomial(x * x, *((-1) ** n / math.factorial(2 * n + 1) for n in _TERMS))

    def cos(self) -> "Value":
        """NaN beyond ±400,000, as for `sin`."""
        x = self._within_a_turn()
        return polynomial(x * x, *((-1) ** n / math.factorial(2 * n) for n in _TERMS))

    def sign(self) -> "Value":
        return (self > 0) - (self < 0) + 0 * abs(self).minimum(1)  # The last keeps a NaN.

    def round(self) -> "Value":
        """The nearest whole number; of two, the even one."""
        size = abs(self)
        shift = (size < _WHOLE_FROM) * _WHOLE_FROM
        return (size + shift - shift) * (2 * self.step() - 1)

    def floor(self) -> "Value":
        nearest = self.round()
        return nearest - (nearest > self)

    def ceil(self) -> "Value":
        return -(-self).floor()

    def leaky_relu(self, slope: Operand = 0.01) -> "Value":
        return self.relu() - (-self).relu() * slope

    def elu(self, alpha: float = 1.0) -> "Value":
        return self.relu() + alpha * ((-(-self).relu()).exp() - 1)

    def gelu(self) -> "Value":
        return 0.5 * self * (1 + (self * math.sqrt(0.5)).erf())

    def softplus(self) -> "Value":
        """log(1 + exp(x)) of each element."""
        # log(1 + e) is 2 artanh(z) for z = e / (2 + e), and that series is short for e ≤ 1.
        e = (-abs(self)).exp()
        z = e / (2 + e)
        return self.relu() + z * polynomial(z * z, *(2 / n for n in range(13, 0, -2)))

    def minimum(self, other: Operand) -> "Value":
        """The smaller of each pair of elements."""
        return self._new(self._exact.extreme(*self._aligned("compare", other), largest=False))

    def maximum(self, other: Operand) -> "Value":
        """The larger of each pair of elements."""
        return self._new(self._exact.extreme(*self._aligned("compare", other), largest=True))

    def clamp(self, low: ArrayLike, high: ArrayLike) -> "Value":
        """Each element held between the bounds. NaN becomes `low`."""
        views = self._aligned("clamp", low, high)
        if not (as_floats(low) <= as_floats(high)).all():
            raise InputError(f"clamp needs bounds with low ≤ high, not {low!r} and {high!r}")
        return self._new(self._exact.clamp(*views))

    def softmax(self) -> "Value":
        return self._unary(Code.SOFTMAX, len(self))

    def max(self) -> "Value":
        return self._unary(Code.MAX, 1)

    def min(self) -> "Value":
        return -(-self).max()

    def argmax(self) -> "Value":
        """The index of the first largest element."""
        return self._unary(Code.ARG_MAX, 1)

    def sum(self) -> "Value":
        return self @ np.ones(len(self))

    def mean(self) -> "Value":
        return self.sum() / len(self)

    def norm(self) -> "Value":
        """The Euclidean length."""
        return (self @ self).sqrt()

    def _within_a_turn(self) -> "Value":
        """The same angles from −π to π."""
        turns, rest = (self / (2 * math.pi)).round(), self
        for part in _TURN:
            rest = rest - turns * part
        return rest + 0 * (_LARGEST_ANGLE - abs(self)).sqrt()

    def _new(self, view: View) -> "Value":
        return Value(self._graph, view)

    def _place(self, index: object) -> int:
        # numpy takes True and False as a mask, and not as 1 and 0.
        if isinstance(index, bool | np.bool_) or not isinstance(index, SupportsIndex):
            raise InputError(f"an index must be a whole number, not {index!r:.60}")
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"no element {index} in a value of length {len(self)}")
        return operator.index(index) % len(self)

    def _unary(self, code: Code, length: int) -> "Value":
        return self._new(self._graph.apply(code, length, self._view))

    def _pairwise(self, code: Code, other: Operand) -> "Value":
        sources = self._aligned(code.name, other)
        return self._new(self._graph.apply(code, sources[0].length, *sources))

    def _aligned(self, verb: str, *others: Operand) -> list[View]:
        """This value and the others, each as long as the longest."""
        length = _common_length(verb, self, *others)
        return [view_of(operand, self._graph, length) for operand in (self, *others)]

    def _masks(self, sign: str, *others: Operand) -> list[View]:
        views = self._aligned(sign, *others)
        if any(self._graph.kind(view) is not Kind.MASK for view in views):
            raise InputError(f"{sign} takes only comparisons, in brackets: (x > 0) & ~(y == 1)")
        return views


def polynomial(x: Value, first: float, *rest: float) -> Value:
    """The coefficients start with that of the highest power."""
    total = x * first + rest[0]
    for coefficient in rest[1:]:
        total = total * x + coefficient
    return total


def where(graph: Graph, condition: Operand, x: Operand, y: Operand) -> Value:
    """The element of `x` where the condition is not 0, and else that of `y`."""
    length = _common_length("choose between", condition, x, y)
    mask = Value(graph, view_of(condition, graph))
    if graph.kind(mask._view) is not Kind.MASK:
        mask = mask != 0
    views = [view_of(operand, graph, length) for operand in (mask, x, y)]
    return Value(graph, Exact(graph).where(*views))


def view_of(operand: Operand, graph: Graph, repeat: int = 1) -> View:
    """Where an operand's floats will be. A single float is repeated `repeat` times."""
    if not isinstance(operand, Value):
        numbers = as_floats(operand)
        return constant(np.repeat(numbers, repeat) if numbers.size == 1 else numbers)
    if operand._graph is not graph:
        raise InputError("this value belongs to another Builder")
    if len(operand) == 1 < repeat:
        return graph.repeat(operand._view, repeat)
    return operand._view


def _common_length(verb: str, *operands: Operand) -> int:
    shapes = [_shape(operand) or (1,) for operand in operands]
    longest = max(shapes)
    if len(longest) > 1 or set(shapes) - {(1,), longest}:
        raise InputError(f"cannot {verb} shapes {' and '.join(map(str, shapes))}")
    return longest[0]


def _shape(operand: Operand) -> tuple[int, ...]:
    return (len(operand),) if isinstance(operand, Value) else as_floats(operand).shape
