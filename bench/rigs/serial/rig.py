"""The serial rig: leases ports, opens them, and opens them again when they come back."""

from __future__ import annotations

import atexit
import errno
import os
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from bench.devices.leases import Leases
from bench.devices.openers import openers
from bench.errors import BenchError, CellError
from bench.events import Event, Notice
from bench.rigs.backlog import Backlog
from bench.rigs.serial.clock import choose_clock
from bench.rigs.serial.directory import Directory, NamedPorts, UsbPorts
from bench.rigs.serial.lease_keeper import LeaseKeeper
from bench.rigs.serial.opening import open_stream
from bench.rigs.serial.pump import Pump
from bench.rigs.serial.streams import (
    PortError,
    is_pseudo_terminal,
    is_remote,
    is_url,
    raise_descriptor_limit,
)

if TYPE_CHECKING:
    from bench.boot import BootLoader

_OPEN_TIMEOUT_S = 8.0
_RETRY_S = 0.1
# A new device waits for its udev rules, and a dying holder's port may outlive its lease a moment.
_SETTLE_S = 1.0
_REMOTE_SETTLE_S = 5.0  # A server may take its time to notice that the last client has gone.


@dataclass
class _Claim:
    """An address that we hold. `first_try` says how opening it went, for `acquire`."""

    address: str
    key: str
    first_try: Future[None] = field(default_factory=Future)
    released: threading.Event = field(default_factory=threading.Event)
    terminal: tuple[str, int] | None = None


