"""Images with no code in them, which let emulated boards be flashed without a toolchain."""

import hashlib
import struct

from bench.boot import contents
from bench.boot.base import FLASH_ADDRESS
from bench.boot.contents import Identity
from bench.protocol.seal import ARM_EXECUTABLE, BLOCK_END, BLOCK_START, DEFAULT_PINS

_INFO_AT, _FIRST_BLOCK_AT, _TABLE_AT, _ENTRIES_AT, _STRINGS_AT = 0x110, 0x130, 0x200, 0x220, 0x260
_NOTHING, _ONE_ITEM = 0x0000_01FE, 0x0000_01FF


def stand_in(identity: Identity, size_bytes: int = 64 << 10) -> bytes:
    """An image that a boot ROM would accept, with this binary info, and noise for a body."""
    image = bytearray(hashlib.shake_128(repr(identity).encode()).digest(size_bytes))

    def put(at: int, *words: int) -> None:
        struct.pack_into(f"<{len(words)}I", image, at, *words)

    last_block = size_bytes - 20
    distance = last_block - _FIRST_BLOCK_AT
    for at, item, link in (
        (_FIRST_BLOCK_AT, ARM_EXECUTABLE, distance),
        (last_block, _NOTHING, -distance % 2**32),
    ):
        put(at, BLOCK_START, item, _ONE_ITEM, link, BLOCK_END)

    table, table_end = FLASH_ADDRESS + _TABLE_AT, FLASH_ADDRESS + _TABLE_AT + 16
    put(_INFO_AT, contents.INFO_START, table, table_end, table_end, contents.INFO_END)
    put(_TABLE_AT + 16, 0)  # An empty copy table.
    strings = (
        (contents.NAME_ID, identity.name),
        (contents.VERSION_ID, identity.version),
        (contents.ATTRIBUTE_ID, contents.BUILD_PREFIX + identity.build_id),
        (contents.ATTRIBUTE_ID, contents.PINS_PREFIX + (identity.pins or DEFAULT_PINS)),
    )
    text_at = _STRINGS_AT
    for index, (kind, text) in enumerate(strings):
        entry = _ENTRIES_AT + 12 * index
        put(_TABLE_AT + 4 * index, FLASH_ADDRESS + entry)
        put(entry, int.from_bytes(contents.STRING_ENTRY, "little"), kind, FLASH_ADDRESS + text_at)
        raw = text.encode() + b"\0"
        image[text_at : text_at + len(raw)] = raw
        text_at += len(raw)
    return bytes(image)
