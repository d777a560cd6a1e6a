"""What a `Builder` records: steps between buffers that have no address yet.

Each float of a buffer is written once, so values never change and slices are free.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.errors import InputError
from bench.program.format import Code


class Home(Enum):
    INPUTS = auto()
    LEDS = auto()
    SENSES = auto()
    SCRATCH = auto()
    CONSTANTS = auto()


class Kind(IntEnum):
    """What is certain about a buffer's floats. Each kind promises more than the one before."""

    ANY = 0
    FINITE = 1
    MASK = 2  # Only 0 and 1.


_RESULT_KINDS = {Code.STEP: Kind.MASK, Code.FILL_RAND: Kind.FINITE, Code.ARG_MAX: Kind.FINITE}


@dataclass(frozen=True, eq=False)
class Buffer:
    home: Home
    length: int
    data: bytes = b""


@dataclass(frozen=True)
class View:
    """A run of floats in a buffer."""

    buffer: Buffer
    start: int
    length: int

    @classmethod
    def whole(cls, home: Home, length: int, data: bytes = b"") -> "View":
        return cls(Buffer(home, length, data), 0, length)

    def part(self, start: int, length: int) -> "View":
        return View(self.buffer, self.start + start, length)


@dataclass(frozen=True)
class Step:
    """An operation on views: the result first, then the sources."""

    code: Code
    views: tuple[View, ...] = ()
    m: int = 0
    k: int = 0
    n: int = 0
    value_bits: int = 0
    is_copy: bool = False
    is_share: bool = False
    """No operation: the result is the source in this cell and its four neighbours."""


@dataclass
class Graph:
    """The steps so far, in the order in which they will run."""

    steps: list[Step] = field(default_factory=list)
    kinds: dict[Buffer, Kind] = field(default_factory=dict)
    dice: set[Buffer] = field(default_factory=set)
    """The random numbers that the rule has asked for."""

    def kind(self, view: View) -> Kind:
        if view.buffer.home is not Home.CONSTANTS:
            return self.kinds.get(view.buffer, Kind.ANY)
        numbers = numbers_of(view)
        if ((numbers == 0) | (numbers == 1)).all():
            return Kind.MASK
        return Kind.FINITE if np.isfinite(numbers).all() else Kind.ANY

    def mark(self, view: View, kind: Kind) -> View:
        """Note what is certain about a whole buffer."""
        self.kinds[view.buffer] = kind
        return view

    def apply(self, code: Code, length: int, *sources: View, value_bits: int = 0) -> View:
        """Record an operation that has only the size n. Its result has `length` floats."""
        result = View.whole(Home.SCRATCH, length)
        n = sources[0].length if sources else length
        self.steps.append(Step(code, (result, *sources), n=n, value_bits=value_bits))
        return self.mark(result, _RESULT_KINDS.get(code, Kind.ANY))

    def multiply(self, left: View, right: View, m: int, k: int, n: int) -> View:
        result = View.whole(Home.SCRATCH, m * n)
        self.steps.append(Step(Code.MAT_MUL, (result, left, right), m, k, n))
        return result

    def copy(self, source: View, target: View) -> View:
        """The engine has no copy, but a product with 1 keeps every value, −0 included."""
        views = (target, source, ones(source.length))
        self.steps.append(Step(Code.MUL, views, n=source.length, is_copy=True))
        return target

    def join(self, parts: list[View]) -> View:
        joined = View.whole(Home.SCRATCH, sum(part.length for part in parts))
        start = 0
        for part in parts:
            self.copy(part, joined.part(start, part.length))
            start += part.length
        return self.mark(joined, min(map(self.kind, parts)))

    def repeat(self, single: View, length: int) -> View:
        return self.mark(self.multiply(single, ones(length), 1, 1, length), self.kind(single))


def needed(steps: list[Step], results: Iterable[View]) -> list[Step]:
    """Without the steps that lead neither to these results, nor to the state or the LEDs."""
    wanted = {view.buffer for view in results}
    kept = []
    for step in reversed(steps):
        result = None if step.code is Code.NOP else step.views[0].buffer
        if result is None or result.home is not Home.SCRATCH or result in wanted:
            wanted.update(view.buffer for view in step.views)
            kept.append(step)
    return kept[::-1]


def as_floats(numbers: ArrayLike) -> NDArray[np.float32]:
    """Numbers from the user as float32, in their own shape."""
    try:
        array = np.asarray(numbers)
    except (TypeError, ValueError) as error:
        raise InputError(f"expected a number or an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"expected a number or an array of numbers, not {numbers!r:.60}")
    with np.errstate(all="ignore"):
        floats = array.astype("<f4")
    if (overflows := np.isinf(floats) & np.isfinite(array)).any():
        raise InputError(f"{array[overflows][0]:g} is beyond float32, which ends at ±3.4e38")
    return floats


def constant(numbers: ArrayLike) -> View:
    """A read-only tensor, row by row."""
    array = as_floats(numbers)
    if not array.size:
        raise InputError("an empty array cannot be part of a program")
    return View.whole(Home.CONSTANTS, array.size, array.tobytes())


def numbers_of(view: View) -> NDArray[np.float32]:
    """The floats of a constant."""
    return np.frombuffer(view.buffer.data, "<f4", view.length, 4 * view.start)


def ones(length: int) -> View:
    return constant(np.ones(length))
