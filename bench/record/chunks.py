"""Unpacks the chunks of an MCAP file."""

import io
import struct
from collections.abc import Iterator

import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import EndOfFile
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Message
from mcap.stream_reader import get_chunk_data_stream

from bench.record.format import MAX_CHUNK_BYTES

RECORD = struct.Struct("<BQ")
_MESSAGE = struct.Struct("<HIQQ")


def unpacked(chunk: Chunk) -> list[Channel | Message]:
    if chunk.compression not in ("", "zstd"):
        raise ValueError("a chunk has an unknown compression")
    claimed = zstandard.frame_content_size(chunk.data) if chunk.compression else 0
    if max(claimed, chunk.uncompressed_size) > MAX_CHUNK_BYTES:
        raise ValueError("a chunk is too large")
    try:
        stream, size = get_chunk_data_stream(chunk, validate_crc=True)
        return list(_split(stream.read(size)))
    except EndOfFile:
        raise ValueError("a chunk ends early") from None


def _split(data: bytes) -> Iterator[Channel | Message]:
    """MCAP's own reader makes several calls for each field."""
    at, size = 0, len(data)
    while at < size:
        opcode, length = RECORD.unpack_from(data, at)
        start = at + RECORD.size
        at = start + length
        if at > size or (opcode == Opcode.MESSAGE and length < _MESSAGE.size):
            raise EndOfFile
        if opcode == Opcode.MESSAGE:
            channel, sequence, log_ns, publish_ns = _MESSAGE.unpack_from(data, start)
            yield Message(channel, log_ns, data[start + _MESSAGE.size : at], publish_ns, sequence)
        elif opcode == Opcode.CHANNEL:
            yield Channel.read(ReadDataStream(io.BytesIO(data[start:at])))
