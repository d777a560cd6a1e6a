"""Unpacks the chunks of an MCAP file."""

import io
import struct
import zlib
from collections.abc import Iterator

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import EndOfFile
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Message

from bench.record.format import MAX_CHUNK_BYTES

RECORD = struct.Struct("<BQ")
_MESSAGE = struct.Struct("<HIQQ")


class UnreadableError(Exception):
    """Nothing shows that the file is damaged. The message finishes "the recording is …"."""


def unpacked(chunk: Chunk) -> list[Channel | Message]:
    if chunk.uncompressed_size > MAX_CHUNK_BYTES:
        raise UnreadableError(
            f"packed with a chunk that claims {chunk.uncompressed_size:,} bytes, "
            f"where the limit is {MAX_CHUNK_BYTES:,}"
        )
    data = _decompressed(chunk)
    if len(data) != chunk.uncompressed_size or chunk.uncompressed_crc not in (0, zlib.crc32(data)):
        raise ValueError("a chunk does not match its CRC")
    try:
        return list(_split(data))
    except EndOfFile:
        raise ValueError("a chunk ends early") from None


def _decompressed(chunk: Chunk) -> bytes:
    """No more than the chunk claims. MCAP's own reader sets no bound."""
    size = chunk.uncompressed_size
    match chunk.compression:
        case "":
            return chunk.data
        case "zstd":
            reader = zstandard.ZstdDecompressor().stream_reader(chunk.data, read_across_frames=True)
            return reader.read(size + 1)
        case "lz4":
            try:
                return bytes(lz4.frame.LZ4FrameDecompressor().decompress(chunk.data, size + 1))
            except RuntimeError as error:
                raise ValueError(error) from None
    raise UnreadableError(
        f"compressed with {chunk.compression[:20]!r}, and only zstd and lz4 can be read"
    )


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
