"""The events that a rig's background thread has gathered, until somebody polls for them."""

import threading
from collections import deque

from bench.events import Event, Notice, Received, Sent, Tick

MAX_BACKLOG_BYTES = 64 << 20
_EVENT_BYTES = 200  # About what Python spends on one event, besides its data.


class Backlog:
    """A bounded queue between threads. When it is full, the oldest bytes give way.

    Keeping the newest means that a cell never looks silent just because nobody was listening; its
    sequence numbers tell the checker how much is missing.
    """

    def __init__(self, limit_bytes: int = MAX_BACKLOG_BYTES) -> None:
        self._limit_bytes = limit_bytes
        self._changed = threading.Condition(threading.Lock())
        self._events: deque[Event] = deque()
        self._spared: list[Event] = []  # What stood among the dropped events and carried no bytes.
        self._size_bytes = 0
        self._dropped_bytes = 0
        self._complete_s = 0.0

    def put(self, *events: Event, complete_s: float = 0.0) -> None:
        """Add events. Everything that came in before `complete_s` has now been added."""
        with self._changed:
            self._complete_s = max(self._complete_s, complete_s)
            self._events.extend(events)
            self._size_bytes += sum(map(_size, events))
            while self._size_bytes > self._limit_bytes:
                oldest = self._events.popleft()
                self._size_bytes -= _size(oldest)
                if isinstance(oldest, Received | Sent):
                    self._dropped_bytes += len(oldest.data)
                else:
                    self._spared.append(oldest)
            if events:
                self._changed.notify()

    def wait(self, timeout_s: float) -> bool:
        """Whether there is an event, now or within this much wall time."""
        with self._changed:
            return self._changed.wait_for(lambda: bool(self._events), max(timeout_s, 0.0))

    def take(self) -> list[Event]:
        """All events so far, and a Tick."""
        with self._changed:
            events, self._spared = self._spared, []
            if self._dropped_bytes:
                time_s = self._events[0].time_s if self._events else self._complete_s
                message = (
                    f"overrun: {self._dropped_bytes:,} bytes were dropped, unread for too long"
                )
                events.append(Notice(time_s, message))
            events += [*self._events, Tick(self._complete_s)]
            self._events.clear()
            self._size_bytes = self._dropped_bytes = 0
            return events


def _size(event: Event) -> int:
    return _EVENT_BYTES + (len(event.data) if isinstance(event, Received | Sent) else 0)
