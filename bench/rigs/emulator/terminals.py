"""Serves emulated cells on pseudo-terminals, in real time.

Having the terminal open stands for DTR: the master side reports a hang-up while nobody has.
"""

import contextlib
import os
import resource
import select
import termios
import time
import tty
from collections.abc import Callable
from dataclasses import dataclass

from bench.errors import MachineError, cause
from bench.layout import Layout, Pose
from bench.program import Program
from bench.protocol.messages import format_id
from bench.protocol.owner import EMULATOR_OWNER, Owner
from bench.rigs.emulator.world import World

# How long to sleep: just after a command, while any terminal is open, and otherwise.
_BUSY_MS, _OPEN_MS, _IDLE_MS = 1, 5, 25
_BUSY_FOR_US = 10_000
# If this process was kept waiting, it learns of a host's last bytes and of its leaving at once.
_DELIVERY_US = 5_000
# Catching up goes in slices, so that hosts are served meanwhile and queues do not overflow.
_SLICE_US = 100_000
_READ_BYTES = 65_536
_SPARE_FILES = 64


@dataclass(frozen=True)
class ServedCell:
    port: str
    id: str
    pose: Pose


@dataclass
class _Terminal:
    index: int
    master: int
    path: str
    is_open: bool = False
    unsent: bytes = b""
    delivered_us: int = 0


class Terminals:
    """A world with a pseudo-terminal for each cell. `program` is in every cell's flash.

    With `cables`, only that many cells have one, the first in reading order.
    """

    def __init__(
        self,
        layout: Layout,
        seed: int = 0,
        program: Program | None = None,
        cables: int | None = None,
        owner: Owner = EMULATOR_OWNER,
    ) -> None:
        self.world = World(seed, owner=owner)
        self.cells: list[ServedCell] = []
        self._by_index: dict[int, _Terminal] = {}
        self._by_master: dict[int, _Terminal] = {}
        self._open, self._closed = select.poll(), select.poll()
        self._open_count = 0
        self._backed_up: set[int] = set()
        self._busy_until_us = 0
        _allow_files(len(layout) + _SPARE_FILES)
        try:
            for pose in (layout.upright() if program and program.upright else layout).poses(seed):
                index = self.world.add(pose.x, pose.y, pose.turn)
                if program:
                    self.world.install(index, program.data)
                if cables is None or len(self.cells) < cables:
                    self._plug_in(index, pose)
        except OSError as error:
            self.close()
            raise MachineError(
                f"cannot make pseudo-terminal {len(self.cells) + 1:,} of {len(layout):,}: "
                f"{cause(error)}; use a smaller layout, or raise `ulimit -n` and kernel.pty.max"
            ) from None

    def serve(
        self, stop: Callable[[], bool], on_lag: Callable[[float], None] | None = None
    ) -> None:
        """Run until `stop()` is true. `on_lag` hears, in seconds, how far the cells are behind."""
        started_ns = time.monotonic_ns() - 1000 * self.world.now_us
        lag_us = 0
        while not stop():
            ready = self._open.poll(self._sleep_ms(behind=lag_us > 0))
            due_us = (time.monotonic_ns() - started_ns) // 1000 - self.world.now_us
            lag_us = max(0, due_us - _SLICE_US)
            self.world.advance(due_us - lag_us)
            self._write_out()
            for master, events in ready:
                self._read_in(self._by_master[master], events)
            self._notice_openings()
            if lag_us and on_lag:
                on_lag(lag_us / 1e6)

    def close(self) -> None:
        while self._by_master:
            os.close(self._by_master.popitem()[0])

    def _plug_in(self, index: int, pose: Pose) -> None:
        master, slave = os.openpty()
        terminal = _Terminal(index, master, os.ttyname(slave))
        self._by_index[index] = self._by_master[master] = terminal
        tty.setraw(slave)
        os.close(slave)
        os.set_blocking(master, False)
        self._closed.register(master, select.POLLIN)
        self.cells.append(ServedCell(terminal.path, format_id(self.world.cell_id(index)), pose))

    def _sleep_ms(self, *, behind: bool) -> int:
        if behind:
            # A slow catch-up would look like a fast clock, so wait only for a host with a backlog.
            return _BUSY_MS if self._backed_up else 0
        if self.world.now_us < self._busy_until_us:
            return _BUSY_MS
        return _OPEN_MS if self._open_count else _IDLE_MS

    def _notice_openings(self) -> None:
        if self._open_count == len(self._by_master):
            return
        # A terminal that was opened, written to and closed since the last look counts too.
        hung_up = {master for master, events in self._closed.poll(0) if events == select.POLLHUP}
        if len(hung_up) + self._open_count < len(self._by_master):
            for master, terminal in self._by_master.items():
                if not terminal.is_open and master not in hung_up:
                    self._set_open(terminal, True)

    def _set_open(self, terminal: _Terminal, is_open: bool) -> None:
        terminal.is_open = is_open
        self._open_count += 1 if is_open else -1
        (self._closed if is_open else self._open).unregister(terminal.master)
        (self._open if is_open else self._closed).register(terminal.master, select.POLLIN)
        self.world.set_host(terminal.index, is_open)
        if not is_open:
            self._keep_unsent(terminal, b"")
            _discard_unread(terminal.path)

    def _read_in(self, terminal: _Terminal, events: int) -> None:
        data = b""
        if events & select.POLLIN:
            with contextlib.suppress(OSError):
                data = os.read(terminal.master, _READ_BYTES)
        if data:
            self.world.write(terminal.index, data)
            self._busy_until_us = self.world.now_us + _BUSY_FOR_US
            terminal.delivered_us = self.world.now_us + _DELIVERY_US
        elif events & select.POLLHUP and self.world.now_us >= terminal.delivered_us:
            self._set_open(terminal, False)

    def _write_out(self) -> None:
        for index in list(self._backed_up):
            self._write(self._by_index[index], self._by_index[index].unsent)
        for index, data, _ in self.world.drain():
            self._write(self._by_index[index], data)

    def _write(self, terminal: _Terminal, data: bytes) -> None:
        written = 0
        with contextlib.suppress(OSError):  # Full, or just closed; the next poll tells which.
            written = os.write(terminal.master, data)
        self._keep_unsent(terminal, data[written:])

    def _keep_unsent(self, terminal: _Terminal, unsent: bytes) -> None:
        """While a host lags, the cell's own queue fills, and the cell drops whole messages."""
        if bool(unsent) != bool(terminal.unsent):
            self.world.set_reading(terminal.index, not unsent)
            self._backed_up ^= {terminal.index}
        terminal.unsent = unsent


def _discard_unread(path: str) -> None:
    """The kernel would hand the next host what the last one left."""
    with contextlib.suppress(OSError, termios.error):
        slave = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            termios.tcflush(slave, termios.TCIFLUSH)
        finally:
            os.close(slave)


def _allow_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))
