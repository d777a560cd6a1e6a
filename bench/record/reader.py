"""Reads a recording from start to end, one chunk at a time, trusting none of it."""

import io
import struct
import weakref
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, Any

import zstandard
from mcap.exceptions import EndOfFile, McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, DataEnd, Header, Message
from mcap.stream_reader import StreamReader

from bench.errors import InputError, cause
from bench.events import Received, Sent, Tick
from bench.files import PathLike, temporary_copy
from bench.program import Program
from bench.record import format as fmt
from bench.record.chunks import RECORD, UnreadableError, unpacked
from bench.record.container import MAGIC

_INDEXES = (int(Opcode.MESSAGE_INDEX), int(Opcode.CHUNK_INDEX))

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
        self.position = self.whole = 0
        self._file = file

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or not 0 <= size <= fmt.MAX_CHUNK_BYTES:
            raise ValueError("a record is too large")
        data = self._file.read(size)
        self.position += len(data)
        if len(data) < size:
            raise _CutShortError
        return data

    def end_record(self) -> None:
        """Note that a record has ended, and skip indexes, which only help a reader to seek."""
        self.whole = self.position
        while (ahead := self._file.peek(1)) and ahead[0] in _INDEXES:
            _, length = RECORD.unpack(self.read(RECORD.size))
            self.read(length)
            self.whole = self.position


class _Pass(io.RawIOBase):
    """One of several readings of an open file, each with its own position."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._position = file, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any, /) -> int:
        self._file.seek(self._position)
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


class Reader:
    """With `salvage`, damage ends the entries instead of raising, and `damage` describes it."""

    def __init__(self, path: PathLike, *, salvage: bool = False) -> None:
        self.path = Path(path)
        self.damage: str | None = None
        self._salvage = salvage
        self._has_end = False
        self._copy: IO[bytes] | None = None
        entries = self.entries()
        start = next(entries, None)
        entries.close()
        if not isinstance(start, fmt.Start):
            raise InputError(f"{path}: not a cellbench recording: it has no start")
        self.rig_kind, self.settings = start.rig_kind, start.settings
        self.route = start.route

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
            with self._open() as file:
                if file.peek(len(MAGIC))[: len(MAGIC)] != MAGIC:
                    raise _ForeignError(f"{self.path}: not a recording: it is no MCAP file")
                for entry in self._decode(self._records(file)):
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
        except UnreadableError as error:
            problem = str(error)
        except _ForeignError:
            raise
        except _DAMAGE as error:
            problem = f"damaged ({str(error) or type(error).__name__})"
        if not (self._salvage and count):
            advice = "; --salvage (in Python, salvage=True) reads it up to there" if count else ""
            raise InputError(f"{self.path}: the recording is {problem}{advice}")
        self.damage = problem

    def _open(self) -> io.BufferedReader:
        """A pipe gives its bytes only once, so they are kept, unless they begin wrongly."""
        if self._copy is None:
            file = self.path.open("rb")
            if file.seekable() or not MAGIC.startswith(file.peek(1)[: len(MAGIC)]):
                return file
            with file:
                self._copy = temporary_copy(file)
            weakref.finalize(self, self._copy.close)
        return io.BufferedReader(_Pass(self._copy))

    def _records(self, file: io.BufferedReader) -> Iterator[Channel | Message]:
        source = _WholeReads(file)
        reader = StreamReader(source, emit_chunks=True, record_size_limit=fmt.MAX_CHUNK_BYTES)
        open_ended = True
        try:
            for record in reader.records:
                match record:
                    case Header() if record.profile != fmt.PROFILE:
                        raise _ForeignError(
                            f"{self.path}: an MCAP file, but not a cellbench recording"
                        )
                    case Chunk():
                        yield from unpacked(record)
                    case Channel() | Message():
                        yield record
                    case DataEnd():
                        open_ended = False
                source.end_record()
        except (_CutShortError, EndOfFile):
            # A killed run's file simply stops after a chunk.
            if source.position != source.whole or not open_ended:
                raise _CutShortError from None

    def _decode(self, records: Iterator[Channel | Message]) -> Iterator[fmt.Entry]:
        topics: dict[int, str] = {}
        count = 0
        for record in records:
            if isinstance(record, Channel):
                topics.setdefault(record.id, record.topic)
                continue
            if record.sequence != count % 2**32:
                raise UnreadableError(
                    f"not whole: message {count:,} is missing or out of order, "
                    "as when a tool has filtered, sorted or merged it"
                )
            count += 1
            topic, time_s = topics[record.channel_id], record.log_time / 1e9
            if topic.startswith(fmt.FROM_CELL):
                address = topic.removeprefix(fmt.FROM_CELL)
                yield Received(time_s, address, record.data, record.publish_time / 1e9)
                continue
            try:
                entry = self._other(topic, time_s, record.data)
            except _DAMAGE as error:  # It has passed its chunk's CRC.
                raise UnreadableError(
                    f"not understood at message {record.sequence:,} ({error}); "
                    "if a newer cellbench wrote it, upgrade"
                ) from None
            if entry:
                yield entry

    def _other(self, topic: str, time_s: float, data: bytes) -> fmt.Entry | None:
        """None for what a later release added."""
        if topic == fmt.TICKS:
            return Tick(time_s)
        if topic.startswith(fmt.TO_CELL):
            return Sent(time_s, topic.removeprefix(fmt.TO_CELL), data)
        if topic == fmt.PROGRAMS:
            return Program.from_bytes(data, "a program in it")
        entry = fmt.from_json(data, time_s) if topic == fmt.EVENTS else None
        self._has_end |= isinstance(entry, fmt.End)
        return entry
