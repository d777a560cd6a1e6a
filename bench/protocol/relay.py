"""Parcels: what travels between the host and relayed cells. See docs/relay-protocol.md."""

import enum
import struct
from collections.abc import Iterator
from typing import NamedTuple
from zlib import crc32

from bench.protocol.commands import Code, Command
from bench.protocol.framing import CRC_BYTES, HEADER
from bench.protocol.messages import ProtocolError

RELAYED = 0x85
EVERY_CELL = 0
FORWARD_BYTES = 2032
"""The most that one FORWARD carries."""

_QUIET = 0x80
_UP = struct.Struct("<HBBI")
_DOWN = struct.Struct("<HBIH")
_GATEWAY_TIME = struct.Struct("<4xQ")
_WHOLE = 0x8000
_STATUS_BYTES = 512
_SET_BITS = [tuple(bit for bit in range(8) if byte >> bit & 1) for byte in range(256)]


class Kind(enum.IntEnum):
    STATUS = 1
    JOURNAL = 2
    HASHES = 3
    REPORT = 4
    REPLY = 5


class Parcel(NamedTuple):
    """From a cell. `statuses` counts the statuses that it has sent, modulo 256."""

    kind: int
    statuses: int
    address: int
    payload: bytes


def address_of(chip_id: int) -> int:
    return crc32(chip_id.to_bytes(8, "little")) or 1


def unpack_relayed(message: bytes) -> tuple[int, list[Parcel]]:
    """The gateway's time in µs, and the parcels of a RELAYED message."""
    if len(message) < _GATEWAY_TIME.size + CRC_BYTES:
        raise ProtocolError("a relayed message is too short")
    parcels, at, end = [], _GATEWAY_TIME.size, len(message) - CRC_BYTES
    while (start := at + _UP.size) <= end:
        length, kind, statuses, address = _UP.unpack_from(message, at)
        if not start <= (at := at + length) <= end:
            break
        parcels.append(Parcel(kind, statuses, address, message[start:at]))
    return _GATEWAY_TIME.unpack_from(message)[0], parcels


def pack_down(address: int, command: Command, tag: int, *, quiet: bool = False) -> bytes:
    """A command as a parcel. With `quiet`, the cell does not reply."""
    length, code = _DOWN.size + len(command.payload), command.code | (_QUIET if quiet else 0)
    return _DOWN.pack(length, code, address, tag) + command.payload


def unpack_forward(message: bytes) -> Iterator[tuple[int, int, int]]:
    """The address, command code and tag of each parcel in a FORWARD message."""
    at, end = HEADER.size, len(message) - CRC_BYTES
    while (start := at + _DOWN.size) <= end:
        length, code, address, tag = _DOWN.unpack_from(message, at)
        if not start <= (at := at + length) <= end:
            break
        yield address, code & ~_QUIET, tag


def as_message(payload: bytes) -> bytes:
    """A payload with room for a header and a CRC, as the parsers of the debug protocol take it."""
    return bytes(HEADER.size) + payload + bytes(CRC_BYTES)


def is_whole_status(changes: bytes) -> bool:
    return bool(int.from_bytes(changes[:2], "little") & _WHOLE)


def apply_changes(base: bytes, changes: bytes) -> tuple[bytes, bytes]:
    """The base for the next changes, and the payload of the status that these describe."""
    count = int.from_bytes(changes[:2], "little") & ~_WHOLE
    at = 2 + (count + 63) // 64
    groups = int.from_bytes(changes[2:at], "little")
    status = bytearray(_STATUS_BYTES) if is_whole_status(changes) else bytearray(base)
    try:
        for group in range(groups.bit_length()):
            if groups >> group & 1:
                mask, at = changes[at], at + 1
                for bit in _SET_BITS[mask]:
                    status[8 * group + bit], at = changes[at], at + 1
    except IndexError:
        raise ProtocolError("a relayed status is cut short") from None
    return bytes(status), bytes(status[:count])


class PageFlag(enum.IntEnum):
    KEY = 1
    BEGINS = 2
    SKIPS = 4
    RECALLED = 8
    DOUBTED = 16


_PAGE = struct.Struct("<BBIIIIB")


class Page(NamedTuple):
    """One page of a journal: `size` updates, from the one whose `total` is `first`.

    `wave_us` and `root_us` are the low words of the cell's and its gateway's clocks at one moment.
    `root` is the low byte of that gateway's boot number.
    """

    flags: int
    size: int
    first: int
    digest: int
    wave_us: int
    root_us: int
    root: int
    body: bytes

    @classmethod
    def parse(cls, payload: bytes) -> "Page":
        if len(payload) < _PAGE.size:
            raise ProtocolError("a journal's page is too short")
        return cls._make((*_PAGE.unpack_from(payload), payload[_PAGE.size :]))


def lead(tree: int, interval_ms: int, round_: int) -> Command:
    """Make a cell a gateway. In round 0 cells send no journals."""
    return Command(Code.RELAY, struct.pack("<IHB", tree, interval_ms, round_))


CLOSE = lead(0, 0, 0)


def forward(parcels: list[bytes], most_bytes: int = FORWARD_BYTES) -> list[Command]:
    """As few commands as carry these parcels to a gateway."""
    loads: list[bytes] = []
    for parcel in parcels:
        if loads and len(loads[-1]) + len(parcel) <= most_bytes:
            loads[-1] += parcel
        else:
            loads.append(parcel)
    return [Command(Code.FORWARD, load) for load in loads]


def _recall(what: int, detail: int = 0, first: int = 0, count: int = 0) -> Command:
    return Command(Code.RECALL, struct.pack("<BBBI", what, detail, min(count, 255), first % 2**32))


RECALL_STATUS = _recall(0)
RECALL_WHOLE_STATUS = _recall(0, 1)
DOUBT = _recall(4)


def recall_page(first: int, count: int, quoted_ports: int = 0) -> Command:
    return _recall(1, quoted_ports, first, count)


def recall_hashes(first: int, count: int) -> Command:
    return _recall(2, 0, first, count)


def recall_report(total: int) -> Command:
    return _recall(3, 0, total)
