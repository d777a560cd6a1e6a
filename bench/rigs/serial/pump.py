"""The one thread that drains every open stream, finishes writes and sends heartbeats."""

import selectors
import socket
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from bench.errors import CrashError
from bench.events import Arrived, Departed, Departure, Notice, Received, Sent
from bench.protocol import HEARTBEAT
from bench.protocol.commands import without_keys
from bench.rigs.backlog import Backlog
from bench.rigs.serial.clock import Clock
from bench.rigs.serial.streams import CHUNK_BYTES, PortStream

HEARTBEAT_PERIOD_S = 0.5
MAX_UNSENT_BYTES = 1 << 20
_ROUND_S = 0.02  # The longest wait for a stream, and so how far a Tick lags at most when idle.
_SHORT_READ_BYTES = 1024  # Terminals give up to 1 or 4 KiB a read; after less, nothing is left.
_READS_PER_ROUND = 16
_CLOSE_TIMEOUT_S = 0.5
# Closing lowers DTR, and a cell then drops the commands that it has not read yet.
_LAST_WORD_S = 0.02
_MUTE_AFTER_S = 3.0
_QUIET_AFTER_S = 0.6  # A cell speaks every 250 ms.


@dataclass(eq=False)
class _Line:
    address: str
    stream: PortStream
    mute_at_s: float | None  # When to say that nothing has come; None once that is settled.
    quiet_at_s: float | None = None  # When silence becomes suspicious.
    unsent: bytearray = field(default_factory=bytearray)
    written_s: float = 0.0  # On the monotonic clock.
    clogged: bool = False
    ended: bool = False
    interest: int = 0  # What the selector has been told.
    closed: threading.Event = field(default_factory=threading.Event)


