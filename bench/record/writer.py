"""Writes a recording so that, whenever the process dies, the file ends on a whole chunk."""

import contextlib
import io
import time
from collections.abc import Iterable
from pathlib import Path

from mcap.writer import IndexType, Writer

from bench.check import Settings
from bench.errors import BenchError, InputError
from bench.events import Event, Received, Sent, Tick
from bench.files import PathLike, cause
from bench.program import Program
from bench.protocol import Fault
from bench.record import format as fmt

_FLUSH_S = 0.5
_FLUSH_BYTES = 1 << 20
_MESSAGE_BYTES = 4 << 20


class _Outbox(io.BytesIO):
    """Holds what the MCAP writer has produced until it goes to the file in one piece."""

    taken = 0

    def tell(self) -> int:
        return self.taken + super().tell()

    def take(self) -> bytes:
        data = self.getvalue()
        self.taken += len(data)
        self.seek(0)
        self.truncate()
        return data


class Recorder:
    def __init__(
        self, path: PathLike, *, rig_kind: str, settings: Settings, overwrite: bool = False
    ) -> None:
        self.path = Path(path)
        try:
            self._file = self.path.open("wb" if overwrite else "xb", buffering=0)
        except FileExistsError:
            raise InputError(f"{path}: exists already; choose another name") from None
        except (OSError, ValueError) as error:
            raise BenchError(f"{path}: cannot write: {cause(error)}") from None
        self._outbox = _Outbox()
        self._writer = Writer(self._outbox, _FLUSH_BYTES, index_types=IndexType.CHUNK)
        self._channels: dict[str, int] = {}
        self._count = self._whole_bytes = 0
        self._time_s = self._flushed_s = 0.0
        self._writer.start(profile=fmt.PROFILE)
        self._describe(fmt.Start(rig_kind, settings))
        self.flush()

    def write(self, events: Iterable[Event]) -> None:
        for event in events:
            self._time_s = event.time_s
            match event:
                case Received():
                    for at in range(0, len(event.data), _MESSAGE_BYTES):
                        part = event.data[at : at + _MESSAGE_BYTES]
                        self._add(fmt.FROM_CELL + event.address, part, event.stamp_s)
                case Sent():
                    self._add(fmt.TO_CELL + event.address, event.data)
                case Tick():
                    self._add(fmt.TICKS, b"")
                case _:
                    self._describe(event)
        overdue = time.monotonic() - self._flushed_s >= _FLUSH_S
        if overdue or self._outbox.tell() > self._outbox.taken:
            self.flush()

    def add_program(self, program: Program) -> None:
        self._add(fmt.PROGRAMS, program.data)

    def add_fault(self, fault: Fault) -> None:
        self._describe(fault)

    def close(self, finished: bool = False) -> None:
        if not self._file.closed:
            self._describe(fmt.End(finished))
            self._writer.finish()  # type: ignore[no-untyped-call]
            self._deliver()
            self._file.close()

    def _describe(self, entry: fmt.Described) -> None:
        self._add(fmt.EVENTS, fmt.to_json(entry))

    def _add(self, topic: str, data: bytes, stamp_s: float | None = None) -> None:
        if self._file.closed:
            return
        if topic not in self._channels:
            encoding = "json" if topic == fmt.EVENTS else "bytes"
            self._channels[topic] = self._writer.register_channel(topic, encoding, 0)
        time_ns = _nanoseconds(self._time_s)
        stamp_ns = time_ns if stamp_s is None else _nanoseconds(stamp_s)
        self._writer.add_message(
            self._channels[topic], time_ns, data, stamp_ns, self._count % 2**32
        )
        self._count += 1

    def flush(self) -> None:
        """Put all that was written so far in the file."""
        self._flushed_s = time.monotonic()
        if not self._file.closed:
            self._writer.flush()  # type: ignore[no-untyped-call]
            self._deliver()

    def _deliver(self) -> None:
        rest = memoryview(self._outbox.take())
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._whole_bytes)
            self._file.close()
            kept = "; what was recorded until then still replays" if self._whole_bytes else ""
            raise BenchError(f"{self.path}: cannot write: {cause(error)}{kept}") from None
        self._whole_bytes = self._outbox.taken


def _nanoseconds(time_s: float) -> int:
    return max(0, round(time_s * 1e9))