class SerialRig:
    """The cells on USB, by chip ID; or, if `ports` names paths or pyserial URLs, only those.

    With `heartbeats=False` the caller sends them, as a lab agent does for its clients.
    """

    kind = "serial"
    virtual = False
    tiles = None

    def __init__(self, ports: Sequence[str] = (), *, heartbeats: bool = True) -> None:
        raise_descriptor_limit()
        self._named = bool(ports)
        self._directory: Directory = NamedPorts(ports) if ports else UsbPorts(self._notify)
        self._clock = choose_clock()
        self._backlog = Backlog()
        self._leases = Leases()
        self._claims: dict[str, _Claim] = {}
        self._lost: set[str] = set()
        self._guard = threading.Lock()  # Between a release and a stream that has just opened.
        self._pid = os.getpid()
        self._lease_keeper = LeaseKeeper(self._leases, self._notify)
        self._pump = Pump(
            self._clock,
            self._backlog,
            self._reopen,
            self._lease_keeper.suspect,
            heartbeats=heartbeats,
        )
        atexit.register(self.close)

    @cached_property
    def boot_loader(self) -> BootLoader:
        from bench.boot import UsbBootLoader

        return UsbBootLoader(blind=self._named)

    def now(self) -> float:
        return self._clock.now()

    def addresses(self) -> list[str]:
        """A named port is listed until it has been seen to go, so a misspelt one is an error."""
        return [address for address in self._directory.addresses() if not self._is_gone(address)]

    def acquire(self, addresses: Sequence[str], timeout_s: float = 0.0) -> None:
        keys = {a: self._directory.key(a) for a in addresses if a not in self._claims}
        if not keys:
            return
        self._leases.acquire(keys, timeout_s)
        try:
            claims = [_Claim(address, key) for address, key in keys.items()]
            for claim in claims:
                self._claims[claim.address] = claim
                self._start_opening(claim)
            wait([claim.first_try for claim in claims], _OPEN_TIMEOUT_S)
            for claim in claims:
                if claim.first_try.done():
                    claim.first_try.result()
                elif self._named:
                    raise CellError(f"{claim.address}: opening the port hangs; reconnect the cell")
                else:
                    self._notify(f"{claim.address}: opening its port hangs; reconnect the cell")
        except BaseException:
            self.release(list(keys))
            raise

    def release(self, addresses: Sequence[str]) -> None:
        if self._is_forked_copy():
            return
        with self._guard:
            for address in addresses:
                if claim := self._claims.pop(address, None):
                    claim.released.set()
                    self._lease_keeper.released(address)
        self._pump.remove(addresses)
        self._leases.release(addresses)

    def watch(self, addresses: Sequence[str]) -> None:
        """A port has one reader, so there is nothing to share."""

    def holder(self, address: str) -> str | None:
        return self._leases.holder(self._key(address))

    def wanted(self, address: str) -> bool:
        return self._leases.wanted(self._key(address))

    def send(self, address: str, data: bytes) -> None:
        if not self._is_forked_copy():
            self._pump.send(address, data)

    def poll(self, timeout_s: float) -> list[Event]:
        self._pump.check()
        until_s = self._clock.now() + timeout_s
        while (nap_s := self._clock.nap_s(until_s)) > 0 and not self._backlog.wait(nap_s):
            pass
        return self._backlog.take()

    def close(self) -> None:
        atexit.unregister(self.close)
        if not self._is_forked_copy():
            self.release(list(self._claims))
            self._lease_keeper.stop()
            self._pump.stop()

    def _is_forked_copy(self) -> bool:
        """A child holds nothing, and would wait for ever on locks of threads that it lacks."""
        return os.getpid() != self._pid

    def _key(self, address: str) -> str:
        claim = self._claims.get(address)
        return claim.key if claim else self._directory.key(address)

    def _is_gone(self, address: str) -> bool:
        if not self._named or address not in self._lost:
            return False
        return address in self._claims or (not is_url(address) and not Path(address).exists())

    def _notify(self, message: str) -> None:
        self._backlog.put(Notice(self._clock.now(), message))

    def _reopen(self, address: str) -> None:
        self._lost.add(address)
        if claim := self._claims.get(address):
            self._start_opening(claim, delay_s=_RETRY_S)

    def _start_opening(self, claim: _Claim, delay_s: float = 0.0) -> None:
        """Each on a thread of its own, because opening a wedged device blocks."""
        threading.Thread(
            target=self._keep_trying, args=(claim, delay_s), name="cellbench-open", daemon=True
        ).start()

    def _keep_trying(self, claim: _Claim, delay_s: float) -> None:
        refused_s: float | None = None
        complaint = ""
        settle_s = _REMOTE_SETTLE_S if is_remote(claim.address) else _SETTLE_S
        while not claim.released.wait(delay_s):
            delay_s = _RETRY_S
            opened = False
            try:
                opened = self._open(claim)
                refused_s = None
            except BenchError as error:
                refused = not isinstance(error, PortError) or error.busy or error.forbidden
                refused_s = (refused_s or time.monotonic()) if refused else None
                if refused_s is not None and time.monotonic() - refused_s < settle_s:
                    continue
                if not claim.first_try.done() and (refused or self._named):
                    claim.first_try.set_exception(self._naming_rival(claim, error))
                    return
                if refused and complaint != str(error):
                    self._notify(complaint := str(error))
            if not claim.first_try.done():
                claim.first_try.set_result(None)
            if opened:
                return

    def _naming_rival(self, claim: _Claim, error: BenchError) -> BenchError:
        port = self._directory.port(claim.address)
        if port and isinstance(error, PortError) and error.busy:
            for rival in openers([port]).values():
                return PortError(port, f"it is busy: {rival} has it open; close that", errno.EBUSY)
        return error

    def _open(self, claim: _Claim) -> bool:
        port = self._directory.port(claim.address)
        if port is None:
            return False
        terminal = _pseudo_terminal(port)
        if terminal is not None and terminal == claim.terminal:
            return False
        if claim.first_try.done() and (key := self._directory.key(claim.address)) != claim.key:
            with self._guard:  # The path now leads to another cell, which needs its own lease.
                if not claim.released.is_set():
                    self._leases.acquire({claim.address: key})
                    claim.key = key
        stream = open_stream(port)
        with self._guard:
            if not claim.released.is_set():
                claim.terminal = terminal
                self._lost.discard(claim.address)
                self._lease_keeper.opened(claim.address, port)
                self._pump.add(claim.address, stream)
                return True
        stream.close()
        return False


def _pseudo_terminal(port: str) -> tuple[str, int] | None:
    """What tells one life of a pseudo-terminal's name from the next; None for any other port.

    A closed pseudo-terminal never comes back, and its number goes to the next one that anybody
    opens: somebody's shell, perhaps. Only a link that has been made anew leads to a cell again.
    """
    if not is_pseudo_terminal(port):
        return None
    target = os.path.realpath(port)
    try:
        return target, os.lstat(port).st_mtime_ns if Path(port).is_symlink() else 0
    except OSError:
        return target, 0
