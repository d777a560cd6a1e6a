"""The recipes of docs/program-format.md: exp, tanh, sigmoid, random numbers and LED bytes."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.reference.matmul import Floats

Words = NDArray[np.uint32]


def _from_bits(*bits: int) -> Floats:
    return np.array(bits, np.uint32).view(np.float32)


_LOG2E, _ROUNDER, _LN2_HIGH, _LN2_LOW = _from_bits(0x3FB8AA3B, 0x4B400000, 0x3F318000, 0xB95E8083)
_ONE = 0x3F800000
_TAYLOR = _from_bits(
    0x39500D01, 0x3AB60B61, 0x3C088889, 0x3D2AAAAB, 0x3E2AAAAB, 0x3F000000, _ONE, _ONE
)
_TANH_SERIES = _from_bits(0x3CB327A4, 0xBD5D0DD1, 0x3E088889, 0xBEAAAAAB, _ONE)
# As arrays, which numpy need not convert at each use.
_GOLDEN, _MIX_FIRST, _MIX_SECOND, _13, _16 = (
    np.array(word, np.uint32) for word in (0x9E3779B9, 0x85EBCA6B, 0xC2B2AE35, 13, 16)
)


def exp(x: Floats) -> Floats:
    """e to the x, for x ≤ 0. A NaN passes through the polynomial, whatever its scale becomes."""
    q = (x * _LOG2E + _ROUNDER) - _ROUNDER
    r = (x - q * _LN2_HIGH) - q * _LN2_LOW
    p: Floats = np.full_like(r, _TAYLOR[0])
    for coefficient in _TAYLOR[1:]:
        p *= r
        p += coefficient
    p *= ((q.astype(np.int32) + 127) << 23).view(np.float32)
    p[x < -87] = 0
    return p


def tanh(x: Floats) -> Floats:
    square = x * x
    series = np.full_like(x, _TANH_SERIES[0])
    for coefficient in _TANH_SERIES[1:]:
        series *= square
        series += coefficient
    e = exp(abs(x) * np.float32(-2))
    return np.where(abs(x) < 0.25, x * series, np.copysign((1 - e) / (1 + e), x))


def sigmoid(x: Floats) -> Floats:
    e = exp(-abs(x))
    shares: Floats = np.where(x < 0, e, np.float32(1))
    shares /= 1 + e
    return shares


def random_keys(seed: ArrayLike, cell_id: ArrayLike, update: ArrayLike, count: int) -> Words:
    """The key of each of `count` updates. Each argument is one number or `count` of them."""
    chip = np.asarray(cell_id, np.uint64)
    key = np.full(count, _GOLDEN)
    key += _low_words(seed)
    for word in (chip, chip >> np.uint64(32), update):
        key = _mix(key) ^ _low_words(word)
    return _mix(key)


def random_floats(keys: Words, position: int, length: int) -> Floats:
    """(length, len(keys)) uniform numbers in [0, 1), from `position` on."""
    counters = np.arange(position + 1, position + 1 + length, dtype=np.uint32) * _GOLDEN
    return (_mix(counters[:, None] + keys) >> 8).astype(np.float32) * np.float32(2**-24)


def led_bytes(levels: Floats) -> NDArray[np.uint8]:
    """Levels from 0 to 1 as bytes."""
    scaled = levels.clip(0, 1)
    scaled[np.isnan(scaled)] = 0
    scaled *= np.float32(255)
    scaled += np.float32(0.5)
    return scaled.astype(np.uint8)


def _low_words(numbers: ArrayLike) -> Words:
    return np.asarray(numbers, np.uint64).astype(np.uint32)


def _mix(h: Words) -> Words:
    h = h ^ (h >> _16)
    h *= _MIX_FIRST
    h ^= h >> _13
    h *= _MIX_SECOND
    h ^= h >> _16
    return h
