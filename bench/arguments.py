"""Checks of the public API's arguments. An error names the argument and says what it takes."""

import math
import operator
import os
import reprlib
from collections.abc import Iterable
from typing import Any, TypeVar

from bench.errors import InputError
from bench.files import PathLike
from bench.text import printable

T = TypeVar("T")


def wrong(name: str, takes: str, value: object) -> InputError:
    return InputError(f"`{name}` takes {takes}, not {printable(reprlib.repr(value))}")


def of_type(value: T, name: str, kinds: Any, takes: str) -> T:
    """`kinds` is anything that `isinstance` accepts."""
    if not isinstance(value, kinds):
        raise wrong(name, takes, value)
    return value


def whole(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> int:
    try:
        if low <= (number := operator.index(value)) <= high:
            return number
    except TypeError:
        pass
    raise wrong(name, f"a whole number{_bounds(low, high)}", value)


def u32(value: Any, name: str) -> int:
    return whole(value, name, 0, 2**32 - 1)


def real(
    value: Any, name: str, low: float = -math.inf, high: float = math.inf, what: str = "a number"
) -> float:
    try:
        # Unlike `float`, `isfinite` does not take text.
        if math.isfinite(value) and low <= value <= high:
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise wrong(name, what + _bounds(low, high), value)


def seconds(value: Any, name: str = "seconds", high: float = math.inf) -> float:
    return real(value, name, 0, high, "a number of seconds")


def path(value: PathLike, name: str = "path") -> PathLike:
    return of_type(value, name, str | os.PathLike, "the path of a file")


def several(values: Iterable[T], name: str, kinds: Any, takes: str) -> list[T]:
    try:
        iterator = iter(values)
    except TypeError:
        raise wrong(name, takes, values) from None
    listed = list(iterator)
    if not all(isinstance(value, kinds) for value in listed):
        raise wrong(name, takes, values if isinstance(values, str) else listed)
    return listed


def _bounds(low: float, high: float) -> str:
    if high < math.inf:
        return f" from {low} to {high}"
    return f", {low} or more" if low > -math.inf else ""
