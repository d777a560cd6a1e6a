"""What a cell tells the host. See docs/debug-protocol.md.

Each parser takes a whole message as the deframer returns it. Reports are many, so they are also
read in bulk, as rows of `report_dtype`.
"""

import enum
import functools
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.errors import CellError
from bench.layout import PORTS, Port
from bench.protocol.commands import ONE_G, Controls
from bench.protocol.extras import (
    Ability,
    Crash,
    Route,
    SensorState,
    acceleration_of,
    crash_of,
    route_of,
    sensor_of,
)
from bench.protocol.framing import CRC_BYTES, HEADER

VERSION = 1
MAX_STATE_SIZE = 64
LED_BYTES = 75
AGE_UNIT_MS = 2
PEER_PRESENT = 0x80

STATUS, REPORT, REPLY, TAP = range(0x81, 0x85)

Floats = NDArray[np.float32]
Reports = NDArray[np.void]


class ProtocolError(CellError):
    """A message has a right CRC but is not what the protocol describes."""


class VersionError(ProtocolError):
    """A cell speaks another version of the protocol."""


class ResetCause(enum.IntEnum):
    POWER_ON = 0
    REQUESTED = 1
    WATCHDOG = 2
    OTHER = 3


class Result(enum.IntEnum):
    DONE = 0
    UNKNOWN_COMMAND = 1
    BAD_ARGUMENT = 2
    NO_PROGRAM = 3
    REFUSED = 4
    OUT_OF_ORDER = 5
    FLASH_FAILED = 6
    LATCH_TIMED_OUT = 7
    NO_MEMORY = 8
    DENIED = 9
    IMAGE_REFUSED = 10


class Direction(enum.IntEnum):
    RECEIVED = 0
    SENT = 1


class ReportFlag(enum.IntEnum):
    LOCKSTEP = 1
    OFF_SCHEDULE = 2
    FROM_INITIAL = 4
    RECOMPUTED = 0x80
    """Never sent: the host made this report from a relayed cell's journal."""


def format_id(chip_id: int) -> str:
    return f"{chip_id:016X}"


@dataclass(frozen=True, slots=True)
class Peer:
    """What one port last heard. `cell_id` is None where there is no neighbour."""

    cell_id: str | None
    port: Port
    program_id: int
    epoch: int
    update: int
    age_ms: int
    good: int
    bad: int
    missed: int


_PEER = struct.Struct("<QIIIBBHHH")
# The fields of four peers that stay the same while the links are well.
_STEADY_PEERS = int.from_bytes(_PEER.pack(2**64 - 1, 2**32 - 1, 0, 0, 255, 0, 0, 65535, 65535) * 4)
GOOD_FRAMES = struct.Struct("<" + "22xH4x" * 4)
"""Of `packed_peers`, each port's count of good frames alone."""


@functools.lru_cache(maxsize=8192)
def _peers(data: bytes) -> tuple[Peer, ...]:
    return tuple(
        Peer(
            format_id(chip) if port & PEER_PRESENT else None,
            PORTS[port & 3],
            program,
            epoch,
            update,
            age * AGE_UNIT_MS,
            *counters,
        )
        for chip, program, epoch, update, port, age, *counters in _PEER.iter_unpack(data)
    )


_controls = functools.lru_cache(maxsize=64)(Controls.unpack)

_STATUS = struct.Struct("<5xBBBQIQ7I12s112s")
_STATE_AT = _STATUS.size + 2  # After the state's size.


