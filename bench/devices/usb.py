"""Finds Raspberry Pi devices on USB, and tells cells from the rest. It opens no serial port.

pyserial knows the serial ports and needs no permission. pyusb also knows the devices that have no
port, such as a board in BOOTSEL, but needs libusb, and permission to read a device's strings.
"""

import enum
import errno
import re
import sys
import threading
import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import usb.core
import usb.util
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from bench.devices import windows

VENDOR = 0x2E8A
APPLICATION_PID = 0x0009
BOOTSEL_PID = 0x000F
CELL_PRODUCT = "cellbench cell"
_RP2040_PIDS = (0x0003, 0x000A)
_PROBE_PIDS = (0x0004, 0x000C)

UDEV_RULE_PATH = "/etc/udev/rules.d/60-cellbench.rules"
# Not the whole vendor, which also makes keyboards. 0005 is MicroPython.
UDEV_RULE = (
    'SUBSYSTEM=="usb|tty", ATTRS{idVendor}=="2e8a", ATTRS{idProduct}=="0004|0005|0009|000c|000f", '
    'MODE="0660", GROUP="plugdev", TAG+="uaccess", ENV{ID_MM_DEVICE_IGNORE}="1"'
)
NO_PERMISSION = "no permission to use this USB device; " + (
    f"put this line in {UDEV_RULE_PATH} and plug it in again: {UDEV_RULE}"
    if sys.platform == "linux"
    else "close other programs that use it, and check its driver"
)
NO_LIBUSB = (
    "libusb is missing, so boards in BOOTSEL cannot be seen or flashed; install it (Debian: "
    "apt install libusb-1.0-0; macOS: brew install libusb; Windows: libusb-1.0.dll on PATH)"
)

_SCAN_ATTEMPTS = 3
_STRINGS_KEPT_S = 2.0
# On Windows the two libraries number the buses differently, so the serial must join their lists.
_BUSES_AGREE = sys.platform != "win32"


class Kind(enum.StrEnum):
    CELL = "cell"  # Running the cell firmware.
    BOOTSEL = "bootsel"  # An RP2350 in its boot loader. Only its flash says whose it is.
    OTHER = "other"  # Running something else, or something that cannot be read.
    RP2040 = "rp2040"
    PROBE = "probe"


@dataclass(frozen=True)
class CellPort:
    """A running cell. `chip_id` is None if its serial is garbled, a placeholder or a duplicate."""

    chip_id: str | None
    device: str
    location: str

    @property
    def address(self) -> str:
        """What a rig calls this cell."""
        return self.chip_id or self.device


@dataclass(frozen=True)
class Device:
    """One USB device. `location` is its path of ports, as in `1-2.3`, which outlasts a reboot."""

    kind: Kind
    location: str
    serial: str = ""
    product: str = ""
    port: str | None = None
    problem: str | None = None
    handle: Any = None  # pyusb's device, if libusb sees it.


@dataclass(frozen=True)
class Scan:
    devices: list[Device]
    problem: str | None = None


def chip_id_of(serial: str | None) -> str | None:
    """The chip ID in a serial number, unless that is garbled or a placeholder such as `EEEE…`."""
    text = (serial or "").upper()
    real = re.fullmatch("[0-9A-F]{16}", text) and len(set(text)) > 1
    return text if real and text != "0123456789ABCDEF" else None


def cell_ports() -> list[CellPort]:
    """The running cells, by location. Cheap, and safe while devices come and go."""
    devices = [_from_port(port) for port in _serial_ports() if port.pid == APPLICATION_PID]
    if not all(device.product for device in devices):  # Then only the device itself can tell.
        devices = scan().devices
    cells = [device for device in devices if device.kind is Kind.CELL]
    uses = Counter(chip_id_of(cell.serial) for cell in cells)
    return [
        CellPort(found if uses[found] == 1 else None, cell.port, cell.location)
        for cell in sorted(cells, key=lambda cell: cell.location)
        for found in [chip_id_of(cell.serial)]
        if cell.port
    ]


