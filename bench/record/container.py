"""Lays messages out as an indexed MCAP file (https://mcap.dev/spec), and does no I/O itself.

The `mcap` package's writer keeps a Python object for each channel of each chunk until the file
ends, which for a large swarm comes to a gigabyte an hour. This one keeps the ten bytes that the
file will hold. It also hands over only whole chunks, each with its message indexes.
"""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

MAGIC = b"\x89MCAP0\r\n"
_CHUNK_BYTES = 1 << 20
_CRC_BYTES = 4


class Container:
    """Whatever `take` has given so far is a file that reads up to its last chunk."""

    def __init__(self, profile: str) -> None:
        self._ready = bytearray(MAGIC + _encoded([records.Header(profile, "cellbench")]))
        self._taken = 0
        self._schemas: list[records.Schema] = []
        self._channels: list[records.Channel] = []
        self._chunk = RecordBuilder()
        self._in_chunk: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        """By channel, the time and the offset of each message."""
        self._chunk_indexes = bytearray()
        self._chunk_count = 0
        self._counts: Counter[int] = Counter()
        self._span_ns: tuple[int, ...] = ()

    def add_schema(self, name: str, encoding: str, data: bytes) -> int:
        self._schemas.append(records.Schema(len(self._schemas) + 1, data, encoding, name))
        self._schemas[-1].write(self._chunk)
        return len(self._schemas)

    def add_channel(self, topic: str, encoding: str, schema: int = 0) -> int:
        self._channels.append(records.Channel(len(self._channels) + 1, topic, encoding, {}, schema))
        self._channels[-1].write(self._chunk)
        return len(self._channels)

    def add_message(
        self, channel: int, data: bytes, log_ns: int, publish_ns: int, sequence: int = 0
    ) -> None:
        self._in_chunk[channel].append((log_ns, self._chunk.count))
        records.Message(channel, log_ns, data, publish_ns, sequence).write(self._chunk)
        if self._chunk.count > _CHUNK_BYTES:
            self.end_chunk()

    def end_chunk(self) -> None:
        if not self._in_chunk:
            return
        contents = self._chunk.end()  # type: ignore[no-untyped-call]
        times_ns = [time_ns for entries in self._in_chunk.values() for time_ns, _ in entries]
        first_ns, last_ns = min(times_ns), max(times_ns)
        packed = zstandard.compress(contents)
        crc = zlib.crc32(contents)
        start = self._append(records.Chunk("zstd", packed, last_ns, first_ns, crc, len(contents)))
        end = self._position
        offsets = {
            channel: self._append(records.MessageIndex(channel, entries))
            for channel, entries in self._in_chunk.items()
        }
        index = records.ChunkIndex(
            chunk_start_offset=start,
            chunk_length=end - start,
            compression="zstd",
            compressed_size=len(packed),
            uncompressed_size=len(contents),
            message_start_time=first_ns,
            message_end_time=last_ns,
            message_index_offsets=offsets,
            message_index_length=self._position - end,
        )
        self._chunk_indexes += _encoded([index])
        self._chunk_count += 1
        self._counts.update({channel: len(entries) for channel, entries in self._in_chunk.items()})
        self._span_ns = (min((first_ns, *self._span_ns)), max((last_ns, *self._span_ns)))
        self._in_chunk.clear()

    def finish(self) -> None:
        """Add the summary, through which indexed readers find everything."""
        self.end_chunk()
        self._append(records.DataEnd(0))
        summary_start = self._position
        groups = []
        for opcode, data in (
            (Opcode.SCHEMA, _encoded(self._schemas)),
            (Opcode.CHANNEL, _encoded(self._channels)),
            (Opcode.STATISTICS, _encoded([self._statistics()])),
            (Opcode.CHUNK_INDEX, self._chunk_indexes),
        ):
            if data:
                groups.append(records.SummaryOffset(opcode, self._position, len(data)))
                self._ready += data
        footer = records.Footer(summary_start, self._position, summary_crc=0)
        self._ready += _encoded([*groups, footer])[:-_CRC_BYTES]
        crc = zlib.crc32(memoryview(self._ready)[summary_start - self._taken :])
        self._ready += crc.to_bytes(_CRC_BYTES, "little") + MAGIC

    @property
    def has_output(self) -> bool:
        return bool(self._ready)

    def take(self) -> bytearray:
        """The next bytes of the file."""
        data, self._ready = self._ready, bytearray()
        self._taken += len(data)
        return data

    @property
    def _position(self) -> int:
        return self._taken + len(self._ready)

    def _append(self, record: records.McapRecord) -> int:
        start = self._position
        self._ready += _encoded([record])
        return start

    def _statistics(self) -> records.Statistics:
        first_ns, last_ns = self._span_ns or (0, 0)
        return records.Statistics(
            message_count=self._counts.total(),
            channel_message_counts=self._counts,
            message_start_time=first_ns,
            message_end_time=last_ns,
            schema_count=len(self._schemas),
            channel_count=len(self._channels),
            chunk_count=self._chunk_count,
            attachment_count=0,
            metadata_count=0,
        )


def nanoseconds(time_s: float) -> int:
    return max(0, round(time_s * 1e9))


def _encoded(some: Iterable[records.McapRecord]) -> bytes:
    builder = RecordBuilder()
    for record in some:
        record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]
