"""Opens a port as a stream that a selector can wait on and that never blocks.

pyserial spends five descriptors on a port and waits with `select`, which fails past descriptor
1,023. So it only sets a device up, and we keep one bare descriptor. What has no descriptor (most
URLs, and ports on Windows) is bridged to a socket pair by threads.
"""

import ctypes
import errno
import os
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Protocol
from urllib.parse import urlsplit

import serial

from bench.errors import CellError

_BAUD = 115_200  # Cells ignore it, as long as it is not 1200.
_CHUNK_BYTES = 65_536
_TERMINAL_BYTES = 4096  # The most that a terminal gives in one read.
_CONNECT_TIMEOUT_S = 5.0
_LINGER_S = 0.2
_DESCRIPTORS_WANTED = 10_240  # As many as macOS allows.


class Stream(Protocol):
    def fileno(self) -> int: ...

    def recv(self, limit: int, /) -> bytes:
        """What is waiting. Empty, or BlockingIOError, if nothing is."""

    def send(self, data: bytes | bytearray, /) -> int: ...

    def close(self) -> None:
        """May block on a wedged device."""


class PortError(CellError):
    """A port cannot be opened."""

    def __init__(self, port: str, reason: str, number: int | None = None) -> None:
        self.busy = number in (errno.EAGAIN, errno.EBUSY)
        self.forbidden = number in (errno.EACCES, errno.EPERM)
        if self.busy:
            reason = "another program has it open; close that, or stop ModemManager"
        elif self.forbidden:
            reason += "; `cellbench doctor` prints the udev rule that grants access"
        elif number == errno.ENOENT:
            reason += "; check the name and the cable"
        elif number == errno.EMFILE:
            reason += "; raise `ulimit -n`"
        super().__init__(f"{port}: cannot open the port: {reason}")


def is_url(port: str) -> bool:
    return "://" in port


def raise_descriptor_limit() -> None:
    """A port and its lease take a descriptor each; the usual limits are 256 and 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        ceiling = _DESCRIPTORS_WANTED if hard == resource.RLIM_INFINITY else hard
        if 0 <= soft < (wanted := min(_DESCRIPTORS_WANTED, ceiling)):
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def open_stream(port: str) -> Stream:
    """Open a path or URL for us alone, with DTR raised where there is one. May block."""
    try:
        if port.lower().startswith("socket://"):
            return _connect(port)
        opened = serial.serial_for_url(port, _BAUD, timeout=0.05, exclusive=True)
        if is_url(port) or sys.platform == "win32":
            return _bridge(opened)
        with opened:
            return _Terminal(os.dup(opened.fileno()))
    except Exception as error:  # pyserial's handlers let out termios.error, KeyError and more.
        number = getattr(error, "errno", None)
        if "Could not configure port" in str(error):
            raise PortError(port, "it is not a serial port") from None
        reason = os.strerror(number) if number and number > 0 else str(error)
        raise PortError(port, reason, number) from None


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


class _Terminal:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._buffer = ctypes.create_string_buffer(_TERMINAL_BYTES)

    def fileno(self) -> int:
        return self._descriptor

    def recv(self, limit: int, /) -> bytes:
        size = min(limit, _TERMINAL_BYTES)
        count = _checked(_holding_the_gil("read")(self._descriptor, self._buffer, size))
        return ctypes.string_at(self._buffer, count)

    def send(self, data: bytes | bytearray, /) -> int:
        head = bytes(data[:_CHUNK_BYTES])
        return _checked(_holding_the_gil("write")(self._descriptor, head, len(head)))

    def close(self) -> None:
        """Discard what the device will not take: the kernel would wait 30 s for it to go out."""
        if sys.platform != "win32":
            import fcntl
            import termios

            deadline = time.monotonic() + _LINGER_S
            with suppress(OSError, termios.error):
                while any(fcntl.ioctl(self._descriptor, termios.TIOCOUTQ, bytes(4))):
                    if time.monotonic() > deadline:
                        termios.tcflush(self._descriptor, termios.TCOFLUSH)
                        break
                    time.sleep(0.002)
            with suppress(OSError):  # A forked child's copy would keep pyserial's lock.
                fcntl.flock(self._descriptor, fcntl.LOCK_UN)
        os.close(self._descriptor)


def _connect(url: str) -> Stream:
    parts = urlsplit(url)
    if not parts.hostname or parts.port is None:
        raise ValueError("expected socket://HOST:PORT")
    connection = socket.create_connection((parts.hostname, parts.port), _CONNECT_TIMEOUT_S)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setblocking(False)
    return connection


def _bridge(port: serial.SerialBase) -> Stream:
    """Our end of a socket pair whose other end two threads join to the port."""
    ours, theirs = socket.socketpair()
    ours.setblocking(False)

    def inward() -> None:
        with suppress(Exception):  # However the port fails, the stream has ended.
            while port.is_open:
                theirs.sendall(port.read(1) + port.read(port.in_waiting))  # type: ignore[attr-defined]
        with suppress(OSError):
            theirs.shutdown(socket.SHUT_RDWR)

    def outward() -> None:
        with suppress(Exception), theirs, port:
            while data := theirs.recv(_CHUNK_BYTES):
                port.write(data)

    for pump in (inward, outward):
        threading.Thread(target=pump, name=f"cellbench-{pump.__name__}", daemon=True).start()
    return ours
