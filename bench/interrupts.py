"""The signals that ask a process to stop: Ctrl-C, SIGTERM and SIGHUP. All are treated alike.

A command runs under `stopping`, where each unwinds the stack as Ctrl-C does. A step that must not
be cut short holds them back, and a loop that ends by itself asks to be told with `on_stop`.
"""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from types import FrameType

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_ENDING: tuple[int, ...] = tuple(getattr(signal, n) for n in _NAMES if hasattr(signal, n))
# `timeout` and a closing terminal each send their signal twice, and people press Ctrl-C twice. A
# repeat within this time must not cut the clean-up short. A later one gives up on it.
_REPEAT_S = 3.0


class _Stopper:
    """A handler that raises `KeyboardInterrupt`, but not within a `with` block on it."""

    def __init__(self) -> None:
        self.number: int | None = None
        self._asked_s = -math.inf
        self._holds = 0
        self._due = False

    def __call__(self, number: int, _frame: FrameType | None = None) -> None:
        if self.note(number):
            self._due = True
            self._raise_if_due()

    def note(self, number: int) -> bool:
        """Returns whether the signal is a new request."""
        self.number = self.number or number
        if new := time.monotonic() - self._asked_s >= _REPEAT_S:
            self._asked_s = time.monotonic()
        return new

    def __enter__(self) -> None:
        self._holds += 1

    def __exit__(self, *_: object) -> None:
        self._holds -= 1
        self._raise_if_due()

    def _raise_if_due(self) -> None:
        if self._due and not self._holds:
            self._due = False
            raise KeyboardInterrupt


def stopping() -> contextlib.AbstractContextManager[None]:
    """Each signal raises `KeyboardInterrupt`. One that is ignored, as under nohup, stays so."""
    return _handled(_Stopper(), filter(_is_heeded, _ENDING))


def received() -> int | None:
    """Under `stopping`, the first signal that came."""
    stopper = _stopper()
    return stopper.number if stopper else None


@contextlib.contextmanager
def on_stop(tell: Callable[[], object] = lambda: None) -> Iterator[threading.Event]:
    """Each signal sets the event and calls `tell`, and raises nothing by itself."""
    stop, outer = threading.Event(), _stopper() or _Stopper()

    def handle(number: int, _frame: FrameType | None) -> None:
        if outer.note(number):
            stop.set()
            tell()

    # A script's background job ignores SIGINT unasked, and the script may still stop it so.
    with _handled(handle, (n for n in _ENDING if n == signal.SIGINT or _is_heeded(n))):
        yield stop


@contextlib.contextmanager
def until_stopped() -> Iterator[None]:
    """For a server, whose proper end is a signal: that leaves the block, and is no error."""

    def leave() -> None:
        raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt), on_stop(leave):
        yield


@contextlib.contextmanager
def uninterrupted(signals: Iterable[int] = _ENDING) -> Iterator[None]:
    """Signals that arrive meanwhile take effect afterwards."""
    arrived: list[int] = []
    with _handled(lambda number, _: arrived.append(number), filter(_is_heeded, signals)):
        yield
    for number in arrived[:1]:
        signal.raise_signal(number)


def ctrl_c_held() -> contextlib.AbstractContextManager[None]:
    """For a short step that could swallow a `KeyboardInterrupt`, as finalizers and numpy's
    attribute look-ups do. A program that handles Ctrl-C itself is left alone."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        return uninterrupted([signal.SIGINT])
    return _stopper() or contextlib.nullcontext()


def _stopper() -> _Stopper | None:
    for number in _ENDING if _in_main_thread() else ():
        if isinstance(handler := signal.getsignal(number), _Stopper):
            return handler
    return None


@contextlib.contextmanager
def _handled(
    handler: Callable[[int, FrameType | None], object], numbers: Iterable[int]
) -> Iterator[None]:
    before = {n: signal.getsignal(n) for n in numbers} if _in_main_thread() else {}
    try:
        for number in before:
            signal.signal(number, handler)
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def _is_heeded(number: int) -> bool:
    return signal.getsignal(number) is not signal.SIG_IGN


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
