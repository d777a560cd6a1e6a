"""Unpacks the chunks of an MCAP file, if wanted in a second thread and ahead of their reader."""

import contextlib
import io
import struct
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import EndOfFile
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk
from mcap.stream_reader import get_chunk_data_stream

from bench.events import Piece
from bench.record.format import MAX_CHUNK_BYTES

RECORD = struct.Struct("<BQ")
_MESSAGE = struct.Struct("<HIQQ")
_MESSAGE_OPCODE = int(Opcode.MESSAGE)
_CHUNKS_AHEAD = 6

_Deframe = Callable[[bytes], tuple[Iterable[Piece], bytes, bool] | None]


class Contents(NamedTuple):
    channels: list[Channel]
    pieces: Iterable[Piece]
    data: bytes
    decoded: bytes = b""


def piece(head: tuple[int, ...], start: int, end: int) -> Piece:
    channel, sequence, log_ns, publish_ns = head
    return channel, sequence, log_ns / 1e9, publish_ns / 1e9, start, end, 0, 0, 0, 0, 0, 0, 0, 0


def unpacked(part: Chunk | Contents, deframe: _Deframe | None = None) -> Contents:
    if isinstance(part, Contents):
        return part
    if part.compression not in ("", "zstd"):
        raise ValueError("a chunk has an unknown compression")
    claimed = zstandard.frame_content_size(part.data) if part.compression else 0
    if max(claimed, part.uncompressed_size) > MAX_CHUNK_BYTES:
        raise ValueError("a chunk is too large")
    try:
        stream, size = get_chunk_data_stream(part, validate_crc=True)
        data = stream.read(size)
        if not (deframed := deframe and deframe(data)):
            return _split(data)
        pieces, decoded, has_others = deframed
        return Contents(_split(data).channels if has_others else [], pieces, data, decoded)
    except EndOfFile:
        raise ValueError("a chunk ends early") from None


def unpacked_ahead(parts: Iterator[Chunk | Contents]) -> Generator[Contents, None, None]:
    """Each part unpacked and deframed. An error comes after all that lies before it in the file."""
    deframe = _deframer()
    ahead: deque[Callable[[], Contents]] = deque()
    failure = None
    with ThreadPoolExecutor(1, "recording") as worker:
        while True:
            try:
                part = next(parts)
            except StopIteration:
                break
            except Exception as error:
                failure = error
                break
            try:
                ahead.append(worker.submit(unpacked, part, deframe).result)
            except RuntimeError:  # No thread is to be had, as when Python is shutting down.
                ahead.append(partial(unpacked, part))
            if len(ahead) > _CHUNKS_AHEAD:
                yield ahead.popleft()()
        while ahead:
            yield ahead.popleft()()
    if failure:
        raise failure


def _deframer() -> _Deframe | None:
    """None where it cannot be built or run, as in a checkout without a compiler. That costs only
    time."""
    with contextlib.suppress(Exception):
        from bench.record.deframer import ChunkDeframer

        return ChunkDeframer().deframe
    return None


def _split(data: bytes) -> Contents:
    """MCAP's own reader makes several calls for each field."""
    channels, pieces = [], []
    at, size = 0, len(data)
    while at < size:
        opcode, length = RECORD.unpack_from(data, at)
        start = at + RECORD.size
        at = start + length
        if at > size or (opcode == _MESSAGE_OPCODE and length < _MESSAGE.size):
            raise EndOfFile
        if opcode == _MESSAGE_OPCODE:
            pieces.append(piece(_MESSAGE.unpack_from(data, start), start + _MESSAGE.size, at))
        elif opcode == Opcode.CHANNEL:
            channels.append(Channel.read(ReadDataStream(io.BytesIO(data[start:at]))))
    return Contents(channels, pieces, data)
