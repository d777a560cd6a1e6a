"""Leases on this computer's cells: OS file locks in a folder that all of its users share.

A lease is the lock on `KEY.lease`, and a place in the queue is the lock on a ticket in `waiting/`.
Both end when their process does, however it ends. The files are looked at only under the lock on
`table`, so a request takes all of its cells or none. Requests are served in the order of their
tickets, which keeps small ones from starving a large one.
"""

import getpass
import hashlib
import os
import re
import stat
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakSet

from filelock import lock_descriptor, unlock_descriptor

from bench.devices import forks
from bench.errors import LeaseError, MachineError, cause
from bench.text import printable

_RETRY_S = 0.02
_TABLE_TIMEOUT_S = 10.0
_TICKET_FRESH_S = 5.0  # A suspended waiter stops touching its ticket, and loses its place.
_MAX_RECORD_BYTES = 1 << 20
_MAX_NAME_CHARS = 200


def describe_process() -> str:
    """This process in words for other users. Its arguments are left out: they may hold secrets."""
    script = Path(sys.argv[0] if sys.argv else "")
    command = script.parent.name if script.name == "__main__.py" else script.name
    if command in ("cellbench", "bench"):
        subcommand = [word for word in sys.argv[1:2] if re.fullmatch("[a-z]+", word)]
        command = " ".join(["cellbench", *subcommand])
    elif command[:1] in ("", "-"):
        command = "pytest" if "xdist" in sys.modules else "python"  # Its workers have no script.
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = "an unnamed user"
    return f"{user} (pid {os.getpid()}, {command})"


def lease_refusal(obstacle: str, timeout_s: float) -> LeaseError:
    waited = f", still after {timeout_s:g} s" if timeout_s > 0 else ""
    return LeaseError(f"{obstacle}{waited}; end that process or try again later")


def lease_folder() -> Path:
    if chosen := os.environ.get("CELLBENCH_LEASE_DIR"):
        return Path(chosen)
    # Not tempfile.gettempdir(): that differs from user to user.
    shared = os.environ.get("PROGRAMDATA", "C:/ProgramData") if os.name == "nt" else "/tmp"
    return Path(shared, "cellbench-leases")


@dataclass(frozen=True)
class _Ticket:
    name: str
    waiter: str
    digests: frozenset[str]


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.leases: WeakSet[Leases] = WeakSet()


_this_thread = _PerThread()


