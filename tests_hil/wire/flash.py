"""A slot of a cell's flash, written from docs/flash-format.md."""

import struct
import zlib

SECTOR, SLOT = 4096, 33 * 4096


def slot(program, generation, *, magic=b"\x89SLT", version=1, size=None, program_id=None):
    fields = version, generation, size or len(program.data), program_id or program.id
    header = struct.pack("<4s4I", magic, *fields)
    header += struct.pack("<I", zlib.crc32(header))
    return (header.ljust(SECTOR, b"\xff") + program.data).ljust(SLOT, b"\xff")
