"""The limits, records and operations of docs/program-format.md."""

import math
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum, IntFlag, auto

MAGIC = b"\x89NCA"
VERSION = 2  # The newest. A file gets the oldest version that can hold it.

MAX_BYTES = 128 * 1024
MAX_STATE_SIZE = 64
MAX_PERIOD_MS = 60_000
MAX_SCRATCH = 4096
MAX_TENSORS = 254
MAX_OPERATIONS = 1024
MAX_OUTPUTS = 8
MAX_LABELS = 256
MAX_CONSTANTS = 32_768
MAX_WORK = 262_144

INPUT_TENSOR = 0
LED_TENSOR = 255
LED_FLOATS = 75
TEXT_BYTES = 32

HEADER = struct.Struct("<4sHHIHHHHHHII32s")
TENSOR = struct.Struct("<BBHI")
OPERATION = struct.Struct("<BBBBHHHHI")
OUTPUT = struct.Struct("<32sBBH")
LABEL = struct.Struct("32s")
CRC = struct.Struct("<I")


class Code(IntEnum):
    """The paper's 11 operations, under its numbers, and from 0x10 on those of version 2."""

    NOP = 0x00
    ADD = 0x01
    MAT_MUL = 0x02
    RELU = 0x03
    FILL = 0x04
    MAX = 0x05
    SOFTMAX = 0x06
    STEP = 0x07
    MUL = 0x08
    FILL_RAND = 0x0B
    ARG_MAX = 0x0C
    DIV = 0x10
    SQRT = 0x11
    TANH = 0x12
    SIGMOID = 0x13


class Sense(IntFlag):
    """What a program of version 2 may read besides states, as the header's bits."""

    BUTTONS = 1
    ACCELERATION = 2
    PRESENT = 4
    FACING = 8


# Where each lies in the senses, which are the first floats of the scratch.
SENSE_PLACES = {
    Sense.BUTTONS: slice(0, 8),
    Sense.ACCELERATION: slice(8, 11),
    Sense.PRESENT: slice(11, 15),
    Sense.FACING: slice(15, 19),
}
SENSE_FLOATS = 19
NO_SENSES = Sense(0)


class Overlap(Enum):
    """How an operation's destination may lie against each of its sources."""

    APART = auto()
    SAME_OR_APART = auto()
    FREE = auto()


@dataclass(frozen=True)
class Signature:
    """A row of the table of operations. A span is spelled as its factors: "mk" is m × k."""

    spans: Mapping[str, str]
    overlap: Overlap = Overlap.SAME_OR_APART
    work_per_element: int = 1
    takes_value: bool = False
    version: int = 1

    @property
    def sizes(self) -> frozenset[str]:
        """Which of m, k and n the operation uses."""
        return frozenset("".join(self.spans.values()))


SIGNATURES = {
    Code.NOP: Signature({}, work_per_element=0),
    Code.ADD: Signature({"d": "n", "a": "n", "b": "n"}),
    Code.MAT_MUL: Signature({"d": "mn", "a": "mk", "b": "kn"}, Overlap.APART),
    Code.RELU: Signature({"d": "n", "a": "n"}),
    Code.FILL: Signature({"d": "n"}, takes_value=True),
    Code.MAX: Signature({"d": "", "a": "n"}, Overlap.FREE),
    Code.SOFTMAX: Signature({"d": "n", "a": "n"}, work_per_element=16),
    Code.STEP: Signature({"d": "n", "a": "n"}),
    Code.MUL: Signature({"d": "n", "a": "n", "b": "n"}),
    Code.FILL_RAND: Signature({"d": "n"}),
    Code.ARG_MAX: Signature({"d": "", "a": "n"}, Overlap.FREE),
    Code.DIV: Signature({"d": "n", "a": "n", "b": "n"}, work_per_element=4, version=2),
    Code.SQRT: Signature({"d": "n", "a": "n"}, work_per_element=4, version=2),
    Code.TANH: Signature({"d": "n", "a": "n"}, work_per_element=16, version=2),
    Code.SIGMOID: Signature({"d": "n", "a": "n"}, work_per_element=16, version=2),
}


@dataclass(frozen=True)
class Tensor:
    """A run of floats: in the arena if it is writable, else in the constants."""

    writable: bool
    offset: int
    length: int

    @property
    def end(self) -> int:
        return self.offset + self.length

    def overlaps(self, other: "Tensor") -> bool:
        return (
            self.writable == other.writable and self.offset < other.end and other.offset < self.end
        )


@dataclass(frozen=True)
class Operation:
    """An operation descriptor. `d`, `a` and `b` are tensor IDs; what is unused is 0."""

    code: Code
    d: int = 0
    a: int = 0
    b: int = 0
    m: int = 0
    k: int = 0
    n: int = 0
    value_bits: int = 0

    @property
    def value(self) -> float:
        return float(struct.unpack("<f", self.value_bits.to_bytes(4, "little"))[0])

    @property
    def work(self) -> int:
        signature = SIGNATURES[self.code]
        return signature.work_per_element * self._product("".join(signature.sizes))

    def operands(self) -> list[tuple[int, int]]:
        """The tensor ID and the span's length for `d`, then for each source."""
        spans = SIGNATURES[self.code].spans
        return [(getattr(self, role), self._product(sizes)) for role, sizes in spans.items()]

    def spans(self, tensors: Mapping[int, Tensor]) -> list[Tensor]:
        """The floats that it writes, then those that it reads from each source."""
        return [Tensor(tensors[i].writable, tensors[i].offset, n) for i, n in self.operands()]

    def _product(self, sizes: str) -> int:
        return math.prod(getattr(self, size) for size in sizes)


@dataclass(frozen=True)
class Output:
    """The first floats of a tensor, for the host to show."""

    tensor: int
    length: int

    def span(self, tensors: Mapping[int, Tensor]) -> Tensor:
        return replace(tensors[self.tensor], length=self.length)


@dataclass(frozen=True)
class Contents:
    """What a file says. `initial` and `constants` are float32 as stored, to keep every bit."""

    name: str
    period_ms: int
    initial: bytes
    scratch_size: int = 0
    table: tuple[Tensor, ...] = ()
    operations: tuple[Operation, ...] = ()
    outputs: Mapping[str, Output] = field(default_factory=dict)
    labels: tuple[str, ...] = ()
    constants: bytes = b""
    sense_mask: Sense = NO_SENSES
    version: int = 1  # The writer raises it if the rest needs that.


def beyond_version_1(operations: Iterable[Operation], sense_mask: Sense) -> tuple[str, ...]:
    """The names of the operations and senses that version 1 lacks."""
    codes = sorted({op.code for op in operations if SIGNATURES[op.code].version > 1})
    return (*(code.name for code in codes), *(str(sense.name).lower() for sense in sense_mask))


def scratch_offset(state_size: int) -> int:
    """Where the scratch starts in the arena, after tensors 0 and 255."""
    return 5 * state_size + LED_FLOATS


def tensors_by_id(state_size: int, table: tuple[Tensor, ...]) -> dict[int, Tensor]:
    """The tensors of a table, between the two that every program has."""
    return {
        INPUT_TENSOR: Tensor(True, 0, 5 * state_size),
        **dict(enumerate(table, 1)),
        LED_TENSOR: Tensor(True, 5 * state_size, LED_FLOATS),
    }