class Status(NamedTuple):
    reset: int
    flags: int
    buttons: int
    chip_id: int
    boot: int
    time_us: int
    total: int
    program_id: int
    stored_id: int
    epoch: int
    update: int
    seed: int
    dropped: int
    packed_controls: bytes
    packed_peers: bytes
    packed_state: bytes
    extras: bytes = b""

    @classmethod
    def parse(cls, message: bytes) -> "Status":
        length = len(message) - CRC_BYTES
        if length > HEADER.size and message[HEADER.size] != VERSION:
            raise VersionError(
                f"speaks debug protocol {message[HEADER.size]}, and this cellbench speaks "
                f"{VERSION}; upgrade the older of the two"
            )
        if length < _STATE_AT:
            raise ProtocolError("a status is too short")
        size = message[_STATUS.size] | message[_STATUS.size + 1] << 8
        end = _STATE_AT + 4 * size
        if size > MAX_STATE_SIZE or length < end:
            raise ProtocolError("a status does not hold its state")
        rest = message[_STATE_AT:end], message[end:length]
        return cls._make(_STATUS.unpack_from(message) + rest)

    @property
    def paused(self) -> bool:
        return bool(self.flags & 1)

    @property
    def program_damaged(self) -> bool:
        return bool(self.flags & 2)

    @property
    def safe_mode(self) -> bool:
        return bool(self.flags & 4)

    @property
    def powering_off(self) -> bool:
        return bool(self.flags & 8)

    @property
    def on_trial(self) -> bool:
        """Whether its firmware is new, and the next restart would bring the old one back."""
        return bool(self.flags & 16)

    @property
    def reset_cause(self) -> ResetCause:
        return ResetCause(min(self.reset, ResetCause.OTHER))

    @property
    def controls(self) -> Controls:
        return _controls(self.packed_controls)

    @property
    def ports(self) -> tuple[Peer, ...]:
        return _peers(self.packed_peers)

    @property
    def state(self) -> Floats:
        return np.frombuffer(self.packed_state, "<f4")

    @property
    def abilities(self) -> Ability:
        return Ability(self.extras[0] if self.extras else 0)

    @property
    def sensor(self) -> SensorState | None:
        """None if the firmware does not say."""
        return sensor_of(self.extras)

    @property
    def never_upright(self) -> bool:
        """Whether the sensor works, and has not once read upright since the cell started."""
        return self.sensor is not None and bool(self.extras[1] & 4)

    @property
    def senses_forced(self) -> bool:
        return self.sensor is not None and bool(self.extras[1] & 8)

    @property
    def acceleration(self) -> tuple[float, ...] | None:
        """The sensor's latest sample in g, along the tile's physical east, north and up."""
        return acceleration_of(self.extras)

    @property
    def crash(self) -> Crash | None:
        return crash_of(self.extras)

    @property
    def route(self) -> Route | None:
        """None unless the cell is a gateway, or is relayed."""
        return route_of(self.extras)

    def steady_part(self) -> tuple[object, ...]:
        """Equal between two statuses if nothing happened but updates and good frames."""
        peers = int.from_bytes(self.packed_peers) & _STEADY_PEERS
        return self.boot, self.flags, self.program_id, self.packed_controls, peers


PEER_DTYPE = np.dtype(
    [
        ("chip_id", "<u8"),
        *((name, "<u4") for name in ("program_id", "epoch", "update")),
        ("port", "u1"),
        ("age", "u1"),
        *((name, "<u2") for name in ("good", "bad", "missed")),
    ]
)


@functools.cache
def report_dtype(state_size: int) -> np.dtype[np.void]:
    """A whole REPORT message, of a program that senses, as a numpy record."""
    return np.dtype(
        [
            ("header", "<u4"),
            ("time_us", "<u8"),
            *((n, "<u4") for n in ("total", "program_id", "epoch", "update", "seed", "compute_us")),
            ("flags", "u1"),
            ("buttons", "u1"),
            ("state_size", "<u2"),
            ("ports", PEER_DTYPE, 4),
            ("inputs", "<f4", (5, state_size)),
            ("state", "<f4", (state_size,)),
            ("leds", "u1", LED_BYTES),
            ("zero", "u1"),
            ("acceleration", "<i2", 3),
            ("padding", "<u2"),
            ("crc", "<u4"),
        ]
    )


def row_bytes(messages: Iterable[bytes], length: int) -> bytes:
    """Reports of this length as rows of `report_dtype`. Without an acceleration, it is zero."""
    if length == ROW_BYTES[length]:
        return b"".join(messages)
    return _NO_ACCELERATION.join([*map(_WITHOUT_CRC, messages), b""])


