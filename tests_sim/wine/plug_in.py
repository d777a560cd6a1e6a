"""Runs under Wine, which has no USB: enters boards in the device tree, and looks for cells."""

import ctypes
import struct
from uuid import UUID

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from bench.devices import usb, windows

BOARDS = {"COM3": ("E6600000000000A1", "cellbench cell"), "COM4": ("E6600000000000B2", "Pico")}
USB_CLASS = UUID("36fc9e60-c465-11cf-8056-444553540000").bytes_le
PROPERTIES = UUID("540b947e-8b40-45bc-a8a2-6a0b894cbda2").bytes_le
STRING, BOOLEAN = 0x12, 0x11


def enter(name, serial, product):
    api = ctypes.WinDLL("setupapi")
    api.SetupDiCreateDeviceInfoList.restype = ctypes.c_void_p
    devices = ctypes.c_void_p(api.SetupDiCreateDeviceInfoList(None, None))
    device = ctypes.create_string_buffer(struct.pack("<I", 32), 32)
    instance = rf"USB\VID_2E8A&PID_0009\{serial}"
    assert api.SetupDiCreateDeviceInfoW(devices, instance, USB_CLASS, None, None, 0, device)
    assert api.SetupDiRegisterDeviceInfo(devices, device, 0, None, None, None)
    present = b"\xff" if name == "COM3" else b"\0"
    for pid, kind, value in (4, STRING, f"{product}\0".encode("utf-16-le")), (5, BOOLEAN, present):
        key = PROPERTIES + struct.pack("<I", pid)
        assert api.SetupDiSetDevicePropertyW(devices, device, key, kind, value, len(value), 0)
    api.SetupDiDestroyDeviceInfoList(devices)
    port = ListPortInfo(name, skip_link_detection=True)
    port.vid, port.pid, port.serial_number = 0x2E8A, 0x0009, serial
    return port


ports = [enter(name, *board) for name, board in BOARDS.items()]
list_ports.comports = lambda: ports
for cell in usb.cell_ports():
    print(cell.chip_id, cell.device)
serials = [*(serial for serial, _ in BOARDS.values()), "UNKNOWN"]
print(*(windows.is_present(0x2E8A, 0x0009, serial) for serial in serials))
