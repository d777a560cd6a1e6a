"""docs/program-format.md once more: one number at a time, straight from the file's bytes.

It uses nothing of `bench`. Each operation is done in float64 and then rounded, which for + − × / √
gives exactly the float32 result, because float64 has more than twice the digits.
"""

import ctypes
import math
import struct

MASK = 0xFFFFFFFF


def f32(x):
    return ctypes.c_float(x).value


def from_bits(bits):
    return struct.unpack("<f", struct.pack("<I", bits))[0]


def exp(x):
    if math.isnan(x):
        return x
    if x < -87:
        return 0.0
    q = round(f32(x * from_bits(0x3FB8AA3B)))
    r = f32(f32(x - f32(q * from_bits(0x3F318000))) - f32(q * from_bits(0xB95E8083)))
    p = f32(1 / 5040)
    for power in range(6, -1, -1):
        p = f32(f32(p * r) + f32(1 / math.factorial(power)))
    return f32(math.ldexp(p, q))


def divide(x, y):
    if y == 0:
        return x * math.copysign(math.inf, y)
    return f32(x / y)


def tanh(x):
    if abs(x) < 0.25:
        p = f32(62 / 2835)
        for coefficient in (-17 / 315, 2 / 15, -1 / 3, 1):
            p = f32(f32(p * f32(x * x)) + f32(coefficient))
        return f32(x * p)
    e = exp(f32(-2 * abs(x)))
    return math.copysign(f32(f32(1 - e) / f32(1 + e)), x)


def sigmoid(x):
    e = exp(-abs(x))
    return f32((e if x < 0 else 1) / f32(1 + e))


def mix(h):
    h = (h ^ h >> 16) * 0x85EBCA6B & MASK
    h = (h ^ h >> 13) * 0xC2B2AE35 & MASK
    return h ^ h >> 16


def random(seed, chip_id, update, position):
    key = mix(seed + 0x9E3779B9 & MASK)
    for word in (chip_id & MASK, chip_id >> 32, update):
        key = mix(key ^ word)
    return (mix(key + (position + 1) * 0x9E3779B9 & MASK) >> 8) / 2**24


def top(a):
    nans = [i for i, x in enumerate(a) if math.isnan(x)]
    return nans[0] if nans else a.index(max(a))


def ordered_sum(terms):
    total = 0.0
    for term in terms:
        total = f32(total + term)
    return total


def softmax(a):
    largest = a[top(a)]
    powers = [exp(f32(x - largest)) for x in a]
    total = ordered_sum(powers)
    return [f32(power / total) for power in powers]


def led_byte(v):
    return 255 if v >= 1 else int(f32(f32(v * 255) + 0.5)) if v > 0 else 0


def update(data, inputs, seed, chip_id, number):
    """The next state, the LED bytes, and what each operation wrote."""
    c, _, _, scratch, tensors, operations, _, _, count = struct.unpack_from("<HI6HI", data, 6)
    constants = struct.unpack_from(f"<{count}f", data, len(data) - 4 - 4 * count)
    arena = [*inputs, *[0.0] * (75 + scratch)]
    starts = {0: (arena, 0), 255: (arena, 5 * c)}
    for index in range(tensors):
        kind, _, _, offset = struct.unpack_from("<BBHI", data, 64 + 4 * c + 8 * index)
        starts[index + 1] = (arena if kind else constants, offset)

    def read(tensor, length):
        memory, offset = starts[tensor]
        return list(memory[offset : offset + length])

    written, position = [], 0
    for index in range(operations):
        at = 64 + 4 * c + 8 * tensors + 16 * index
        code, d, a, b, m, k, n, _, value = struct.unpack_from("<4B4Hf", data, at)
        if code == 0x02:
            x, y = read(a, m * k), read(b, k * n)
            result = [
                ordered_sum(f32(x[i * k + p] * y[p * n + j]) for p in range(k))
                for i in range(m)
                for j in range(n)
            ]
        elif code == 0x0B:
            result = [random(seed, chip_id, number, position + i) for i in range(n)]
            position += n
        else:
            result = _simple(code, read(a, n), read(b, n), n, value)
        arena[starts[d][1] : starts[d][1] + len(result)] = result
        written.append(result)
    return arena[:c], [led_byte(v) for v in arena[5 * c : 5 * c + 75]], written


def _simple(code, a, b, n, value):
    return {
        0x00: lambda: [],
        0x01: lambda: [f32(x + y) for x, y in zip(a, b, strict=True)],
        0x03: lambda: [x if x > 0 else 0.0 for x in a],
        0x04: lambda: [value] * n,
        0x05: lambda: [a[top(a)]],
        0x06: lambda: softmax(a),
        0x07: lambda: [1.0 if x >= 0 else 0.0 for x in a],
        0x08: lambda: [f32(x * y) for x, y in zip(a, b, strict=True)],
        0x0C: lambda: [float(top(a))],
        0x10: lambda: [divide(x, y) for x, y in zip(a, b, strict=True)],
        0x11: lambda: [f32(math.sqrt(x)) if x >= 0 else math.nan for x in a],
        0x12: lambda: [tanh(x) for x in a],
        0x13: lambda: [sigmoid(x) for x in a],
    }[code]()
