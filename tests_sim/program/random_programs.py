"""Seeded valid programs, awkward inputs, and damaged files, for holding engines against each other.

The programs are raw: their tensors overlap, and operations write wherever the format lets them.
"""

import struct
import zlib

import numpy as np

from bench.program import Code, Operation, Output, Program, Tensor
from bench.program import format as fmt
from bench.program.writer import write

# ±0, subnormals, the smallest and largest normals, ±infinity, quiet and signalling NaNs, ±1.
SPECIAL = np.array(
    [
        *(0x00000000, 0x80000000, 0x00000001, 0x807FFFFF, 0x00400000, 0x00800000, 0x7F7FFFFF),
        *(0xFF7FFFFF, 0x7F800000, 0xFF800000, 0x7FC00000, 0xFFA00001, 0x3F800000, 0xBF800000),
    ],
    np.uint32,
).view(np.float32)
VERSION_1_CODES = {code for code in Code if code < 0x10}
_TEXTS = ["a", "é", "四", "🙂", "\u0085", "x" * 31, "\ud7ff\ue000", "\U0010ffff", "[b]<i>"]
_EDGE_BYTES = [0, 1, 2, 9, 0x1F, 0x7F, 0x80, 0x90, 0xA0, 0xC0, 0xC2, 0xE0, 0xED, 0xF0, 0xF4, 0xFF]


def nasty_floats(rng, shape):
    """float32 of one flavour, chosen at random, so that NaN does not swamp every case."""
    flavour = rng.integers(7)
    if flavour == 0:  # Ties and zeros of both signs.
        return rng.choice(np.array([-1, -0.0, 0, 1, 2], np.float32), shape)
    if flavour == 1:
        return rng.integers(0, 1 << 32, shape, dtype=np.uint32).view(np.float32)
    scale = {2: 1e-39, 3: 1e-20, 4: 40}.get(flavour, 1)
    numbers = (scale * rng.normal(size=shape)).astype(np.float32)
    return np.where(rng.random(shape) < rng.choice([0, 0.03]), rng.choice(SPECIAL, shape), numbers)


def nasty_inputs(rng, program, count):
    """(count, 5, c) inputs for `program`."""
    return np.stack([nasty_floats(rng, (5, program.state_size)) for _ in range(count)])


def random_program(seed):
    """A valid program of up to 17 operations."""
    rng = np.random.default_rng(seed)
    c = int(rng.choice([1, 2, 5, 16, 64]))
    scratch_size = int(rng.choice([0, 10, 60]))
    draft = _Draft(rng, c, fmt.scratch_offset(c) + scratch_size, nasty_floats(rng, 128))
    for code in rng.choice(list(Code), rng.integers(1, 14)):
        draft.add(Code(code))
    if draft.written and rng.random() < 0.7:
        draft.fold_into_state()
    outputs = {
        f"out{i}": Output(draft.tensor_for(span), span.length)
        for i, span in enumerate(draft.written[-2:])
    }
    contents = fmt.Contents(
        name=_TEXTS[rng.integers(len(_TEXTS))],
        period_ms=int(rng.choice([1, 20, 60_000])),
        initial=nasty_floats(rng, c).tobytes(),
        scratch_size=scratch_size,
        table=tuple(draft.table),
        operations=tuple(draft.operations),
        outputs=outputs,
        labels=tuple(_TEXTS[i] for i in rng.integers(len(_TEXTS), size=rng.integers(3))),
        constants=draft.constants.tobytes(),
    )
    return Program.from_bytes(write(contents))


def sealed(data):
    """The bytes with their size and CRC made right, so that the later checks are reached."""
    body = bytearray(data[:-4])
    body[8:12] = struct.pack("<I", len(data))
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def mutated(rng, program):
    """The program's file with a little damage, which may or may not leave it valid."""
    data = bytearray(program.data)
    kind = rng.random()
    if kind < 0.05:
        return bytes(data[: rng.integers(len(data))])
    tables = 64 + 4 * program.state_size
    constants = len(data) - 4 - 4 * len(program.constants)
    for _ in range(rng.integers(1, 3)):
        at = rng.integers(64) if rng.random() < 0.2 else rng.integers(tables - 1, constants)
        nearby = (data[at] + rng.integers(-3, 4)) % 256
        data[at] = rng.choice([nearby, nearby, rng.choice(_EDGE_BYTES), rng.integers(256)])
    return bytes(data) if kind < 0.1 else sealed(data)


class _Draft:
    def __init__(self, rng, state_size, arena_size, constants):
        self.rng, self.c, self.arena_size, self.constants = rng, state_size, arena_size, constants
        self.table, self.operations, self.written = [], [], []

    def add(self, code):
        signature = fmt.SIGNATURES[code]
        largest = 5 if code is Code.MAT_MUL else 24
        sizes = {size: int(self.rng.integers(1, largest + 1)) for size in sorted(signature.sizes)}
        if code is Code.MAT_MUL and self.rng.random() < 0.4:
            sizes = {"m": 1, "k": int(self.rng.integers(8, 30)), "n": int(self.rng.integers(1, 4))}
        if signature.takes_value:
            sizes["value_bits"] = int(nasty_floats(self.rng, 1).view(np.uint32)[0])
        lengths = [length for _, length in Operation(code, **sizes).operands()]
        spans = [self._anywhere(length) for length in lengths[:1]]
        spans += [self._source(length, spans[0], signature.overlap) for length in lengths[1:]]
        self.operations.append(Operation(code, *map(self.tensor_for, spans), **sizes))
        self.written += spans[:1]

    def fold_into_state(self):
        """Copy the latest results to the state, where a cell's report shows all their bits."""
        at = 0
        for span in self.written[::-1][:4]:
            target = Tensor(True, at, min(span.length, self.c - at))
            source = Tensor(True, span.offset, target.length)
            if target.length and not target.overlaps(source):
                d, a = self.tensor_for(target), self.tensor_for(source)
                one = self._one(target)
                self.operations.append(Operation(Code.MUL, d, a, one, n=target.length))
                at = target.end

    def tensor_for(self, span):
        """A tensor that starts where the span does, and may be longer."""
        if span.writable and span.offset in (0, 5 * self.c):
            built_in = 0 if span.offset == 0 else 255
            if span.length <= (75 if built_in else 5 * self.c):
                return built_in
        room = (self.arena_size if span.writable else len(self.constants)) - span.end
        extra = min(room, int(self.rng.choice([0, 0, 3])))
        self.table.append(Tensor(span.writable, span.offset, span.length + extra))
        return len(self.table)

    def _one(self, span):
        self.constants = np.concatenate([self.constants, np.ones(span.length, np.float32)])
        return self.tensor_for(Tensor(False, len(self.constants) - span.length, span.length))

    def _anywhere(self, length):
        last = self.arena_size - length
        offset = self.rng.choice([0, 5 * self.c, last, self.rng.integers(last + 1)])
        return Tensor(True, int(offset), length)

    def _source(self, length, result, rule):
        while True:
            kind = self.rng.random()
            if kind < 0.25:
                return Tensor(False, int(self.rng.integers(129 - length)), length)
            if kind < 0.6 or not self.written:
                offset = int(self.rng.integers(max(1, 5 * self.c - length)))
            else:
                offset = [*self.written, result][self.rng.integers(len(self.written) + 1)].offset
            span = Tensor(True, min(offset, self.arena_size - length), length)
            same = span == result and rule is fmt.Overlap.SAME_OR_APART
            if same or rule is fmt.Overlap.FREE or not span.overlaps(result):
                return span
