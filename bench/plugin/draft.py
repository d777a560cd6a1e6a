"""A test's recording. Most are thrown away, so it stays in memory until it is large or wanted."""

import shutil
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from bench.check import Settings
from bench.events import Event, Received
from bench.program import Program
from bench.protocol import Fault
from bench.record import Recorder

MEMORY_BYTES = 16 << 20
_EVENT_BYTES = 200


class Draft:
    def __init__(self, rig_kind: str, settings: Settings) -> None:
        self._rig_kind = rig_kind
        self._settings = settings
        self._held: list[list[Event] | Program | Fault] = []
        self._bytes = 0
        self._finished = False
        self._recorder: Recorder | None = None
        self._cleanup = ExitStack()

    def write(self, events: Iterable[Event]) -> None:
        events = list(events)
        self._held.append(events)
        self._bytes += _EVENT_BYTES * len(events)
        self._bytes += sum(len(event.data) for event in events if isinstance(event, Received))
        if self._bytes > MEMORY_BYTES:
            self._spill()

    def add_program(self, program: Program) -> None:
        self._held.append(program)

    def add_fault(self, fault: Fault) -> None:
        self._held.append(fault)

    def close(self, finished: bool = False) -> None:
        self._finished = finished

    def keep(self, path: Path) -> None:
        """Make it a file, whole or not at all."""
        recorder = self._spill()
        recorder.close(self._finished)
        part = path.with_suffix(".part")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(recorder.path, part)
            part.replace(path)
        finally:
            with suppress(OSError):
                part.unlink()

    def discard(self) -> None:
        self._held.clear()
        self._cleanup.close()

    def _spill(self) -> Recorder:
        if self._recorder is None:
            scratch = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cellbench-"))
            path = Path(scratch, "test.mcap")
            self._recorder = Recorder(path, rig_kind=self._rig_kind, settings=self._settings)
            self._cleanup.callback(self._recorder.close)
        held, self._held, self._bytes = self._held, [], 0
        for entry in held:
            if isinstance(entry, Program):
                self._recorder.add_program(entry)
            elif isinstance(entry, Fault):
                self._recorder.add_fault(entry)
            else:
                self._recorder.write(entry)
        return self._recorder
