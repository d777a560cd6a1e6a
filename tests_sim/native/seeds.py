"""Valid inputs for the fuzzers to start from. Each target's C file describes its input."""

import struct

from bench.program import Builder, Program


def _step(kind: int, data: bytes) -> bytes:
    return struct.pack("<BH", kind, len(data)) + data


def _tiny_program() -> Program:
    b = Builder("tiny", initial=[1.0, 2.0], period_ms=10)
    b.next_state((b.own + b.north).relu())
    return b.build()


def programs() -> list[bytes]:
    return [
        p.data for p in (_tiny_program(), *map(Program.load, ("firefly", "selftest", "ripple")))
    ]


def link_scripts() -> list[bytes]:
    raw, with_crc, sound, silence = 0, 4, 8, 12

    def frame(floats: int, sequence: int = 0) -> bytes:
        header = 0xCE010000 | sequence << 8 | floats
        return struct.pack(f"<IQ3I{floats}f", header, 7, 0, 1, sequence, *range(floats))

    return [
        _step(sound, frame(2)) + _step(silence, b"\x08") + _step(sound, frame(2, 3)),
        _step(with_crc + 1, frame(0)) + _step(silence, b"\xff") + _step(with_crc + 1, frame(64)),
        _step(raw + 2, frame(5)[:16]) + _step(with_crc + 2, frame(1)) + _step(raw + 3, bytes(400)),
    ]


def debug_scripts() -> list[bytes]:
    raw, message, silence, host_room = range(4)

    def command(code: int, payload: bytes = b"") -> bytes:
        return _step(message, struct.pack("<BxH", code, 1) + payload)

    program = _tiny_program()
    load = (
        command(0x03, struct.pack("<I", len(program.data)))
        + command(0x04, bytes(4) + program.data)
        + command(0x05, struct.pack("<IB", program.id, 1))
    )
    return [
        command(0x01) + command(0x02) + command(0x10),
        load + _step(silence, b"\x02") + command(0x07, struct.pack("<IH", 8, 64)),
        command(0x08, bytes(8)) + command(0x09, bytes(4)) + command(0x0D, bytes(48)),
        command(0x0A, b"\x01") + command(0x0B, bytes(33)) + command(0x0C, struct.pack("<I", 1)),
        command(0x0E, bytes([1, 2, 15, 0, *[2] * 4, *[3] * 4])) + _step(silence, b"\xff"),
        _step(host_room, b"\x04") + command(0x0F, b"\x02\x10\x00") + command(0x06, b"\x01"),
        _step(raw, b"\xff" * 2100),
    ]


SEEDS = {"program": programs, "link": link_scripts, "debug": debug_scripts}
