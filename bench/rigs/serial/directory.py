"""From an address to the port behind it, and to the key of its lease."""

import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from bench.errors import InputError
from bench.rigs.serial.streams import is_remote, is_url

MAX_PORTS = 4096
_SCAN_FRESH_S = 0.2
_SYSFS_TTY = Path("/sys/class/tty")


class Directory(Protocol):
    def addresses(self) -> list[str]: ...

    def port(self, address: str) -> str | None:
        """The path or URL to open, or None while the cell is away."""

    def key(self, address: str) -> str:
        """The same for every address of one cell."""


def _canonical(port: str) -> str:
    if is_url(port):
        port = port.partition("?")[0] if is_remote(port) else port
        return port.lower().rstrip("/").replace("://localhost:", "://127.0.0.1:")
    if sys.platform == "win32":
        return port.upper().removeprefix("\\\\.\\")
    return os.path.realpath(port)


def _port_key(port: str) -> str:
    """The chip ID behind a port, where the system tells it without a scan; else its true name."""
    port = _canonical(port)
    if port.startswith("/dev/ttyACM"):
        from bench.devices.usb import chip_id_of

        with suppress(OSError, ValueError):
            usb_device = (_SYSFS_TTY / Path(port).name / "device").resolve().parent
            return chip_id_of((usb_device / "serial").read_text().strip()) or port
    return port


class NamedPorts:
    """The ports that the user named. No other device is looked at."""

    def __init__(self, ports: Sequence[str]) -> None:
        if len(ports) > MAX_PORTS:
            raise InputError(f"{len(ports):,} ports are too many: the limit is {MAX_PORTS:,}")
        spellings: dict[str, str] = {}
        for port in ports:
            if not port or "\0" in port:
                raise InputError(f"{port!r} is not a port; give a path or a pyserial URL")
            spellings.setdefault(_canonical(port), port)
        self._ports = list(spellings.values())

    def addresses(self) -> list[str]:
        return list(self._ports)

    def port(self, address: str) -> str | None:
        return address

    def key(self, address: str) -> str:
        return _port_key(address)


class UsbPorts:
    """The running cells on USB, by chip ID. One with no ID of its own goes by its port."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._guard = threading.Lock()
        self._scanned_s = float("-inf")
        self._ports: dict[str, str] = {}
        self._explained: set[str] = set()

    def addresses(self) -> list[str]:
        return sorted(self._scan())

    def port(self, address: str) -> str | None:
        return self._scan().get(address)

    def key(self, address: str) -> str:
        from bench.devices.usb import chip_id_of

        return chip_id_of(address) or _port_key(address)

    def _scan(self) -> dict[str, str]:
        from bench.devices.usb import cell_ports

        with self._guard:
            if time.monotonic() - self._scanned_s < _SCAN_FRESH_S:
                return self._ports
            found = cell_ports()
            self._ports = {port.address: port.device for port in found}
            nameless = {port.device for port in found if port.chip_id is None}
            for device in sorted(nameless - self._explained):
                self._notify(
                    f"{device}: its USB serial number is garbled, a placeholder or another cell's, "
                    "so it goes by its port; flash it with the cellbench firmware"
                )
            self._explained = nameless
            self._scanned_s = time.monotonic()
            return self._ports