def report_row(message: bytes) -> Reports:
    dtype = report_dtype(REPORT_STATE_SIZES[len(message)])
    return np.frombuffer(bytearray(row_bytes([message], len(message))), dtype)


def sensed(reports: Reports) -> Floats:
    """The 19 floats that each update could read: buttons, acceleration, present and facing."""
    ports = reports["ports"]["port"]
    present = ports >= PEER_PRESENT
    parts = (
        reports["buttons"][:, None] >> np.arange(8) & 1,
        reports["acceleration"] / ONE_G,
        present,
        np.where(present, (ports & 3).astype(int), -1),
    )
    return np.concatenate(parts, axis=1, dtype=np.float32)


# A report's state size, by the length of its message.
REPORT_STATE_SIZES = {
    fixed + 24 * size: size for fixed in (232, 240) for size in range(1, MAX_STATE_SIZE + 1)
}
# The size of its row, likewise.
ROW_BYTES = {length: 240 + 24 * size for length, size in REPORT_STATE_SIZES.items()}
_WITHOUT_CRC, _NO_ACCELERATION = itemgetter(slice(-CRC_BYTES)), bytes(8 + CRC_BYTES)
# Time, total, program ID, epoch and update number.
REPORT_PROGRESS = struct.Struct("<4xQIIII")


@dataclass(frozen=True)
class Report:
    """One update, as the cell told it."""

    time_us: int
    total: int
    program_id: int
    epoch: int
    update: int
    seed: int
    compute_us: int
    flags: int
    buttons: int
    ports: tuple[Peer, ...]
    inputs: Floats
    state: Floats
    leds: NDArray[np.uint8]
    senses: Floats = field(default_factory=lambda: np.zeros(19, np.float32))
    """See `sensed`."""

    @classmethod
    def parse(cls, message: bytes) -> "Report":
        size = REPORT_STATE_SIZES.get(len(message))
        if size is None:
            raise ProtocolError(f"no report is {len(message)} bytes long")
        time_us, total, program, epoch, update, seed, compute_us, flags, buttons, peers = (
            struct.unpack_from("<4xQ6IBB2x112s", message)
        )
        floats_at = 152
        floats = np.frombuffer(message, "<f4", 6 * size, floats_at).reshape(6, size)
        leds = np.frombuffer(message, np.uint8, LED_BYTES, floats_at + floats.nbytes)
        return cls(
            *(time_us, total, program, epoch, update, seed, compute_us, flags, buttons),
            ports=_peers(peers),
            inputs=floats[:5],
            state=floats[5],
            leds=leds.reshape(5, 5, 3),
            senses=sensed(report_row(message))[0],
        )


_REPLY = struct.Struct("<4xHBB")


class Reply(NamedTuple):
    tag: int
    result: int
    detail: int
    answer: bytes

    @classmethod
    def parse(cls, message: bytes) -> "Reply":
        if len(message) < _REPLY.size + CRC_BYTES:
            raise ProtocolError("a reply is too short")
        return cls._make((*_REPLY.unpack_from(message), message[_REPLY.size : -CRC_BYTES]))


_TAP = struct.Struct("<4xBBH")


class Tap(NamedTuple):
    port: Port
    direction: Direction
    offset: int
    words: bytes

    @classmethod
    def parse(cls, message: bytes) -> "Tap":
        if len(message) < _TAP.size + CRC_BYTES or len(message) % 4:
            raise ProtocolError("a tap message does not hold whole words")
        port, direction, offset = _TAP.unpack_from(message)
        if port > Port.W or direction > Direction.SENT:
            raise ProtocolError("a tap message names no port")
        return cls(Port(port), Direction(direction), offset, message[_TAP.size : -CRC_BYTES])


@dataclass(frozen=True)
class Firmware:
    name: str
    version: str
    build_id: str

    @classmethod
    def parse(cls, answer: bytes) -> "Firmware":
        """From the answer to INFO."""
        texts = answer.decode(errors="replace").split("\0")
        if len(texts) < 4:
            raise ProtocolError("the answer to INFO does not name the firmware")
        return cls(*texts[:3])
