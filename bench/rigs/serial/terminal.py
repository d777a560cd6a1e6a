"""A serial device or pseudo-terminal of Linux or macOS, as one bare descriptor.

pyserial spends five descriptors on a port and waits with `select`, which fails past descriptor
1,023. So it only sets the device up.
"""

import ctypes
import errno
import fcntl
import os
import termios
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from bench.devices import forks
from bench.rigs.serial.streams import CHUNK_BYTES, LINGER_S, is_pseudo_terminal

_TERMINAL_BYTES = 4096  # The most that a terminal gives in one read.


class Terminal:
    def __init__(self, descriptor: int, path: str) -> None:
        self._descriptor = forks.keep_from_children(descriptor)
        self._buffer = ctypes.create_string_buffer(_TERMINAL_BYTES)
        self._make_empty_reads_fail()
        # pyserial's lock stops only programs that ask for it. This stops all but root's, until the
        # last close. On a pseudo-terminal it would outlast a killed holder, and shut everyone out.
        if not is_pseudo_terminal(path):
            with suppress(OSError):
                fcntl.ioctl(descriptor, termios.TIOCEXCL)

    def fileno(self) -> int:
        return self._descriptor

    def recv(self, limit: int, /) -> bytes:
        size = min(limit, _TERMINAL_BYTES)
        count = _checked(_holding_the_gil("read")(self._descriptor, self._buffer, size))
        if count == 0 and self._make_empty_reads_fail():  # Another program had changed that.
            raise BlockingIOError(errno.EAGAIN, os.strerror(errno.EAGAIN))
        return ctypes.string_at(self._buffer, count)

    def send(self, data: bytes | bytearray, /) -> int:
        head = bytes(data[:CHUNK_BYTES])
        return _checked(_holding_the_gil("write")(self._descriptor, head, len(head)))

    def close(self) -> None:
        """Discard what the device will not take: the kernel would wait 30 s for it to go out."""
        deadline = time.monotonic() + LINGER_S
        with suppress(OSError, termios.error):
            while any(fcntl.ioctl(self._descriptor, termios.TIOCOUTQ, bytes(4))):
                if time.monotonic() > deadline:
                    termios.tcflush(self._descriptor, termios.TCOFLUSH)
                    break
                time.sleep(0.002)
        with suppress(OSError):
            fcntl.ioctl(self._descriptor, termios.TIOCNXCL)
        with suppress(OSError):  # A child that is just being started has a copy of the lock.
            fcntl.flock(self._descriptor, fcntl.LOCK_UN)
        forks.forget(self._descriptor)
        os.close(self._descriptor)

    def _make_empty_reads_fail(self) -> bool:
        """Set VMIN, and say whether it was clear: then "nothing yet" reads just like a hang-up."""
        with suppress(termios.error):
            *flags, characters = termios.tcgetattr(self._descriptor)
            if characters[termios.VMIN] == 0:
                characters[termios.VMIN] = 1
                termios.tcsetattr(self._descriptor, termios.TCSANOW, [*flags, characters])
                return True
        return False


@cache
def _holding_the_gil(name: str) -> Callable[[int, object, int], int]:
    """libc's `read` or `write`, for descriptors that never block.

    `os.read` lets go of the GIL, and takes 5 ms to get it back from a thread that is computing.
    With a hundred ports, a round would then outlast the cells' queues and their heartbeat timeout.
    """
    function = ctypes.PyDLL(None, use_errno=True)[name]
    function.argtypes = [ctypes.c_int, ctypes.c_char_p, ctypes.c_size_t]
    function.restype = ctypes.c_ssize_t
    return function


def _checked(count: int) -> int:
    if count < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return count
