"""Writes a recording in whole chunks, so that a killed process loses only the last of them."""

import contextlib
import time
from collections.abc import Iterable

from bench.check import Settings
from bench.errors import MachineError, cause
from bench.events import Event, Finished, Received, Sent, Tick
from bench.files import Draft, PathLike
from bench.program import Program
from bench.protocol import Fault
from bench.record import format as fmt
from bench.record.container import Container, nanoseconds
from bench.route import Route

_FLUSH_S = 0.5
_MESSAGE_BYTES = 4 << 20


class Recorder:
    """The caller publishes a `Draft` that it passes. Any other file is in its place at once."""

    def __init__(
        self,
        path: PathLike | Draft,
        *,
        rig_kind: str,
        settings: Settings,
        overwrite: bool = False,
        route: Route | None = None,
    ) -> None:
        self._draft = path if isinstance(path, Draft) else Draft(path, overwrite=overwrite)
        self.path = self._draft.path
        self._container = Container(fmt.PROFILE)
        self._channels: dict[str, int] = {}
        self._count = self._whole_bytes = 0
        self._time_s = self._flushed_s = 0.0
        self._describe(fmt.Start(rig_kind, settings, route))
        try:
            self.flush()
            if self._draft is not path:
                self._draft.publish()
        except BaseException:
            self._draft.close()
            raise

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
                case Finished():
                    pass  # `close` says so.
                case _:
                    self._describe(event)
        overdue = time.monotonic() - self._flushed_s >= _FLUSH_S
        if overdue or self._container.has_output:
            self.flush()

    def add_program(self, program: Program) -> None:
        self._add(fmt.PROGRAMS, program.data)

    def add_fault(self, fault: Fault) -> None:
        self._describe(fault)

    def close(self, finished: bool = False) -> None:
        if not self._draft.file.closed:
            self._describe(fmt.End(finished))
            self._container.finish()
            self._deliver()
            self._draft.file.close()

    def _describe(self, entry: fmt.Described) -> None:
        self._add(fmt.EVENTS, fmt.to_json(entry))

    def _add(self, topic: str, data: bytes, stamp_s: float | None = None) -> None:
        if self._draft.file.closed:
            return
        if topic not in self._channels:
            encoding = "json" if topic == fmt.EVENTS else "bytes"
            self._channels[topic] = self._container.add_channel(topic, encoding)
        time_ns = nanoseconds(self._time_s)
        stamp_ns = time_ns if stamp_s is None else nanoseconds(stamp_s)
        self._container.add_message(
            self._channels[topic], data, time_ns, stamp_ns, self._count % 2**32
        )
        self._count += 1

    def flush(self) -> None:
        """Put all that was written so far in the file."""
        self._flushed_s = time.monotonic()
        if not self._draft.file.closed:
            self._container.end_chunk()
            self._deliver()

    def _deliver(self) -> None:
        data = self._container.take()
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._draft.file.write(rest) :]
        except OSError as error:
            with contextlib.suppress(OSError):
                self._draft.file.truncate(self._whole_bytes)
            self._draft.file.close()
            kept = "; what was recorded until then still replays" if self._whole_bytes else ""
            raise MachineError(f"{self.path}: cannot write: {cause(error)}{kept}") from None
        self._whole_bytes += len(data)
