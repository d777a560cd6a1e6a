"""Stand-ins for what pyserial and pyusb list, for faults that a real bus gives only rarely."""

import errno
from types import SimpleNamespace

import usb.core
import usb.util
from serial.tools import list_ports

from bench.devices import usb as discovery

A, B = "E6600000000000A1", "E6600000000000B2"


class Handle(SimpleNamespace):
    def __getitem__(self, _):
        """A configuration with no interfaces."""
        return ()


class Bus:
    def __init__(self, monkeypatch):
        self.ports, self.handles = [], []
        monkeypatch.setattr(list_ports, "comports", lambda: list(self.ports))
        monkeypatch.setattr(usb.core, "find", lambda **_: list(self.handles))
        monkeypatch.setattr(usb.util, "get_langids", self._languages)
        monkeypatch.setattr(usb.util, "get_string", lambda handle, index, _: handle.strings[index])
        monkeypatch.setattr(usb.util, "dispose_resources", lambda _: None)
        monkeypatch.setattr(discovery, "_known_strings", {})
        monkeypatch.setattr(discovery, "_last_ports", [])

    def add(self, socket, serial, pid=0x0009, product="cellbench cell", error=None):
        handle = Handle(bus=99, address=socket + 10, port_numbers=(socket,), idProduct=pid)
        vars(handle).update(iSerialNumber=0, iProduct=1, strings=(serial, product), error=error)
        self.handles.append(handle)
        if pid not in (0x000F, 0x0003):
            port = SimpleNamespace(vid=0x2E8A, pid=pid, serial_number=serial, product=product)
            vars(port).update(device=f"/dev/fake{socket}", location=f"99-{socket}:1.0")
            self.ports.append(port)
        return handle

    def _languages(self, handle):
        if handle.error:
            raise handle.error
        return (0x0409,)


DENIED = usb.core.USBError("Access denied", errno=errno.EACCES)
GONE = usb.core.USBError("No such device", errno=errno.ENODEV)
