"""Files on either side of each rule of docs/program-format.md, made without `bench`."""

import struct
import zlib

ADD, MAT_MUL, RELU, FILL, MAX, SOFTMAX = range(1, 7)
DIV, SQRT, TANH, SIGMOID = range(0x10, 0x14)
ARENA = 80  # With one channel and no scratch.


def file(
    *,
    magic=b"\x89NCA",
    version=1,
    c=1,
    period_ms=20,
    scratch=0,
    reserved=0,
    name=b"p",
    tensors=(),
    operations=(),
    outputs=(),
    labels=(),
    constants=0,
    extra=b"",
):
    rest = b"".join(
        [
            bytes(4 * c),
            *(struct.pack("<BBHI", *tensor) for tensor in tensors),
            *operations,
            *(struct.pack("<32sBBH", *output) for output in outputs),
            *(struct.pack("32s", label) for label in labels),
            bytes(4 * constants),
            extra,
        ]
    )
    counts = map(len, (tensors, operations, outputs, labels))
    header = (magic, version, c, 68 + len(rest), period_ms, scratch, *counts, constants, reserved)
    body = struct.pack("<4sHHI6HII32s", *header, name) + rest
    return body + struct.pack("<I", zlib.crc32(body))


def op(code, d=0, a=0, b=0, m=0, k=0, n=0, reserved=0, value=0.0):
    return struct.pack("<4B4Hf", code, d, a, b, m, k, n, reserved, value)


def running(*operations, version=1):
    """Tensors 1 to 3 are four floats at arena offsets 10, 11 and 14; 4 is read-only at 10."""
    tensors = [(1, 0, 4, 10), (1, 0, 4, 11), (1, 0, 4, 14), (0, 0, 4, 10)]
    return file(tensors=tensors, constants=14, operations=operations, version=version)


def working(*operations, version=1):
    """Tensor 1 is 4,096 floats of scratch; 2 is as many constants."""
    tensors = [(1, 0, 4096, ARENA), (0, 0, 4096, 0)]
    return file(
        scratch=4096, tensors=tensors, constants=4096, operations=operations, version=version
    )


_ALL_THE_WORK = op(MAT_MUL, 1, 2, 2, m=64, k=64, n=64)
_WORK_OF_VERSION_2 = [op(DIV, 1, 1, 2, n=4096)] * 4 + [
    op(code, 1, 1, n=4096) for code in [SQRT] * 4 + [TANH, SIGMOID]
]
_NAMED = [(b"%d" % i, 0, 0, 1) for i in range(9)]

ACCEPTED = {
    "nothing to do": file(),
    "the largest file": file(constants=32_750),
    "the largest state and scratch": file(c=64, scratch=4096, tensors=[(1, 0, 4491, 0)]),
    "the shortest period": file(period_ms=1),
    "the longest period": file(period_ms=60_000),
    "254 tensors": file(tensors=[(1, 0, 1, 0)] * 254, operations=[op(RELU, 254, 255, n=1)]),
    "1024 operations": file(operations=[op(0)] * 1024),
    "8 outputs": file(outputs=_NAMED[:8]),
    "256 labels, all alike": file(labels=[b"x"] * 256),
    "a name of 31 bytes": file(name=b"x" * 31),
    "the edges of UTF-8": file(name=" ~\x80\u07ff\u0800\ud7ff\ue000\U00010000\U0010ffff".encode()),
    "a result in place": running(op(ADD, 1, 1, 1, n=4), op(SOFTMAX, 1, 1, n=4)),
    "spans that touch": running(op(ADD, 3, 1, 1, n=4), op(RELU, 2, 1, n=1)),
    "sources that overlap": running(op(ADD, 0, 1, 2, n=4)),
    "a constant at the result's offset": running(op(MAT_MUL, 1, 4, 4, m=2, k=2, n=2)),
    "a maximum inside its source": running(op(MAX, 2, 1, n=4)),
    "all the work": working(_ALL_THE_WORK, op(0)),
    "all the work in softmax": working(*[op(SOFTMAX, 1, 1, n=4096)] * 4),
    "version 2 with nothing new": file(version=2),
    "all the senses": file(version=2, reserved=15, scratch=19),
    "all the work in version 2": working(*_WORK_OF_VERSION_2, version=2),
    "a read-only output": file(tensors=[(0, 0, 2, 0)], constants=2, outputs=[(b"x", 1, 0, 2)]),
}

