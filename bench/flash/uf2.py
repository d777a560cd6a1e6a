"""UF2 files, as the RP2350's boot ROM takes them."""

import struct

from bench.boot import FLASH_ADDRESS
from bench.errors import InputError

MAGIC = b"UF2\n"
BLOCK_BYTES = 512
PAGE_BYTES = 256
RP2040, ABSOLUTE, DATA, ARM, RISC_V, ARM_NON_SECURE = range(0xE48B_FF56, 0xE48B_FF5C)

_BLOCK = struct.Struct("<4s7I476sI")
_SECOND_MAGIC, _LAST_MAGIC = 0x9E5D_5157, 0x0AB1_6F30
_NOT_FOR_FLASH, _HAS_FAMILY = 0x1001, 0x2000
_FAMILY_NAMES = {
    RP2040: "the RP2040",
    ABSOLUTE: "any RP2350 address",
    DATA: "an RP2350 data partition",
    ARM: "the RP2350 (Arm)",
    RISC_V: "the RP2350 (RISC-V)",
    ARM_NON_SECURE: "the RP2350 (Arm, non-secure)",
}
# The SDK puts this block first, for erratum RP2350-E10. It is no part of the image.
_E10_BLOCK = (ABSOLUTE, 0, 2, b"\xef" * PAGE_BYTES)


def pages(data: bytes) -> dict[int, bytes]:
    """The pages of a whole file of one RP2350 family, by address."""
    if len(data) % BLOCK_BYTES:
        raise InputError("truncated: it ends in the middle of a UF2 block")
    found: dict[int, bytes] = {}
    families, counts, indices = set(), set(), []
    for number, block in enumerate(_BLOCK.iter_unpack(data)):
        magic, second, flags, address, size, index, count, family, payload, last = block
        if (magic, second, last) != (MAGIC, _SECOND_MAGIC, _LAST_MAGIC):
            raise InputError(f"damaged: block {number} is not a UF2 block")
        if flags & _NOT_FOR_FLASH or (family, index, count, payload[:size]) == _E10_BLOCK:
            continue
        families.add(family if flags & _HAS_FAMILY else 0)
        if families <= {ABSOLUTE, ARM, RISC_V} and (size != PAGE_BYTES or address % PAGE_BYTES):
            raise InputError(
                f"block {number} is not the aligned page of 256 bytes that a cell needs"
            )
        counts.add(count)
        indices.append(index)
        found[address] = payload[:size]
    if not found:
        raise InputError("truncated: it holds nothing for the flash")
    if len(families) > 1 or not families <= {ABSOLUTE, ARM, RISC_V}:
        names = " and ".join(_FAMILY_NAMES.get(f, f"family {f:#x}") for f in sorted(families)[:4])
        raise InputError(f"it is for {names}; a cell needs an image for the RP2350 alone")
    if len(counts) == 1 and len(indices) < max(counts):
        raise InputError(f"truncated: it has {len(indices)} of {max(counts)} blocks")
    if counts != {len(found)} or sorted(indices) != list(range(len(found))):
        raise InputError("its blocks are repeated or misnumbered, as when UF2 files are joined")
    return found


def from_flash(flash: bytes) -> bytes:
    """A file that puts these bytes back at the start of the flash, whatever they are."""
    count = len(flash) // PAGE_BYTES
    return b"".join(
        _BLOCK.pack(
            *(MAGIC, _SECOND_MAGIC, _HAS_FAMILY, FLASH_ADDRESS + at, PAGE_BYTES, index, count),
            *(ABSOLUTE, flash[at : at + PAGE_BYTES], _LAST_MAGIC),
        )
        for index, at in enumerate(range(0, len(flash), PAGE_BYTES))
    )
