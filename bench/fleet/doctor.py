"""Whether this computer is fit to look after cells. It opens no port and changes no board."""

import contextlib
import enum
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.boot import openocd, picotool
from bench.boot.workers import Exit, Work
from bench.devices import usb
from bench.devices.leases import Leases
from bench.devices.openers import openers
from bench.devices.usb import Device, Kind
from bench.errors import BenchError
from bench.fleet.inventory import Inventory
from bench.text import counted

# Some xHCI controllers run out of endpoints at about this many boards; others stop at 32 devices.
CELLS_PER_CONTROLLER = 20
_OLDEST_PICOTOOL = (2, 1)
_TOOL_WAIT_S = 20.0
_SYSFS_USB = Path("/sys/bus/usb/devices")
_BOARDS = (Kind.CELL, Kind.BOOTSEL)


class Health(enum.StrEnum):
    OK = "ok"
    WARNING = "warning"  # Some command will not work, or may not.
    PROBLEM = "problem"  # A board that is plugged in cannot be used.


@dataclass(frozen=True)
class Check:
    subject: str
    health: Health
    detail: str


def examine() -> list[Check]:
    found = usb.scan()
    libusb = Check(
        "libusb", Health.WARNING if found.problem else Health.OK, found.problem or "found"
    )
    return [
        _guarded("picotool", _picotool),
        _guarded("openocd", _openocd),
        libusb,
        _guarded("inventory", _inventory),
        *_controllers(found.devices),
        *(_device(device, found.devices) for device in found.devices),
    ]


def _guarded(subject: str, look: Callable[[], str]) -> Check:
    try:
        return Check(subject, Health.OK, look())
    except BenchError as error:
        return Check(subject, Health.WARNING, str(error))


def _run(*arguments: str) -> Exit:
    work = Work()
    with work.limited_to(_TOOL_WAIT_S):
        return work.run(arguments)


def _picotool() -> str:
    path = picotool.find_picotool()
    output = _run(path, "version").output
    version = re.search(r"picotool v(\d{1,4})\.(\d{1,4})\S*", output)
    if version is None:
        raise BenchError(f"{path} gives no version; install picotool 2.1 or later")
    if (int(version[1]), int(version[2])) < _OLDEST_PICOTOOL:
        raise BenchError(f"{version[0]} is too old; install 2.1 or later")
    if "without USB support" in output:
        raise BenchError(f"{path} was built without USB support; build it with libusb")
    return f"{version[0]} at {path}"


def _openocd() -> str:
    try:
        path = openocd.find_openocd()
    except BenchError as error:
        raise BenchError(f"only --probe needs it: {error}") from None
    result = _run(path, "-c", f"find {openocd.TARGET_FILE}", "-c", "shutdown")
    version = re.search(r"Debugger (\S+)", result.output)
    found = f"{version[1] if version else 'unknown version'} at {path}"
    if result.status != 0:
        raise BenchError(f"{found}; only --probe needs it: {openocd.NO_TARGET_FILE}")
    return f"{found}, which knows the RP2350"


def _inventory() -> str:
    inventory = Inventory()
    entries = inventory.entries()
    advice = "so flashing is refused; set CELLBENCH_DATA_DIR"
    folder = next(path for path in inventory.path.absolute().parents if path.exists())
    if not folder.is_dir():
        raise BenchError(f"{folder} is not a folder, {advice}")
    for path in (folder, inventory.path):  # SQLite keeps its journal beside the file.
        if path.exists() and not os.access(path, os.W_OK):
            raise BenchError(f"{path} cannot be written, {advice}")
    quarantined = sum(entry.quarantined for entry in entries)
    return f"{len(entries)} known, {quarantined} quarantined, in {inventory.path}"


def _controllers(devices: Sequence[Device]) -> Iterator[Check]:
    counts = Counter(_controller(d.location) for d in devices if d.kind in _BOARDS)
    if not counts:
        yield Check(
            "USB", Health.WARNING, "no cell is plugged in; a cable may be for charging only"
        )
    for controller, count in sorted(counts.items()):
        subject, words = f"controller {controller}", counted(count, "board")
        if count > CELLS_PER_CONTROLLER:
            advice = (
                f"some controllers stop at about {CELLS_PER_CONTROLLER}, or at 32 devices; "
                "if boards are missing, spread them over controllers, or over computers with "
                "`cellbench agent`"
            )
            yield Check(subject, Health.WARNING, f"{words}: {advice}")
        else:
            yield Check(subject, Health.OK, words)


def _controller(location: str) -> str:
    """Linux tells which buses share a controller. Elsewhere each bus counts as one."""
    bus = location.partition("-")[0]
    root_hub = _SYSFS_USB / f"usb{bus}"
    return root_hub.resolve().parent.name if root_hub.exists() else bus


def _device(device: Device, devices: Sequence[Device]) -> Check:
    subject = f"{device.kind} {device.location}"
    words = " ".join(filter(None, (device.serial, device.product, device.port)))
    trouble = device.problem or _denial(device)
    if not trouble and device.kind in _BOARDS:
        if usb.chip_id_of(device.serial) is None:
            trouble = "its serial number is garbled or a placeholder; flash it again"
        elif sum(other.serial == device.serial for other in devices) > 1:
            trouble = "another board has the same serial number; flash both again"
    if trouble:
        health = Health.PROBLEM if device.kind in _BOARDS else Health.WARNING
        return Check(subject, health, f"{words}: {trouble}" if words else trouble)
    if device.kind in _BOARDS and (user := _user(device)):
        return Check(subject, Health.WARNING, f"{words}: busy, held by {user}")
    return Check(subject, Health.OK, words)


def _denial(device: Device) -> str | None:
    """A running cell needs its port for everything, and its USB node to be reset."""
    if sys.platform != "linux" or device.kind not in (*_BOARDS, Kind.PROBE):
        return None
    nodes = [device.port] if device.port and device.kind is Kind.CELL else []
    if device.handle:
        nodes.append(f"/dev/bus/usb/{device.handle.bus:03}/{device.handle.address:03}")
    usable = all(os.access(node, os.R_OK | os.W_OK) for node in nodes if Path(node).exists())
    return None if usable else usb.NO_PERMISSION


def _user(device: Device) -> str | None:
    """Who has the board's lease or, as far as /proc shows, has its port open."""
    with contextlib.suppress(BenchError):
        if holder := Leases().holder(device.serial.upper()):
            return holder
    return openers([device.port]).get(device.port) if device.port else None
