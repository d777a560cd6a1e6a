"""A swarm's recording, which is thrown away unless a test fails.

Most swarms are gone within milliseconds, and never touch the disk. For the others a thread keeps a
file up to date, so that a test which hangs and is killed leaves its recording too.
"""

import secrets
import shutil
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from bench.check import Settings
from bench.errors import BenchError, cause
from bench.events import Event, Received
from bench.files import replacing
from bench.plugin.summary import UNFINISHED
from bench.program import Program
from bench.protocol import Fault
from bench.record import Recorder

MEMORY_BYTES = 16 << 20
_EVENT_BYTES = 200
_SAVE_S = 0.5


class PendingRecording:
    """`entries` grows with everything that is taken down. No trouble with the disk is raised."""

    def __init__(self, path: Path, rig_kind: str, settings: Settings) -> None:
        self.path = path
        self.entries = 0
        self.kept = False
        self._unfinished = path.with_name(f"{path.stem}-{secrets.token_hex(4)}{UNFINISHED}")
        self._rig_kind = rig_kind
        self._settings = settings
        self._held: deque[Callable[[Recorder], None]] = deque()
        self._bytes = 0
        self._recorder: Recorder | None = None
        self._trouble: str | None = None
        self._finished = self._discarded = False
        self._guard = threading.Lock()
        self._over = threading.Event()
        self._saver = threading.Thread(target=self._keep_saving, name="cellbench", daemon=True)
        self._saver.start()

    def write(self, events: Iterable[Event]) -> None:
        events = list(events)
        self._hold(lambda recorder: recorder.write(events))
        self._bytes += _EVENT_BYTES * len(events)
        self._bytes += sum(len(event.data) for event in events if isinstance(event, Received))
        if self._bytes > MEMORY_BYTES:
            self._save()

    def add_program(self, program: Program) -> None:
        self._hold(lambda recorder: recorder.add_program(program))

    def add_fault(self, fault: Fault) -> None:
        self._hold(lambda recorder: recorder.add_fault(fault))

    def close(self, finished: bool = False) -> None:
        """Nothing more will come. It can still be kept."""
        self._finished = finished
        self._over.set()
        self._saver.join()
        if self.kept:
            self.keep()

    def keep(self) -> Path | str:
        """Put all that there is so far at `path`, or say why not. `close` adds the rest."""
        if self._discarded:
            return self.path if self.kept else "not kept, since the swarm had ended"
        self._save()
        with self._guard:
            trouble = self._trouble
            try:
                if self._recorder and not trouble:
                    if self._over.is_set():
                        self._recorder.close(self._finished)
                    with self._unfinished.open("rb") as so_far, replacing(self.path) as copy:
                        shutil.copyfileobj(so_far, copy)
                    self.kept = True
                    return self.path
            except (OSError, BenchError) as error:
                trouble = cause(error)
        return f"not kept in {self.path.parent}: {trouble}; choose another --cell-artefacts"

    def discard(self) -> None:
        """After `close`. What was kept stays."""
        self._discarded = True
        self._held.clear()
        if self._recorder:
            with suppress(BenchError):
                self._recorder.close()
            with suppress(OSError):
                self._unfinished.unlink()

    def _hold(self, entry: Callable[[Recorder], None]) -> None:
        self._held.append(entry)
        self.entries += 1

    def _keep_saving(self) -> None:
        while not self._over.wait(_SAVE_S):
            self._save()

    def _save(self) -> None:
        with self._guard:
            self._bytes = 0
            entries = [self._held.popleft() for _ in range(len(self._held))]
            if self._trouble:
                return
            try:
                recorder = self._recorder = self._recorder or self._start_file()
                for add_to in entries:
                    add_to(recorder)
                if entries:
                    recorder.flush()
            except (OSError, BenchError) as error:
                self._trouble = cause(error)

    def _start_file(self) -> Recorder:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        return Recorder(
            self._unfinished, rig_kind=self._rig_kind, settings=self._settings, overwrite=True
        )
