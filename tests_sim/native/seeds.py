"""Valid inputs for the fuzzers to start from. Each target's C file describes its input."""

import struct

from bench.program import Builder, Program
from tests_hil.wire.image import EXECUTABLE, block, sealed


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


def images() -> list[bytes]:
    three_blocks = bytes(64) + block(20, EXECUTABLE) + block(156, 0x3FE, 0, 0)
    return [
        sealed(),
        sealed(trial=False),
        sealed(body=three_blocks, first=64),
        block(0, EXECUTABLE),
        bytes(256) + block(0, EXECUTABLE),  # A last block that is shorter than a seal.
    ]


def update_scripts() -> list[bytes]:
    by_cable, over_a_link, image, silence = range(4)

    def steps(kind: int, *commands: bytes) -> bytes:
        return b"".join(_step(kind, command) for command in commands)

    install, try_, roll_back, keep = b"\x1a", b"\x1b\0\0", b"\x1e\0\0", b"\x1d\2\0\0\0"
    second, third = (_step(image, sealed(generation=n, pins="p")) for n in (2, 3))
    on_trial = second + steps(by_cable, b"\x19abcd", install, try_) + _step(silence, b"\1")
    writes = (install, try_, keep, roll_back, b"\x06\1", b"\x05abcd\1", b"\x17" + bytes(32))
    forged = steps(over_a_link, b"\x16", *writes, *(each + bytes(16) for each in writes))
    return [
        on_trial + steps(by_cable, b"\x18", keep, roll_back) + _step(silence, b"\1"),
        on_trial + third + steps(by_cable, install, b"\x1c\1\0") + _step(silence, b"\xff"),
        second + forged + steps(by_cable, b"\x17" + bytes(32)) + on_trial + forged,
    ]


SEEDS = {
    "program": programs,
    "link": link_scripts,
    "debug": debug_scripts,
    "relay": relay_scripts,
    "image": images,
    "update": update_scripts,
}
