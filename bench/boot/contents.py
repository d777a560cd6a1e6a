"""What the bytes at the start of an RP2350's flash hold: a bootable image, and its binary info.

The layouts are those of the Pico SDK's `boot_picobin_headers` and `pico_binary_info`.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from bench.boot.base import FLASH_ADDRESS, SECTOR_BYTES
from bench.protocol.seal import block_at, word_at

CELL_FIRMWARE = "cellbench-cell"
SLOTS_OFFSET = 0x1B_0000  # Where the program slots begin.

INFO_START, INFO_END = 0x7188_EBF2, 0xE71A_A390
STRING_ENTRY = struct.pack("<HH", 6, 0x5052)
NAME_ID, VERSION_ID, ATTRIBUTE_ID = 0x0203_1C86, 0x11A9_BC3A, 0x4275_F0D3
BUILD_PREFIX, PINS_PREFIX = "build-id=", "pins="

_MAX_BLOCKS = 32
_INFO_SEARCH_BYTES = 1024
_MAX_ENTRIES = 1024
_MAX_STRING_BYTES = 128


@dataclass(frozen=True)
class Identity:
    """What an image calls itself. A part that it does not state is empty."""

    name: str = ""
    version: str = ""
    build_id: str = ""
    pins: str = ""


def has_first_block(flash: bytes) -> bool:
    """Whether an image or a partition table begins here, whole or not."""
    return next(_first_blocks(flash), None) is not None


def is_bootable(flash: bytes) -> bool:
    """Whether the blocks form a loop and define an RP2350 executable, as the boot ROM demands."""
    for first in _first_blocks(flash):
        at, executable = first, False
        for _ in range(_MAX_BLOCKS):
            block = block_at(flash, at)
            if block is None:
                break
            executable |= block.is_executable
            at = block.next_at
            if at == first:
                return executable
    return False


def identify(flash: bytes) -> Identity:
    """Read the binary info. Whatever points outside `flash` is left out."""
    for at in range(0, _INFO_SEARCH_BYTES, 4):
        if (word_at(flash, at), word_at(flash, at + 16)) == (INFO_START, INFO_END):
            break
    else:
        return Identity()
    first, last, copies = (word_at(flash, at + step) - FLASH_ADDRESS for step in (4, 8, 12))
    found: dict[str, str] = {}
    for slot in range(first, last, 4)[:_MAX_ENTRIES]:
        entry = _offset(flash, word_at(flash, slot), copies)
        if entry < 0 or flash[entry : entry + 4] != STRING_ENTRY:
            continue
        start = _offset(flash, word_at(flash, entry + 8), copies)
        raw = flash[start : start + _MAX_STRING_BYTES] if start >= 0 else b""
        text = raw.partition(b"\0")[0].decode(errors="replace")
        kind = word_at(flash, entry + 4)
        if kind in (NAME_ID, VERSION_ID):
            found["name" if kind == NAME_ID else "version"] = text
        elif kind == ATTRIBUTE_ID and text.startswith(BUILD_PREFIX):
            found["build_id"] = text.removeprefix(BUILD_PREFIX)
        elif kind == ATTRIBUTE_ID and text.startswith(PINS_PREFIX):
            found["pins"] = text.removeprefix(PINS_PREFIX)
    return Identity(**found)


def _offset(flash: bytes, address: int, copies: int) -> int:
    """Where in flash an address lies, or was copied to RAM from."""
    for row in range(copies, copies + 12 * 16, 12):
        source, start, end = (word_at(flash, row + step) for step in (0, 4, 8))
        if not source:
            break
        if start <= address < end:
            return source + address - start - FLASH_ADDRESS
    return address - FLASH_ADDRESS


def _first_blocks(flash: bytes) -> Iterator[int]:
    return (at for at in range(0, SECTOR_BYTES, 4) if block_at(flash, at))
