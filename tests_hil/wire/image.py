"""Sealed firmware images, written from docs/flash-format.md."""

import hashlib
import struct

SLOTS = (0x2000, 0xD8000)
PINS = "--Nn--Ee--Ss--WwL-01DCH--A----"
START, END = 0xFFFFDED3, 0xAB123579
EXECUTABLE, IGNORED = 0x10210142, 0x000001FE


def words(*values):
    return struct.pack(f"<{len(values)}I", *(value % 2**32 for value in values))


def block(link, *items):
    return words(START, *items, 0xFF | len(items) << 8, link, END)


def sealed(build_id="new", generation=2, *, trial=True, pins=PINS, body=None, first=0):
    """`body` is all before the label, and its last block must link to 128 bytes beyond its end."""
    body = block(148, EXECUTABLE) if body is None else body
    body += struct.pack("32s48s48s", pins.encode(), b"9.9", build_id.encode())
    at = len(body)
    items = [0x248, generation, 0x01000406, -at - 16, 0x10000000, at, 0x01000247, 10]
    digest = hashlib.sha256(body + words(START, EXECUTABLE, *items)).digest()
    hashed = struct.unpack("<8I", digest)
    return body + block(first - at, EXECUTABLE | trial << 31, *items, 0x94B, *hashed)


def of_size(size, **options):
    filler = bytes(n * 7 % 251 for n in range(size - 236))
    return sealed(body=block(size - 88, EXECUTABLE) + filler, **options)


def hash_of(image):
    return image[-44:-12]
