"""What the host can ask of a cell. See docs/debug-protocol.md."""

import enum
import struct
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from bench.layout import Port
from bench.protocol.framing import encode

CHUNK_BYTES = 1024
ONE_G = 1024
"""Acceleration travels in whole parts of this."""


class Code(enum.IntEnum):
    INFO = 0x01
    HEARTBEAT = 0x02
    LOAD_BEGIN = 0x03
    LOAD_DATA = 0x04
    LOAD_COMMIT = 0x05
    UNLOAD = 0x06
    READ = 0x07
    SET_STATE = 0x08
    SET_SEED = 0x09
    PAUSE = 0x0A
    LATCH = 0x0B
    COMPUTE = 0x0C
    EVALUATE = 0x0D
    CONTROL = 0x0E
    SIGNAL = 0x0F
    REBOOT = 0x10
    SENSE = 0x11
    LOAD_CHECK = 0x12
    RELAY = 0x13
    FORWARD = 0x14
    RECALL = 0x15
    CHALLENGE = 0x16
    SET_KEY = 0x17
    SLOTS = 0x18
    IMAGE_CHECK = 0x19
    INSTALL = 0x1A
    TRY = 0x1B
    DEADLINE = 0x1C
    KEEP = 0x1D
    ROLL_BACK = 0x1E


class Signal(enum.IntEnum):
    NONE = 0
    BLINK = 1
    PASS = 2
    FAIL = 3


@dataclass(frozen=True)
class Controls:
    """A cell's test controls. `corrupt` and `drop` strike every n-th frame of each port."""

    turn: int = 0
    mute: frozenset[Port] = frozenset()
    tap: frozenset[Port] = frozenset()
    corrupt: tuple[int, ...] = (0, 0, 0, 0)
    drop: tuple[int, ...] = (0, 0, 0, 0)

    def pack(self) -> bytes:
        mute, tap = (sum(1 << port for port in ports) for ports in (self.mute, self.tap))
        return bytes([self.turn, mute, tap, 0, *self.corrupt, *self.drop])

    @classmethod
    def unpack(cls, data: bytes) -> "Controls":
        mute, tap = (frozenset(p for p in Port if mask >> p & 1) for mask in data[1:3])
        return cls(data[0] % 4, mute, tap, tuple(data[4:8]), tuple(data[8:12]))


@dataclass(frozen=True, slots=True)
class Command:
    code: Code
    payload: bytes = b""

    def __repr__(self) -> str:
        shown = "a key" if self.code == Code.SET_KEY else repr(self.payload)
        return f"Command({self.code!r}, {shown})"

    def encode(self, tag: int) -> bytes:
        return encode(self.code, tag, self.payload)


HEARTBEAT = Command(Code.HEARTBEAT).encode(0)
INFO = Command(Code.INFO)
REBOOT = Command(Code.REBOOT)

_KEY_FRAME_START = Command(Code.SET_KEY).encode(0)[:3]


def without_keys(sent: bytes) -> bytes:
    """Whole commands for a cable, as others may see them: a SET_KEY has lost its key."""
    if _KEY_FRAME_START not in sent:
        return sent
    empty = Command(Code.SET_KEY).encode(0).strip(b"\0")
    frames = sent.split(b"\0")
    return b"\0".join(empty if f.startswith(_KEY_FRAME_START[1:]) else f for f in frames)


def load(data: bytes, chunk_bytes: int = CHUNK_BYTES) -> list[Command]:
    """The commands that put a program's bytes in the spare bank, ready for `commit`."""
    return [Command(Code.LOAD_BEGIN, struct.pack("<I", len(data)))] + [
        Command(Code.LOAD_DATA, struct.pack("<I", at) + data[at : at + chunk_bytes])
        for at in range(0, len(data), chunk_bytes)
    ]


def end_boot(boot: int) -> Command:
    """A REBOOT that the next boot ignores, should it get a copy."""
    return Command(Code.REBOOT, struct.pack("<I", boot))


def check_load(program_id: int) -> Command:
    return Command(Code.LOAD_CHECK, struct.pack("<I", program_id))


def commit(program_id: int, *, store: bool, paused: bool) -> Command:
    return Command(Code.LOAD_COMMIT, struct.pack("<IB", program_id, store | paused << 1))


def unload(*, erase: bool) -> Command:
    return Command(Code.UNLOAD, bytes([erase]))


def read(offset: int) -> Command:
    return Command(Code.READ, struct.pack("<IH", offset, CHUNK_BYTES))


def set_state(state: bytes) -> Command:
    return Command(Code.SET_STATE, state)


def set_seed(seed: int) -> Command:
    return Command(Code.SET_SEED, struct.pack("<I", seed))


def pause(paused: bool) -> Command:
    return Command(Code.PAUSE, bytes([paused]))


def latch(awaited: Mapping[Port, tuple[int, int]]) -> Command:
    """`awaited` gives the epoch and update number that each of some ports must hold."""
    states = (struct.pack("<II", *awaited.get(port, (0, 0))) for port in Port)
    return Command(Code.LATCH, bytes([sum(1 << port for port in awaited)]) + b"".join(states))


def compute(update: int) -> Command:
    return Command(Code.COMPUTE, struct.pack("<I", update))


def evaluate(
    inputs: bytes, seed: int, update: int, chip_id: int | None = None, senses: bytes = b""
) -> Command:
    """The cell uses its own chip ID and senses unless it is given others. Senses need an ID."""
    given = b"" if chip_id is None else struct.pack("<Q", chip_id) + senses
    return Command(Code.EVALUATE, struct.pack("<II", seed, update) + inputs + given)


def control(controls: Controls) -> Command:
    return Command(Code.CONTROL, controls.pack())


def sense(buttons: Collection[int] | None, acceleration: Sequence[float] | None) -> Command:
    """What is None is left to the cell's own buttons or sensor."""
    forced = (buttons is not None) | (acceleration is not None) << 1
    down = sum(1 << button for button in set(buttons or ()))
    axes = (round(g * ONE_G) for g in acceleration or (0, 0, 0))
    return Command(Code.SENSE, struct.pack("<BB3h", forced, down, *axes))


def signal(kind: Signal, duration_ms: int) -> Command:
    return Command(Code.SIGNAL, struct.pack("<BH", kind, duration_ms))


def point_at(ports: Collection[Port], duration_ms: int) -> Command:
    """A signal that lights these edges of the tile."""
    kind = 0x10 | sum(1 << port for port in set(ports))
    return Command(Code.SIGNAL, struct.pack("<BH", kind, duration_ms))