class Leases:
    """The leases of one rig. Each address has a *key*; addresses of one cell have the same key."""

    def __init__(self) -> None:
        self._folder = lease_folder()
        self._waiting = self._folder / "waiting"
        self._keys: dict[str, str] = {}
        self._locks: dict[str, int] = {}
        self._forfeited: set[str] = set()
        self._guard = threading.RLock()
        _this_thread.leases.add(self)

    def acquire(self, keys: Mapping[str, str], timeout_s: float = 0.0) -> None:
        """Lease all of these addresses or none. An address that we hold moves to its new key."""
        deadline = time.monotonic() + timeout_s
        # Queueing behind a request that waits for what we hold would be a deadlock. The same goes
        # for what another rig of this thread holds, such as a swarm that several tests share.
        queues = timeout_s <= 0 or not any(each._locks for each in (self, *_this_thread.leases))
        ticket: Path | None = None
        descriptor = -1
        try:
            while True:
                with self._table():
                    obstacle = (self._ahead(keys, ticket) if queues else None) or self._take(keys)
                    if obstacle is None:
                        return
                    if time.monotonic() >= deadline:
                        raise lease_refusal(obstacle, timeout_s)
                    if ticket is None:
                        ticket = self._waiting / f"{time.time_ns():020}-{os.getpid()}.ticket"
                        descriptor = _open(ticket)
                        lock_descriptor(descriptor)
                        _write(descriptor, map(_digest, keys.values()))
                    os.utime(ticket)
                time.sleep(_RETRY_S)
        finally:
            if ticket is not None and descriptor >= 0:
                _close(descriptor)
                with suppress(OSError):
                    ticket.unlink()

    def release(self, addresses: Iterable[str]) -> None:
        with self._guard:
            for address in addresses:
                self._keys.pop(address, None)
            for key in self._locks.keys() - set(self._keys.values()):
                _close(self._locks.pop(key))
                self._forfeited.discard(key)

    def renew(self) -> list[str]:
        """Take again each lease whose file was deleted. Says, once, which ones others got first."""
        complaints = []
        with self._guard:
            for key, descriptor in self._locks.items():
                if key in self._forfeited:
                    continue
                if os.fstat(descriptor).st_nlink:
                    with suppress(OSError):  # Cleaners of /tmp go by age.
                        os.utime(self._lease_file(key))
                    continue
                with self._table():
                    new = _open(self._lease_file(key))
                    if lock_descriptor(new, blocking=False):
                        _write(new, ())
                        self._locks[key], new = new, descriptor
                    else:
                        self._forfeited.add(key)
                        complaints.append(
                            f"{key}: its lease was deleted from {self._folder}, "
                            f"and {_read(new)[0]} has taken it"
                        )
                    _close(new)
        return complaints

    def holder(self, key: str) -> str | None:
        """Who else holds this key."""
        if key in self._locks or not self._lease_file(key).exists():
            return None
        with self._table():
            record = _read_if_locked(self._lease_file(key))
        return record and record[0]

    def wanted(self, key: str) -> bool:
        """Whether a live process is waiting for this key."""
        if not any(self._waiting.glob("*.ticket")):
            return False
        with self._table():
            return any(_digest(key) in ticket.digests for ticket in self._tickets())

    def _ahead(self, keys: Mapping[str, str], mine: Path | None) -> str | None:
        """In words, the earlier request that has a claim on one of these cells, if any has."""
        for ticket in self._tickets():
            if mine is not None and ticket.name >= mine.name:
                break
            for address, key in keys.items():
                if key not in self._locks and _digest(key) in ticket.digests:
                    if record := _read_if_locked(self._lease_file(key)):
                        return f"{address} is leased by {record[0]}"
                    return f"{address} is promised to {ticket.waiter}"
        return None

    def _take(self, keys: Mapping[str, str]) -> str | None:
        """Take every lock, or else none and say who is in the way."""
        try:
            for address, key in keys.items():
                if key in self._locks:
                    continue
                descriptor = self._locks[key] = _open(self._lease_file(key))
                if not lock_descriptor(descriptor, blocking=False):
                    return f"{address} is leased by {_read(descriptor)[0]}"
                _write(descriptor, ())
            self._keys.update(keys)
            return None
        finally:
            self.release(())  # Drops the locks that no address has come to own.

    def _tickets(self) -> Iterator[_Ticket]:
        for path in sorted(self._waiting.glob("*.ticket")):
            with suppress(OSError):  # Its waiter may be removing it.
                record = _read_if_locked(path)
                if record is None:
                    path.unlink()
                elif time.time() - path.stat().st_mtime < _TICKET_FRESH_S:
                    yield _Ticket(path.name, *record)

    def _lease_file(self, key: str) -> Path:
        return self._folder / f"{_digest(key)}.lease"

    @contextmanager
    def _table(self) -> Iterator[None]:
        try:
            with self._guard:
                _make_shared_folder(self._folder)
                _make_shared_folder(self._waiting)
                descriptor = _open(self._folder / "table")
                try:
                    deadline = time.monotonic() + _TABLE_TIMEOUT_S
                    while not lock_descriptor(descriptor, blocking=False):
                        if time.monotonic() > deadline:
                            raise TimeoutError("a suspended process has the table locked")
                        time.sleep(0.001)
                    yield
                finally:
                    _close(descriptor)
        except OSError as error:
            raise MachineError(
                f"{self._folder}: cannot keep leases here: {cause(error)}; "
                "set CELLBENCH_LEASE_DIR to a folder that all users of the cells can write to"
            ) from None


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode(errors="backslashreplace")).hexdigest()[:24]


def _make_shared_folder(folder: Path) -> None:
    with suppress(FileExistsError):
        folder.mkdir(parents=True)
        folder.chmod(0o1777)


def _open(path: Path) -> int:
    """Open a file for every user to lock, and never through a link that another user planted."""
    flags = os.O_RDWR | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
    try:
        # Linux may refuse O_CREAT on another user's file in a sticky folder, so try without.
        descriptor = os.open(path, flags)
    except FileNotFoundError:
        try:
            descriptor = os.open(path, flags | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:  # Another process made it just now.
            descriptor = os.open(path, flags)
        else:
            if sys.platform != "win32":
                os.fchmod(descriptor, 0o666)
    status = os.fstat(descriptor)
    if not stat.S_ISREG(status.st_mode) or status.st_nlink > 1:
        os.close(descriptor)
        raise OSError(f"{path.name} is not a plain file")
    return forks.keep_from_children(descriptor)


def _close(descriptor: int) -> None:
    """Unlock first, since a child that is just being started has a copy of the descriptor."""
    with suppress(OSError):
        unlock_descriptor(descriptor)
    forks.forget(descriptor)
    os.close(descriptor)


def _write(descriptor: int, digests: Iterable[str]) -> None:
    """Leave our name, after a first byte that Windows lets nobody else read while it is locked."""
    record = "\n".join(["", printable(describe_process()), *digests]).encode()
    with suppress(OSError):  # On a full disk the lock still holds, without a name.
        os.ftruncate(descriptor, os.write(descriptor, record))


def _read(descriptor: int) -> tuple[str, frozenset[str]]:
    os.lseek(descriptor, 1, os.SEEK_SET)
    name, *digests = os.read(descriptor, _MAX_RECORD_BYTES).decode(errors="replace").split("\n")
    return printable(name[:_MAX_NAME_CHARS]) or "another process", frozenset(digests)


def _read_if_locked(path: Path) -> tuple[str, frozenset[str]] | None:
    descriptor = _open(path)
    try:
        return None if lock_descriptor(descriptor, blocking=False) else _read(descriptor)
    finally:
        _close(descriptor)
