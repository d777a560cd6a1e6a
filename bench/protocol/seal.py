"""The two firmware slots of a cell's flash, and the seal that an image needs there.

See docs/flash-format.md. Blocks and their items are those of the RP2350 datasheet, 5.9.
"""

import hashlib
import struct
from dataclasses import astuple, dataclass
from typing import NamedTuple

from bench.errors import InputError

SLOT_OFFSETS = (0x2000, 0xD8000)
SLOT_BYTES = 0xD6000
DEFAULT_PINS = "--Nn--Ee--Ss--WwL-01DCH--A----"
"""The pin map of firmware/rp2350/boards/pico2.h, which emulated cells have too."""

BLOCK_START, BLOCK_END = 0xFFFF_DED3, 0xAB12_3579
ARM_EXECUTABLE = 0x1021_0142

_SECTOR_BYTES = 4096
_RUNS_AT = 0x1000_0000
_IMAGE_TYPE, _LAST_ITEM = 0x42, 0xFF
_MAX_BLOCK_BYTES = 640
_MAX_BLOCKS = 32
_TRIAL_FLAG = 1 << 31
_LABEL = struct.Struct("32s48s48s")
_LONGEST_TEXTS = (31, 47, 47)
_SEAL = struct.Struct("<11I32s3I")
_HASHED_WORDS = 10
_HASH_VALUE, _SEAL_LAST = 0x094B, 0x12FF

SEAL_BYTES = _LABEL.size + _SEAL.size
"""What sealing adds."""


def _words(*words: int) -> bytes:
    return struct.pack(f"<{len(words)}I", *(word % 2**32 for word in words))


def _partition(offset: int, flags: int) -> tuple[int, int]:
    first, last = offset // _SECTOR_BYTES, (offset + SLOT_BYTES) // _SECTOR_BYTES - 1
    return _ANYBODY | last << 13 | first, _ANYBODY | flags


_ANYBODY, _TAKES_ABSOLUTE, _TAKES_ARM, _IS_B_OF_FIRST = 0xFC00_0000, 0x8000, 0x2_0000, 2
PARTITION_TABLE = _words(
    BLOCK_START,
    0x8200_060A,  # The only table, with two partitions, in six words.
    _ANYBODY | _TAKES_ABSOLUTE,
    *_partition(SLOT_OFFSETS[0], _TAKES_ARM),
    *_partition(SLOT_OFFSETS[1], _TAKES_ARM | _IS_B_OF_FIRST),
    *(0x0248, 0x1_0000),  # Version 1.0.
    *(0x08FF, 0, BLOCK_END),
).ljust(SLOT_OFFSETS[0], b"\xff")
"""All of the flash before the first slot."""


@dataclass(frozen=True)
class Label:
    """What a seal says of its image, where a cell can read it."""

    pins: str
    version: str
    build_id: str


@dataclass(frozen=True)
class Seal:
    label: Label
    generation: int
    for_trial: bool
    hash: bytes


class Block(NamedTuple):
    link_at: int
    next_at: int
    is_executable: bool
    """Whether it defines an executable for the RP2350."""


def word_at(flash: bytes, at: int) -> int:
    return int.from_bytes(flash[at : at + 4], "little") if 0 <= at <= len(flash) - 4 else 0


def block_at(flash: bytes, start: int) -> Block | None:
    if start % 4 or word_at(flash, start) != BLOCK_START:
        return None
    at, executable = start + 4, False
    while at + 12 <= start + _MAX_BLOCK_BYTES:
        item = word_at(flash, at)
        kind = item & 0xFF
        words = item >> 8 & (0xFFFF if kind & 0x80 else 0xFF)
        if words == 0:
            return None
        if kind == _LAST_ITEM:
            if words * 4 != at - start - 4 or word_at(flash, at + 8) != BLOCK_END:
                return None
            return Block(at + 4, (start + word_at(flash, at + 4)) % 2**32, executable)
        executable |= kind == _IMAGE_TYPE and item >> 16 & 0x700F == 0x1001
        at += words * 4
    return None


def block_list(image: bytes) -> dict[int, Block]:
    """An image's blocks by their places, or none unless each link but the last leads forwards.

    A list that loops without returning to its start hangs the boot ROM (erratum RP2350-E22).
    """
    starts = (at for at in range(0, _SECTOR_BYTES, 4) if word_at(image, at) == BLOCK_START)
    at = first = next(starts, 0)
    blocks: dict[int, Block] = {}
    while len(blocks) < _MAX_BLOCKS and (block := block_at(image, at)):
        blocks[at] = block
        if block.next_at <= at:
            return blocks if block.next_at == first else {}
        at = block.next_at
    return {}


def seal(image: bytes, label: Label, generation: int, *, for_trial: bool) -> bytes:
    """The image with a last block that has the boot ROM check its hash and compare its age."""
    blocks = block_list(image)
    if not 0 < len(blocks) < _MAX_BLOCKS:
        raise InputError("its list of blocks is broken, or too long; build it again")
    texts = [text.encode() for text in astuple(label)]
    if any(len(text) > most for text, most in zip(texts, _LONGEST_TEXTS, strict=True)):
        raise InputError("its pin map, version or build ID is too long for a cell to hold")
    body = bytearray(image + b"\xff" * (-len(image) % 4) + _LABEL.pack(*texts))
    first, last, seal_at = min(blocks), max(blocks), len(body)
    body[blocks[last].link_at : blocks[last].link_at + 4] = _words(seal_at - last)
    digest = hashlib.sha256(body + _hashed_words(seal_at, generation)).digest()
    head = _hashed_words(seal_at, generation, _TRIAL_FLAG * for_trial) + _words(_HASH_VALUE)
    return bytes(body) + head + digest + _words(_SEAL_LAST, first - seal_at, BLOCK_END)


def read_seal(image: bytes) -> Seal | None:
    """The seal of the image that these bytes begin with, if that is whole."""
    seal_at = max(block_list(image), default=0)
    if not _LABEL.size <= seal_at <= len(image) - _SEAL.size:
        return None
    _, kind, _, generation, *_, digest, _, _, _ = _SEAL.unpack_from(image, seal_at)
    flag = kind & _TRIAL_FLAG
    if not image.startswith(_hashed_words(seal_at, generation, flag), seal_at):
        return None
    if hashlib.sha256(image[:seal_at] + _hashed_words(seal_at, generation)).digest() != digest:
        return None
    fields = _LABEL.unpack_from(image, seal_at - _LABEL.size)
    label = Label(*(field.rstrip(b"\0").decode(errors="replace") for field in fields))
    return Seal(label, generation, bool(flag), digest)


def bare_image(label: Label) -> bytes:
    """The smallest image that a slot can hold. It has no code, so it suits emulated cells only."""
    return seal(
        _words(BLOCK_START, ARM_EXECUTABLE, 0x01FF, 0, BLOCK_END), label, 1, for_trial=False
    )


def _hashed_words(seal_at: int, generation: int, flag: int = 0) -> bytes:
    version, load_map = (0x0248, generation), (0x0100_0406, -(seal_at + 16), _RUNS_AT, seal_at)
    return _words(
        BLOCK_START, ARM_EXECUTABLE | flag, *version, *load_map, 0x0100_0247, _HASHED_WORDS
    )
