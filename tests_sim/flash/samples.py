"""Firmware files for tests, packed here without the code under test."""

import struct

from bench.boot.contents import Identity
from bench.boot.stand_in import stand_in

FLASH = 0x1000_0000
RP2040, ABSOLUTE, ARM, RISC_V = 0xE48BFF56, 0xE48BFF57, 0xE48BFF59, 0xE48BFF5A


def binary(version="2.0", build_id="beef", size=16 << 10, name="cellbench-cell"):
    return stand_in(Identity(name, version, build_id), size)


def block(address, payload, index, count, family=ARM, flags=0x2000):
    head = struct.pack("<8I", 0x0A324655, 0x9E5D5157, flags, address, 256, index, count, family)
    return head + payload.ljust(476, b"\0") + struct.pack("<I", 0x0AB16F30)


E10 = block(0x10FFFF00, b"\xef" * 256 + struct.pack("<I", 0x9957E304), 0, 2, ABSOLUTE, 0xA000)


def uf2(data, family=ARM, address=FLASH):
    count = len(data) // 256
    return b"".join(
        block(address + 256 * n, data[256 * n :][:256], n, count, family) for n in range(count)
    )


def elf(data, address=FLASH, machine=40):
    """One loadable segment, which runs in RAM and is stored at `address`."""
    head = b"\x7fELF\1\1\1".ljust(16, b"\0")
    head += struct.pack("<2H5I6H", 2, machine, 1, address, 52, 0, 0, 52, 32, 1, 40, 0, 0)
    return head + struct.pack("<8I", 1, 84, 0x2000_0000, address, len(data), len(data), 5, 4) + data