def scan() -> Scan:
    """Every Raspberry Pi device. Without libusb, only those that have a serial port."""
    ports = [_from_port(port) for port in _serial_ports()]
    try:
        handles = list(usb.core.find(find_all=True, idVendor=VENDOR))
    except usb.core.NoBackendError:
        return Scan(ports, NO_LIBUSB)
    except usb.core.USBError as error:
        return Scan(ports, f"cannot list USB devices: {error.strerror}")
    with _asking:
        for gone in _known_strings.keys() - set(map(_plugging, handles)):
            del _known_strings[gone]
        devices = [device for handle in handles if (device := _from_handle(handle, ports))]
    taken = {device.port for device in devices}
    places = {device.location for device in devices if _BUSES_AGREE}
    devices += [port for port in ports if port.port not in taken and port.location not in places]
    return Scan(sorted(devices, key=lambda device: device.location))


_last_ports: list[ListPortInfo] = []


def _serial_ports() -> list[ListPortInfo]:
    """pyserial raises when a device leaves in mid-scan. Then ask again, or keep the last answer."""
    global _last_ports
    for _ in range(_SCAN_ATTEMPTS):
        try:
            _last_ports = [port for port in list_ports.comports() if port.vid == VENDOR]
            break
        except (TypeError, ValueError, OSError):
            continue
    return _last_ports


def _kind(pid: int | None, product: str) -> Kind:
    if pid in _PROBE_PIDS or "CMSIS-DAP" in product:
        return Kind.PROBE
    if pid in _RP2040_PIDS:
        return Kind.RP2040
    if pid == BOOTSEL_PID:
        return Kind.BOOTSEL
    return Kind.CELL if (pid, product) == (APPLICATION_PID, CELL_PRODUCT) else Kind.OTHER


def _from_port(port: ListPortInfo) -> Device:
    serial = port.serial_number or ""
    # pyserial gives no product on Windows.
    product = port.product or windows.product(VENDOR, port.pid or 0, serial) or ""
    location = (port.location or port.device).partition(":")[0]
    return Device(_kind(port.pid, product), location, serial, product, port.device)


def _from_handle(handle: Any, ports: list[Device]) -> Device | None:
    """Join what libusb and pyserial know of one device. None if it has just left."""
    location = f"{handle.bus}-{'.'.join(map(str, handle.port_numbers or [handle.address]))}"
    with_port = [] if handle.idProduct == BOOTSEL_PID else ports
    port = next((port for port in with_port if port.location == location), None)
    if port and port.product and _BUSES_AGREE:
        return replace(port, handle=handle)
    try:
        serial, product = _strings(handle)
    except (usb.core.USBError, ValueError, NotImplementedError) as error:
        if getattr(error, "errno", None) in (errno.ENODEV, errno.ENOENT):
            return None
        problem = NO_PERMISSION if is_denial(error) else f"it does not answer on USB ({error})"
        return Device(_kind(handle.idProduct, ""), location, problem=problem, handle=handle)
    twins = [port for port in with_port if serial and port.serial.upper() == serial.upper()]
    name = twins[0].port if len(twins) == 1 else None
    return Device(_kind(handle.idProduct, product), location, serial, product, name, None, handle)


def is_denial(error: Exception) -> bool:
    """Whether an error of pyusb's means "no permission", as its "no langid" does."""
    return getattr(error, "errno", None) in (errno.EACCES, errno.EPERM) or "langid" in str(error)


_known_strings: dict[tuple[int, int, int], tuple[float, str, str]] = {}
_asking = threading.Lock()  # Windows lets only one handle be open on a device.


def _plugging(handle: Any) -> tuple[int, int, int]:
    return handle.bus, handle.address, handle.idProduct


def _strings(handle: Any) -> tuple[str, str]:
    """The serial and the product. Asking costs bus traffic, so the answer is kept for a moment.

    On Windows asking also shuts picotool out, so it is kept for as long as that board is there.
    """
    key = _plugging(handle)
    known = _known_strings.get(key)
    if known is None or (
        time.monotonic() - known[0] > _STRINGS_KEPT_S
        and not windows.is_present(VENDOR, handle.idProduct, known[1])
    ):
        try:
            # Asked for apart, since pyusb's properties turn every failure into "no langid".
            language = next(iter(usb.util.get_langids(handle)), 0x0409)
            serial, product = (
                usb.util.get_string(handle, index, language) or ""
                for index in (handle.iSerialNumber, handle.iProduct)
            )
        finally:
            usb.util.dispose_resources(handle)
        known = _known_strings[key] = (time.monotonic(), serial, product)
    return known[1], known[2]
