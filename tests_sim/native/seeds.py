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


def relay_scripts() -> list[bytes]:
    any_hello, wave, any_data, stream, acknowledge, silence, cable, host = range(0, 32, 4)

    def parcel(code: int, payload: bytes = b"") -> bytes:
        return struct.pack("<HBIH", 9 + len(payload), code, 0, 1) + payload

    def recall(what: int) -> bytes:
        return _step(stream, parcel(0x15, struct.pack("<BBBI", what, 15, 20, 1)))

    joined = _step(wave, b"\x01") + _step(silence, b"\x10") + _step(acknowledge, b"")
    from_child = _step(stream + 1, struct.pack("<HBBI", 608, 2, 0, 5) + bytes(600))
    leading = _step(cable, b"\x01") + _step(host, struct.pack("<BIHB", 0x13, 7, 100, 1))
    return [
        joined + b"".join(map(recall, range(5))) + _step(acknowledge, b""),
        joined
        + from_child
        + _step(stream, parcel(0x0D, bytes(48)) + parcel(0x01))
        + from_child * 6,
        joined + _step(any_hello + 2, bytes(range(20))) + _step(any_data, bytes(range(40))),
        leading + from_child + _step(host, b"\x14" + parcel(0x04, bytes(900))) * 5,
    ]


SEEDS = {"program": programs, "link": link_scripts, "debug": debug_scripts, "relay": relay_scripts}
