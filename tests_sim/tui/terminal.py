"""Runs a command in a real pseudo-terminal, and reads what it paints."""

import fcntl
import os
import pty
import re
import select
import struct
import subprocess
import termios
import time
from contextlib import contextmanager

_ESCAPE = re.compile(rb"\x1b\[[0-9;?<>=$ ]*[a-zA-Z]")


class Terminal:
    def __init__(self, process, master, modes):
        self.modes_before = modes
        self.process, self._master = process, master
        self.output = bytearray()

    def send(self, keys):
        """Only what is painted from now on counts for `expect`."""
        self.drain(0)
        self.output.clear()
        os.write(self._master, keys if isinstance(keys, bytes) else keys.encode())

    def expect(self, text, timeout_s=60.0):
        deadline_s = time.monotonic() + timeout_s
        while text.encode() not in (plain := _ESCAPE.sub(b"", self.output)):
            alive = self._read(0.1)
            assert alive, f"it ended without {text!r}: {plain[-3000:].decode(errors='replace')}"
            assert time.monotonic() < deadline_s, f"{text!r} was never painted"

    def drain(self, seconds):
        end_s = time.monotonic() + seconds
        while self._read(max(0.0, end_s - time.monotonic())) and time.monotonic() < end_s:
            pass

    def wait(self, timeout_s=60.0):
        """The exit status."""
        self.drain(timeout_s)
        return self.process.wait(timeout_s)

    def close(self):
        """As when its window is closed."""
        if self._master is not None:
            os.close(self._master)
            self._master = None

    @property
    def modes(self):
        return termios.tcgetattr(self._master)

    def _read(self, timeout_s):
        """Returns whether the other end is still open."""
        if self._master is None:
            return False
        try:
            if select.select([self._master], [], [], timeout_s)[0]:
                data = os.read(self._master, 1 << 20)
                self.output += data
                return bool(data)
        except OSError:
            return False
        return True


@contextmanager
def in_terminal(command, size=(80, 24), **options):
    master, slave = pty.openpty()
    fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", size[1], size[0], 0, 0))
    modes = termios.tcgetattr(slave)
    environment = {k: v for k, v in os.environ.items() if k not in ("COLUMNS", "LINES", "NO_COLOR")}
    environment |= {"TERM": "xterm-256color", "COLORTERM": "truecolor"}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), slave)
    with subprocess.Popen(command, env=environment, **streams | options) as process:
        os.close(slave)
        terminal = Terminal(process, master, modes)
        try:
            yield terminal
        finally:
            process.kill()
            terminal.close()
