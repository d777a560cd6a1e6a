"""The one thread that touches the cells."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from bench.errors import BenchError
from bench.tui.core.priority import ScreenPriority
from bench.tui.core.snapshot import Focus, Snapshot

FRAME_S = 0.1
_LONGEST_FRAME_S = 0.4
# Snapshots of a large swarm come less often, so that they take no more of the time than this.
_SNAPSHOT_SHARE = 0.15
_RETRY_S = 1.0
_STOP_S = 10.0

Result = TypeVar("Result")


class Source(Protocol):
    """Where snapshots come from. Only `kind` may be used outside the worker's thread."""

    kind: str

    def open(self, breathe: Callable[[], None]) -> None:
        """The source calls `breathe` often during anything long, and lets it raise."""

    def idle_s(self) -> float:
        """How long the worker may wait for a job before the next `advance`."""

    def advance(self, focus: Focus) -> None:
        """Let a little time pass."""

    def snapshot(self, focus: Focus, *, fresh: bool) -> Snapshot: ...

    def take_notices(self) -> list[str]: ...

    def close(self) -> None: ...


class _Stopped(BaseException):
    """Unwinds a job. No handler for a cell's errors must take it for one."""


class Worker:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.latest = Snapshot()
        self.focus = Focus()
        self.priority = ScreenPriority()
        self.notices: queue.SimpleQueue[str] = queue.SimpleQueue()
        """What went wrong outside any job, for the user."""
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="swarm", daemon=True)
        self._next_snapshot_s = 0.0
        self._complaint = ""
        self._closing_error: BenchError | None = None

    def __enter__(self) -> "Worker":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Let go of the cells. Raises if a recording could not be finished."""
        self._stopping.set()
        self.submit(lambda: None)
        self._thread.join(_STOP_S)
        if self._closing_error:
            raise self._closing_error

    def submit(self, job: Callable[[], Result]) -> Future[Result]:
        """When the future is done, `latest` shows what the job did."""
        future: Future[Result] = Future()
        self._jobs.put((job, future))
        return future

    def look_at(self, focus: Focus) -> None:
        if focus != self.focus:
            self.focus = focus
            self._next_snapshot_s = 0.0

    def _run(self) -> None:
        with suppress(_Stopped):
            self._guarded(lambda: self.source.open(self._breathe))
            while not self._stopping.is_set():
                self._guarded(self._turn)
        try:
            self.source.close()
        except BenchError as error:
            self._closing_error = error

    def _guarded(self, step: Callable[[], None]) -> None:
        try:
            step()
        except Exception as error:
            if (complaint := describe(error)) != self._complaint:
                self._complaint = complaint
                self.notices.put(complaint)
            self._stopping.wait(_RETRY_S)

    def _turn(self) -> None:
        with suppress(queue.Empty):
            self._do(*self._jobs.get(timeout=self.source.idle_s()))
        self._breathe()
        self.source.advance(self.focus)
        self._breathe()

    def _do(self, job: Callable[[], Result], future: Future[Result]) -> None:
        if self._stopping.is_set() or not future.set_running_or_notify_cancel():
            return
        try:
            try:
                result = job()
            finally:
                self._publish(fresh=True)
        except Exception as error:
            future.set_exception(error)
        else:
            future.set_result(result)

    def _breathe(self) -> None:
        self.priority.wait()
        if self._stopping.is_set():
            raise _Stopped
        if time.monotonic() >= self._next_snapshot_s:
            self._publish(fresh=False)
            self.priority.wait()

    def _publish(self, *, fresh: bool) -> None:
        start_s, start_cpu_s, focus = time.monotonic(), time.thread_time(), self.focus
        self.latest = self.source.snapshot(focus, fresh=fresh)
        pause_s = (time.thread_time() - start_cpu_s) / _SNAPSHOT_SHARE
        pause_s = max(FRAME_S, min(pause_s, _LONGEST_FRAME_S))
        self._next_snapshot_s = start_s + pause_s if focus is self.focus else 0.0
        for notice in self.source.take_notices():
            self.notices.put(notice)


def describe(error: BaseException) -> str:
    """One line for the user. An error that is not one of ours is a bug, and says so."""
    if isinstance(error, BenchError):
        return str(error)
    return f"internal error, please report it: {type(error).__name__}: {error}"