REFUSED = {
    "too large": (1, file(constants=32_751)),
    "empty": (2, b""),
    "a header alone": (2, file()[:67]),
    "another magic": (3, file(magic=b"\x89PNG")),
    "version 0": (4, file(version=0)),
    "version 3, with another size": (4, file(version=3) + b"more"),
    "cut short": (5, file()[:-1]),
    "padded": (5, file() + bytes(4)),
    "a flipped bit": (6, file()[:64] + b"\1" + file()[65:]),
    "no state": (7, file(c=0)),
    "65 channels": (7, file(c=65)),
    "period 0": (8, file(period_ms=0)),
    "a period over a minute": (8, file(period_ms=60_001)),
    "too much scratch": (9, file(scratch=4097)),
    "255 tensors": (9, file(tensors=[(1, 0, 1, 0)] * 255)),
    "1025 operations": (9, file(operations=[op(0)] * 1025)),
    "9 outputs": (9, file(outputs=_NAMED)),
    "257 labels": (9, file(labels=[b"x"] * 257)),
    "a reserved word": (9, file(reserved=1)),
    "a sense in version 1": (9, file(reserved=1, scratch=19)),
    "an unknown sense": (9, file(version=2, reserved=16, scratch=19)),
    "no room for the senses": (9, file(version=2, reserved=1, scratch=18)),
    "a byte in no section": (9, file(extra=b"\0")),
    "no name": (10, file(name=b"")),
    "a name of 32 bytes": (10, file(name=b"x" * 32)),
    "text after the zero": (10, file(name=b"a\0b")),
    "an escape": (10, file(name=b"\x1b[2J")),
    "a delete": (10, file(labels=[b"\x7f"])),
    "overlong UTF-8": (10, file(name=b"\xe0\x9f\xbf")),
    "a surrogate": (10, file(name=b"\xed\xa0\x80")),
    "beyond Unicode": (10, file(name=b"\xf4\x90\x80\x80")),
    "half a character, before a bad tensor": (
        10,
        file(outputs=[(b"\xc3", 0, 0, 1)], tensors=[(2, 0, 1, 0)]),
    ),
    "a third kind of tensor": (11, file(tensors=[(2, 0, 1, 0)])),
    "a tensor's reserved byte": (11, file(tensors=[(1, 1, 1, 0)])),
    "an empty tensor": (11, file(tensors=[(1, 0, 0, 0)])),
    "a tensor past the arena": (11, file(tensors=[(1, 0, 2, ARENA - 1)])),
    "a tensor past the constants": (11, file(tensors=[(0, 0, 3, 0)], constants=2)),
    "an offset that wraps": (11, file(tensors=[(1, 0, 2, 0xFFFFFFFF)])),
    "a gap in the codes": (12, running(op(0x09, 1, 1, n=1))),
    "a code past the last": (12, running(op(0x0D, 1, 1, n=1))),
    "a division in version 1": (12, running(op(DIV, 1, 1, 1, n=1))),
    "a code past version 2": (12, running(op(0x14, 1, 1, n=1), version=2)),
    "a NOP with a size": (13, running(op(0, n=1))),
    "an unused source": (13, running(op(RELU, 1, 1, 1, n=1))),
    "an unused value of -0": (13, running(op(RELU, 1, 1, n=1, value=-0.0))),
    "an operation's reserved field": (13, running(op(FILL, 1, n=1, reserved=1))),
    "a size of 0": (13, running(op(MAT_MUL, 1, 4, 4, m=1, k=0, n=1))),
    "a missing source, before a read-only result": (14, running(op(ADD, 4, 1, 5, n=1))),
    "a read-only result, before its length": (15, running(op(FILL, 4, n=5))),
    "past the inputs": (16, running(op(FILL, 0, n=6))),
    "past the LEDs": (16, running(op(FILL, 255, n=76))),
    "a long second source": (16, running(op(MAT_MUL, 0, 4, 4, m=1, k=2, n=3))),
    "sizes that wrap 16 bits": (16, running(op(MAT_MUL, 1, 4, 4, m=256, k=256, n=256))),
    "a shifted result": (17, running(op(RELU, 2, 1, n=2))),
    "a result over the second source": (17, running(op(ADD, 3, 4, 2, n=4))),
    "a product in place": (17, running(op(MAT_MUL, 1, 1, 4, m=1, k=1, n=1))),
    "one too much work": (18, working(_ALL_THE_WORK, op(FILL, 1, n=1), op(0x09))),
    "too much work in version 2": (18, working(*_WORK_OF_VERSION_2, op(FILL, 1, n=1), version=2)),
    "too much softmax": (18, working(*[op(SOFTMAX, 1, 1, n=4096)] * 5)),
    "an output of no tensor": (19, file(outputs=[(b"x", 1, 0, 1)])),
    "an empty output": (19, file(outputs=[(b"x", 0, 0, 0)])),
    "a long output": (19, file(outputs=[(b"x", 0, 0, 6)])),
    "an output's reserved byte": (19, file(outputs=[(b"x", 0, 1, 1)])),
    "an output named twice": (19, file(outputs=_NAMED[:1] * 2)),
}
