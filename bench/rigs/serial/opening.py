"""Opens a path or URL as the kind of stream that suits it, or says why it cannot."""

import errno
import os
import re
import sys
import time
from contextlib import suppress

import serial

from bench.errors import cause
from bench.rigs.serial.bridge import Bridge
from bench.rigs.serial.network import connect
from bench.rigs.serial.streams import BAUD, DTR_LOW_S, PortError, PortStream, is_remote, is_url

_READ_TIMEOUT_S = 0.05
# Of a COM port in use, Windows says "access denied" (5), and Wine "lock violation" (33).
_WINDOWS_ERRORS = dict.fromkeys((2, 3), errno.ENOENT) | dict.fromkeys((5, 32, 33), errno.EBUSY)
_BUSY = "it is busy: another program has it open; close that" + (
    ", or stop ModemManager" if sys.platform == "linux" else ""
)


def open_stream(port: str) -> PortStream:
    """Open a path or URL for us alone, with DTR newly raised where there is one. May block."""
    try:
        if is_remote(port):
            return connect(port)
        opened = serial.serial_for_url(port, BAUD, timeout=_READ_TIMEOUT_S, exclusive=True)
        _restart_dtr(opened)
        if is_url(port) or sys.platform == "win32":
            return Bridge(opened)
        from bench.rigs.serial.terminal import Terminal

        with opened:
            return Terminal(os.dup(opened.fileno()), port)
    except PortError:
        raise
    except Exception as error:  # pyserial's handlers let out termios.error, KeyError and more.
        raise _explain(port, error) from None


def _restart_dtr(port: serial.Serial) -> None:
    with suppress(OSError):  # A pseudo-terminal has no DTR.
        port.dtr = False
        time.sleep(DTR_LOW_S)
        port.reset_input_buffer()
        port.dtr = True


def _explain(port: str, error: Exception) -> PortError:
    if re.search("(Could not|Cannot) configure port", str(error)):
        return PortError(port, "it is not a serial port")
    number = getattr(error, "errno", None)
    # On Windows pyserial keeps only the text of the system's error, which ends in its code.
    if code := re.fullmatch(r"could not open port .*, None, (\d+)\)", str(error)):
        number = _WINDOWS_ERRORS.get(int(code[1]))
    if number in (errno.EAGAIN, errno.EBUSY):
        return PortError(port, _BUSY, number)
    if number and isinstance(error, serial.SerialException):
        return PortError(port, os.strerror(number), number)
    return PortError(port, cause(error), number)
