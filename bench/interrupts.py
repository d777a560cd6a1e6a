"""Holds signals back during a step that must not be cut short."""

import contextlib
import signal
import threading
from collections.abc import Iterator, Sequence

_ENDING = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
)


@contextlib.contextmanager
def uninterrupted(signals: Sequence[int] = _ENDING) -> Iterator[None]:
    """Signals that arrive meanwhile take effect afterwards."""
    arrived: list[int] = []
    numbers = signals if threading.current_thread() is threading.main_thread() else ()
    before = {n: signal.signal(n, lambda number, _: arrived.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    for number in arrived[:1]:
        signal.raise_signal(number)


def ctrl_c_held() -> contextlib.AbstractContextManager[None]:
    """For a short step that could swallow a `KeyboardInterrupt`, as finalizers and numpy's
    attribute look-ups do. A program that handles Ctrl-C itself is left alone."""
    raises = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    return uninterrupted([signal.SIGINT]) if raises else contextlib.nullcontext()
