"""What every kind of port becomes: a stream that a selector can wait on and that never blocks."""

import errno
import os
import sys
from contextlib import suppress
from typing import Protocol

from bench.errors import CellError, NoCellsError

BAUD = 115_200  # Cells ignore it, as long as it is not 1200.
CHUNK_BYTES = 65_536
LINGER_S = 0.2  # How long closing waits for the last commands to go out.
# A cell whose last host left DTR high holds old reports. It drops them when DTR falls, and this is
# time for it to notice, and for the bytes that were on their way to arrive.
DTR_LOW_S = 0.03
_DESCRIPTORS_WANTED = 10_240  # As many as macOS allows.


class PortStream(Protocol):
    def fileno(self) -> int: ...

    def recv(self, limit: int, /) -> bytes:
        """What is waiting, or BlockingIOError if nothing is. Empty once the stream has ended."""

    def send(self, data: bytes | bytearray, /) -> int: ...

    def close(self) -> None:
        """Returns when the port is free for its next user. May block on a wedged device."""


class PortError(CellError):
    """A port cannot be opened. `number` is the errno that stands for the cause, if one does."""

    exit_status = NoCellsError.exit_status

    def __init__(self, port: str, reason: str, number: int | None = None) -> None:
        self.busy = number in (errno.EAGAIN, errno.EBUSY)
        self.forbidden = number in (errno.EACCES, errno.EPERM)
        if self.forbidden:
            reason += "; `cellbench doctor` prints the udev rule that grants access"
        elif number == errno.ENOENT:
            reason += "; check the name and the cable"
        elif number == errno.EMFILE:
            reason += "; raise `ulimit -n`"
        super().__init__(f"{port}: cannot open the port: {reason}")


def is_url(port: str) -> bool:
    return "://" in port


def is_remote(port: str) -> bool:
    return port.lower().startswith(("socket://", "rfc2217://"))


def is_pseudo_terminal(port: str) -> bool:
    return os.path.realpath(port).startswith(("/dev/pts/", "/dev/ttys"))


def raise_descriptor_limit() -> None:
    """A port and its lease take a descriptor each; the usual limits are 256 and 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        ceiling = _DESCRIPTORS_WANTED if hard == resource.RLIM_INFINITY else hard
        if 0 <= soft < (wanted := min(_DESCRIPTORS_WANTED, ceiling)):
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
