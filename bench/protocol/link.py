"""Decoding tapped link traffic. See docs/link-protocol.md."""

import struct
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from zlib import crc32

import numpy as np

from bench.layout import Port
from bench.protocol.framing import CRC_RESIDUE
from bench.protocol.messages import MAX_STATE_SIZE, Floats, format_id

WORD_MS = 34_000 / 115_200
TIMEOUT_MS = 500
KEEPALIVE_MS = 100
STATE_FRAME = 1

_HEAD = struct.Struct("<BBBBQIII")
_OVERHEAD_WORDS = 7
LONGEST_WORDS = MAX_STATE_SIZE + _OVERHEAD_WORDS


def frame_ms(state_size: int) -> float:
    """How long a state takes to cross a link."""
    return (state_size + _OVERHEAD_WORDS) * WORD_MS


@dataclass(frozen=True, slots=True)
class LinkFrame:
    type: int
    sequence: int
    cell_id: str
    port: Port
    program_id: int
    epoch: int
    update: int
    state: Floats


@dataclass(frozen=True, slots=True)
class TapFrame:
    """A stretch of tapped words: one good frame, or (`frame` is None) words that made none."""

    data: bytes
    frame: LinkFrame | None

    @property
    def words(self) -> tuple[int, ...]:
        return struct.unpack(f"<{len(self.data) // 4}I", self.data)


class TapLog:
    """The latest that one tap saw. A good frame is decoded only when somebody looks at it."""

    def __init__(self, length: int) -> None:
        self._entries: deque[TapFrame | bytes] = deque(maxlen=length)
        self.append = self._entries.append
        """Takes a TapFrame, or the bytes of one good frame."""

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: int) -> TapFrame:
        entry = self._entries[index]
        if isinstance(entry, bytes):
            entry = self._entries[index] = TapFrame(entry, _decode(entry))
        return entry

    def __iter__(self) -> Iterator[TapFrame]:
        return map(self.__getitem__, range(len(self)))


class LinkDecoder:
    """Finds the frames in one direction of one link. Every word fed comes out in some TapFrame."""

    def __init__(self) -> None:
        self._data = b""
        self._junk = b""

    @property
    def between_frames(self) -> bool:
        """Whether every word that was fed has come out."""
        return not (self._data or self._junk)

    def feed(self, words: bytes) -> list[TapFrame]:
        data, at, found = self._data + words, 0, []
        while at < len(data):
            end = at + 4 * frame_words(data, at)
            if end > len(data):
                break
            frame = _decode(data[at:end]) if end > at else None
            if self._junk and (frame or len(self._junk) >= 4 * LONGEST_WORDS):
                found.append(TapFrame(self._junk, None))
                self._junk = b""
            if frame:
                found.append(TapFrame(data[at:end], frame))
                at = end
            else:
                self._junk += data[at : at + 4]
                at += 4
        self._data = data[at:]
        return found


def frame_dtype(state_size: int) -> np.dtype[np.void]:
    """A whole frame as a numpy record."""
    names = ("header", "chip_id", "program_id", "epoch", "update", "state", "crc")
    formats = ("<u4", "<u8", "<u4", "<u4", "<u4", ("<f4", (state_size,)), "<u4")
    return np.dtype(list(zip(names, formats, strict=True)))


def state_size_of(frame_bytes: int) -> int:
    return frame_bytes // 4 - _OVERHEAD_WORDS


def frame_words(data: bytes, at: int = 0) -> int:
    """The length of the frame whose header starts at byte `at`, or 0 if that is no header."""
    length, _, kind, mark = data[at : at + 4]
    is_header = mark == 0xCE and kind < 0x40 and length <= MAX_STATE_SIZE
    return length + _OVERHEAD_WORDS if is_header else 0


def _decode(data: bytes) -> LinkFrame | None:
    if crc32(data) != CRC_RESIDUE:
        return None
    length, sequence, kind, _, chip, program, epoch, update = _HEAD.unpack_from(data)
    state = np.frombuffer(data, "<f4", length, _HEAD.size)
    return LinkFrame(
        kind & 15, sequence, format_id(chip), Port(kind >> 4), program, epoch, update, state
    )
