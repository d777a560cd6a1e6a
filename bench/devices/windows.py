"""What Windows itself knows of a USB device. Asking needs no libusb, and opens no device.

The names and numbers are those of setupapi.h and devpkey.h in the Windows SDK.
"""

import ctypes
import struct
import sys
from uuid import UUID

_CATEGORY = UUID("540b947e-8b40-45bc-a8a2-6a0b894cbda2").bytes_le
_BUS_REPORTED_DEVICE_DESC = _CATEGORY + struct.pack("<I", 4)
_IS_PRESENT = _CATEGORY + struct.pack("<I", 5)
_DEVINFO_BYTES = 24 + ctypes.sizeof(ctypes.c_void_p)
_VALUE_BYTES = 512  # A USB string has at most 126 characters.


def product(vendor: int, pid: int, serial: str) -> str | None:
    """The product string that the device gave when it was plugged in."""
    value = _property(vendor, pid, serial, _BUS_REPORTED_DEVICE_DESC)
    return value.decode("utf-16-le", "replace").rstrip("\0") or None


def is_present(vendor: int, pid: int, serial: str) -> bool:
    """Whether Windows says that it is plugged in now. False on any other system."""
    return any(_property(vendor, pid, serial, _IS_PRESENT))


def _property(vendor: int, pid: int, serial: str, key: bytes) -> bytes:
    if sys.platform != "win32":
        return b""
    api = ctypes.WinDLL("setupapi")
    api.SetupDiCreateDeviceInfoList.restype = ctypes.c_void_p
    devices = ctypes.c_void_p(api.SetupDiCreateDeviceInfoList(None, None))
    device = ctypes.create_string_buffer(struct.pack("<I", _DEVINFO_BYTES), _DEVINFO_BYTES)
    value = ctypes.create_string_buffer(_VALUE_BYTES)
    kind, size = ctypes.c_uint32(), ctypes.c_uint32()
    # The whole device, and not its serial interface, which has a string of its own.
    instance = f"USB\\VID_{vendor:04X}&PID_{pid:04X}\\{serial}"
    try:
        found = api.SetupDiOpenDeviceInfoW(
            devices, instance, None, 0, device
        ) and api.SetupDiGetDevicePropertyW(
            devices, device, key, ctypes.byref(kind), value, _VALUE_BYTES, ctypes.byref(size), 0
        )
    finally:
        api.SetupDiDestroyDeviceInfoList(devices)
    return value.raw[: size.value] if found else b""