class Pump:
    """Moves the bytes of many streams. Any thread may call it; only its own touches the selector.

    `on_lost` is called, from the pump's thread, with the address of a stream that has ended,
    before anyone can see it depart.
    `on_doubt` hears of one that has fallen silent (False), or was readable but empty (True).
    """

    def __init__(
        self,
        clock: Clock,
        backlog: Backlog,
        on_lost: Callable[[str], None],
        on_doubt: Callable[[str, bool], None],
        *,
        heartbeats: bool,
    ) -> None:
        self._clock = clock
        self._backlog = backlog
        self._on_lost = on_lost
        self._on_doubt = on_doubt
        self._heartbeats = heartbeats
        self._guard = threading.RLock()
        self._lines: dict[str, _Line] = {}
        self._changed: set[_Line] = set()
        self._stopping = False
        self._failure: Exception | None = None
        self._selector = selectors.DefaultSelector()
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        self._selector.register(self._ear, selectors.EVENT_READ)
        self._thread = threading.Thread(target=self._run, name="cellbench-pump", daemon=True)
        self._thread.start()

    def add(self, address: str, stream: PortStream) -> None:
        with self._guard:
            now = self._clock.now()
            line = self._lines[address] = _Line(address, stream, now + _MUTE_AFTER_S)
            self._backlog.put(Arrived(now, address))
            if data := _drain(stream):  # The selector knows nothing of what opening it has read.
                line.mute_at_s = None
                self._backlog.put(Received(now, address, data, now))
            self._note_change(line)

    def remove(self, addresses: Iterable[str]) -> None:
        """Close these streams, and wait a moment for that, so the next holder finds them free."""
        with self._guard:
            lines = [self._lines[address] for address in set(addresses) & self._lines.keys()]
            for line in sorted(lines, key=lambda line: line.address):
                self._end(line, Departure.RELEASED)
        deadline = time.monotonic() + _CLOSE_TIMEOUT_S
        for line in lines:
            line.closed.wait(max(deadline - time.monotonic(), 0))

    def send(self, address: str, data: bytes) -> None:
        with self._guard:
            line = self._lines.get(address)
            if line is None:
                return
            now = self._clock.now()
            if len(line.unsent) + len(data) <= MAX_UNSENT_BYTES:
                self._backlog.put(Sent(now, address, without_keys(data)))
                self._write(line, data)
            elif not line.clogged:
                line.clogged = True
                message = f"{address} takes no more bytes, so commands are lost; reconnect the cell"
                self._backlog.put(Notice(now, message))

    def check(self) -> None:
        """Raise what has stopped the thread, if anything has."""
        if self._failure is not None:
            raise CrashError(f"reading the ports failed: {self._failure!r}") from self._failure

    def stop(self) -> None:
        self._stopping = True
        self._ring()
        self._thread.join(_CLOSE_TIMEOUT_S)

    def _run(self) -> None:
        next_beat_s = 0.0
        try:
            while not self._stopping:
                # Read before the wait: if we stall after it, what came meanwhile is still unread.
                started_s = self._clock.now()
                ready = self._selector.select(_ROUND_S)
                with self._guard:
                    self._backlog.put(*self._serve(ready), complete_s=started_s)
                    if started_s >= next_beat_s:
                        next_beat_s = started_s + HEARTBEAT_PERIOD_S
                        self._beat(started_s)
                    self._apply_changes()
        except Exception as error:
            self._failure = error
        finally:
            self._selector.close()
            self._bell.close()
            self._ear.close()

    def _serve(self, ready: list[tuple[selectors.SelectorKey, int]]) -> list[Received]:
        received = []
        for key, events in ready:
            line: _Line | None = key.data
            if line is None:
                self._ear.recv(CHUNK_BYTES)
            elif not line.ended:
                if events & selectors.EVENT_WRITE:
                    self._write(line, b"")
                if events & selectors.EVENT_READ:
                    data = _drain(line.stream)
                    if data is None:
                        self._on_lost(line.address)
                        self._end(line, Departure.UNPLUGGED)
                    elif data:
                        now = self._clock.now()
                        line.mute_at_s, line.quiet_at_s = None, now + _QUIET_AFTER_S
                        received.append(Received(now, line.address, data, now))
                    else:
                        self._on_doubt(line.address, True)
        return received

    def _beat(self, now: float) -> None:
        for line in self._lines.values():
            if self._heartbeats and not line.unsent:
                self._write(line, HEARTBEAT)
            if line.quiet_at_s is not None and now > line.quiet_at_s:
                line.quiet_at_s = None
                self._on_doubt(line.address, False)
            if line.mute_at_s is not None and now > line.mute_at_s:
                line.mute_at_s = None
                message = (
                    f"{line.address} is open, with DTR set, but says nothing: "
                    "is it a cell, and does it run the cellbench firmware?"
                )
                self._backlog.put(Notice(self._clock.now(), message))

    def _write(self, line: _Line, data: bytes) -> None:
        line.unsent += data
        line.written_s = time.monotonic()
        with suppress(OSError):  # If the stream has ended, the next read says so.
            del line.unsent[: line.stream.send(line.unsent)]
        line.clogged &= bool(line.unsent)
        if bool(line.unsent) != bool(line.interest & selectors.EVENT_WRITE):
            self._note_change(line)

    def _end(self, line: _Line, cause: Departure) -> None:
        line.ended = True
        del self._lines[line.address]
        self._backlog.put(Departed(self._clock.now(), line.address, cause))
        self._note_change(line)

    def _note_change(self, line: _Line) -> None:
        if not self._changed:
            self._ring()
        self._changed.add(line)

    def _ring(self) -> None:
        with suppress(OSError):
            self._bell.send(b"\0")

    def _apply_changes(self) -> None:
        for line in self._changed:
            if line.interest:
                self._selector.unregister(line.stream)
            if line.ended:
                threading.Thread(target=_close, args=(line,), daemon=True).start()
            else:
                line.interest = selectors.EVENT_READ | (selectors.EVENT_WRITE if line.unsent else 0)
                self._selector.register(line.stream, line.interest, line)
        self._changed.clear()


def _drain(stream: PortStream) -> bytes | None:
    """What a readable stream holds, or None if it has ended."""
    chunks = []
    try:
        for _ in range(_READS_PER_ROUND):
            chunks.append(stream.recv(CHUNK_BYTES))
            if len(chunks[-1]) < _SHORT_READ_BYTES:
                break
    except BlockingIOError:
        return b"".join(chunks)
    except OSError:
        pass
    return b"".join(chunks) or None


def _close(line: _Line) -> None:
    time.sleep(max(0.0, line.written_s + _LAST_WORD_S - time.monotonic()))
    with suppress(OSError):
        line.stream.close()
    line.closed.set()
