"""Reads a recording from start to end, one chunk at a time, trusting none of it."""

import io
import struct
from collections.abc import Generator, Iterator
from itertools import chain
from pathlib import Path

import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import EndOfFile, McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, DataEnd, Header, McapRecord, Message, MessageIndex
from mcap.stream_reader import StreamReader, get_chunk_data_stream

from bench.errors import InputError
from bench.events import Received, Sent, Tick
from bench.files import PathLike, cause
from bench.program import Program
from bench.record import format as fmt
from bench.record.container import MAGIC

_RECORD = struct.Struct("<BQ")
_MESSAGE = struct.Struct("<HIQQ")
_MESSAGE_OPCODE = int(Opcode.MESSAGE)
_INDEXES = (int(Opcode.MESSAGE_INDEX), int(Opcode.CHUNK_INDEX))

_Content = Channel | tuple[int, int, int, int, bytes]
"""A channel, or a message's channel, sequence, log time, publish time and data."""

# What the MCAP, zstd and JSON decoders raise on bytes that are not what they expect.
_DAMAGE = (
    *(McapError, zstandard.ZstdError, struct.error),
    *(ValueError, LookupError, TypeError, OverflowError, RecursionError),
)


class _ForeignError(InputError):
    pass


class _CutShortError(Exception):
    pass


class _WholeReads(io.BytesIO):
    """A file that gives all that is asked of it, or raises. MCAP's reader accepts short reads."""

    def __init__(self, file: io.BufferedReader) -> None:
        self.position = 0
        self._file = file

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or not 0 <= size <= fmt.MAX_CHUNK_BYTES:
            raise ValueError("a record is too large")
        data = self._file.read(size)
        self.position += len(data)
        if len(data) < size:
            raise _CutShortError
        return data


class _Unindexed(StreamReader):
    """Leaves the indexes empty, since only a reader that seeks has a use for them."""

    def _read_record(self, opcode: int, length: int) -> McapRecord | None:
        if opcode in _INDEXES:
            return MessageIndex(channel_id=0, records=[])
        return super()._read_record(opcode, length)


class Reader:
    """With `salvage`, damage ends the entries instead of raising, and `damage` describes it."""

    def __init__(self, path: PathLike, *, salvage: bool = False) -> None:
        self.path = Path(path)
        self.damage: str | None = None
        self._salvage = salvage
        self._has_end = False
        entries = self.entries()
        start = next(entries, None)
        entries.close()
        if not isinstance(start, fmt.Start):
            raise InputError(f"{path}: not a cellbench recording: it has no start")
        self.rig_kind, self.settings = start.rig_kind, start.settings

    @property
    def caveat(self) -> str | None:
        """Why this is not the whole run, if it is not. Known once all entries have been read."""
        if self.damage:
            return f"{self.damage}; this is the part before that"
        return None if self._has_end else "incomplete: its run was killed, or is still going"

    def entries(self) -> Generator[fmt.Entry, None, None]:
        """Everything in the order in which it happened. Each call starts from the beginning."""
        count = 0
        try:
            with self.path.open("rb") as file:
                if file.peek(len(MAGIC))[: len(MAGIC)] != MAGIC:
                    raise _ForeignError(f"{self.path}: not a recording: it is no MCAP file")
                for entry in self._decode(chain.from_iterable(self._parts(file))):
                    count += 1
                    yield entry
            return
        except OSError as error:
            raise InputError(f"{self.path}: cannot read the recording: {cause(error)}") from None
        except fmt.NewerVersionError as error:
            raise InputError(
                f"{self.path}: recording format {error} is newer than {fmt.VERSION}, "
                "the one that this cellbench reads; upgrade cellbench"
            ) from None
        except _CutShortError:
            problem = "truncated"
        except _ForeignError:
            raise
        except _DAMAGE as error:
            problem = f"damaged ({error or type(error).__name__})"
        if not (self._salvage and count):
            advice = "; --salvage (in Python, salvage=True) reads it up to there" if count else ""
            raise InputError(f"{self.path}: the recording is {problem}{advice}")
        self.damage = problem

    def _parts(self, file: io.BufferedReader) -> Iterator[list[_Content]]:
        source = _WholeReads(file)
        reader = _Unindexed(source, emit_chunks=True, record_size_limit=fmt.MAX_CHUNK_BYTES)
        whole, open_ended = 0, True
        try:
            for record in reader.records:
                whole = source.position
                if isinstance(record, Header) and record.profile != fmt.PROFILE:
                    raise _ForeignError(f"{self.path}: an MCAP file, but not a cellbench recording")
                open_ended = open_ended and not isinstance(record, DataEnd)
                match record:
                    case Chunk():
                        yield _contents(record)
                    case Channel():
                        yield [record]
                    case Message(channel, log_time, data, publish_time, sequence):
                        yield [(channel, sequence, log_time, publish_time, data)]
        except (_CutShortError, EndOfFile):
            # A killed run's file simply stops after a chunk.
            if source.position != whole or not open_ended:
                raise _CutShortError from None

    def _decode(self, contents: Iterator[_Content]) -> Iterator[fmt.Entry]:
        topics: dict[int, str] = {}
        count = 0
        for content in contents:
            if isinstance(content, Channel):
                topics.setdefault(content.id, content.topic)
                continue
            channel, sequence, log_time, publish_time, data = content
            if sequence != count % 2**32:
                raise ValueError("a part is missing")
            count += 1
            topic, time_s = topics[channel], log_time / 1e9
            if topic.startswith(fmt.FROM_CELL):
                address = topic.removeprefix(fmt.FROM_CELL)
                yield Received(time_s, address, data, publish_time / 1e9)
            elif topic == fmt.TICKS:
                yield Tick(time_s)
            elif topic.startswith(fmt.TO_CELL):
                yield Sent(time_s, topic.removeprefix(fmt.TO_CELL), data)
            elif topic == fmt.PROGRAMS:
                yield Program.from_bytes(data, "a program in it")
            elif topic == fmt.EVENTS and (entry := fmt.from_json(data, time_s)):
                self._has_end |= isinstance(entry, fmt.End)
                yield entry


def _contents(chunk: Chunk) -> list[_Content]:
    if chunk.compression not in ("", "zstd"):
        raise ValueError("a chunk has an unknown compression")
    claimed = zstandard.frame_content_size(chunk.data) if chunk.compression else 0
    if max(claimed, chunk.uncompressed_size) > fmt.MAX_CHUNK_BYTES:
        raise ValueError("a chunk is too large")
    try:
        stream, size = get_chunk_data_stream(chunk, validate_crc=True)
        return list(_split(stream.read(size)))
    except EndOfFile:
        raise ValueError("a chunk ends early") from None


def _split(data: bytes) -> Iterator[_Content]:
    """A chunk's channels and messages. MCAP's own reader makes several calls for each field."""
    at = 0
    while at < len(data):
        opcode, length = _RECORD.unpack_from(data, at)
        start, at = at + _RECORD.size, at + _RECORD.size + length
        if at > len(data) or (opcode == _MESSAGE_OPCODE and length < _MESSAGE.size):
            raise EndOfFile
        if opcode == _MESSAGE_OPCODE:
            channel, sequence, logged, published = _MESSAGE.unpack_from(data, start)
            yield channel, sequence, logged, published, data[start + _MESSAGE.size : at]
        elif opcode == Opcode.CHANNEL:
            yield Channel.read(ReadDataStream(io.BytesIO(data[start:at])))
