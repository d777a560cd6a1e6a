"""`Contents` to bytes. It refuses what the fields cannot hold; the reader judges the rest."""

import zlib

from bench.program import format as fmt
from bench.program.format import Contents
from bench.program.reader import check_limits
from bench.program.refusals import ProgramError, Reason


def write(contents: Contents, source: str = "program") -> bytes:
    """The file that holds `contents`."""
    counts = (
        len(contents.table),
        len(contents.operations),
        len(contents.outputs),
        len(contents.labels),
        len(contents.constants) // 4,
    )
    if len(contents.constants) > fmt.MAX_BYTES:
        raise ProgramError(source, Reason.TOO_LARGE, f"it has {counts[-1]:,} constants")
    check_limits(source, scratch_size=contents.scratch_size, counts=counts)
    sections = [
        contents.initial,
        *(fmt.TENSOR.pack(t.writable, 0, t.length, t.offset) for t in contents.table),
        *(
            fmt.OPERATION.pack(o.code, o.d, o.a, o.b, o.m, o.k, o.n, 0, o.value_bits)
            for o in contents.operations
        ),
        *(
            fmt.OUTPUT.pack(_text_field(name, source), output.tensor, 0, output.length)
            for name, output in contents.outputs.items()
        ),
        *(_text_field(label, source) for label in contents.labels),
        contents.constants,
    ]
    header = fmt.HEADER.pack(
        fmt.MAGIC,
        2 if fmt.beyond_version_1(contents.operations, contents.sense_mask) else contents.version,
        len(contents.initial) // 4,
        fmt.HEADER.size + sum(map(len, sections)) + fmt.CRC.size,
        contents.period_ms,
        contents.scratch_size,
        *counts,
        contents.sense_mask,
        _text_field(contents.name, source),
    )
    body = header + b"".join(sections)
    return body + fmt.CRC.pack(zlib.crc32(body))


def _text_field(text: str, source: str) -> bytes:
    raw = text.encode(errors="surrogatepass")
    if len(raw) >= fmt.TEXT_BYTES or b"\0" in raw:
        raise ProgramError(source, Reason.TEXT, repr(text))
    return raw.ljust(fmt.TEXT_BYTES, b"\0")
