"""A full-speed USB device at the far end of a USB/IP connection to the kernel's vhci-hcd."""

import struct
from dataclasses import dataclass

_SUBMIT, _UNLINK, _SUBMITTED, _UNLINKED = 1, 2, 3, 4
_HEADER = struct.Struct(">7I12x8s")
_STALLED, _CANCELLED = -32, -104
BULK, INTERRUPT = 2, 3


class Stall(Exception):
    """The device refuses a transfer."""


@dataclass(frozen=True)
class Setup:
    kind: int
    request: int
    value: int
    index: int
    length: int


def interface(number, codes, endpoints=(), extra=b""):
    """The descriptors of an interface. `endpoints` are pairs of address and transfer type."""
    head = bytes([9, 4, number, 0, len(endpoints), *codes, 0]) + extra
    return head + b"".join(
        struct.pack("<4BHB", 7, 5, address, kind, 64, 16 * (kind == INTERRUPT))
        for address, kind in endpoints
    )


class Device:
    """Answers the standard requests. A subclass adds `control`, `read` and `write`."""

    def __init__(self, pid, product, serial, interfaces):
        self.touched = []  # Every request that is no part of enumeration.
        self.outgoing = bytearray()
        self._incoming = bytearray()
        self._waiting = {}  # IN transfers with no data yet: number -> (endpoint, length)
        body = b"".join(interfaces)
        self._descriptors = {
            0x100: struct.pack("<2BH4B3H4B", 18, 1, 0x200, 0, 0, 0, 64, 0x2E8A, pid, 1, 1, 2, 3, 1),
            0x200: struct.pack("<2BH5B", 9, 2, 9 + len(body), len(interfaces), 1, 0, 0x80, 50)
            + body,
            0x300: bytes([4, 3, 9, 4]),
        }
        for index, text in enumerate(("Raspberry Pi", product, serial), 0x301):
            self._descriptors[index] = bytes([2 + 2 * len(text), 3]) + text.encode("utf-16-le")

    def control(self, setup, data):
        raise Stall

    def read(self, endpoint, length):
        """The bytes for an IN transfer, or None to keep it waiting."""

    def write(self, endpoint, data):
        """Take an OUT transfer."""

    def feed(self, data):
        self._incoming += data
        while len(self._incoming) >= _HEADER.size:
            command, number, _, is_in, endpoint, target, length, setup = _HEADER.unpack_from(
                self._incoming
            )
            end = _HEADER.size + (length if command == _SUBMIT and not is_in else 0)
            if len(self._incoming) < end:
                break
            payload = bytes(self._incoming[_HEADER.size : end])
            del self._incoming[:end]
            if command == _UNLINK:
                self._answer(
                    _UNLINKED, number, _CANCELLED if self._waiting.pop(target, None) else 0
                )
            elif endpoint and is_in:
                self._waiting[number] = (endpoint, length)
            else:
                self._transfer(number, endpoint, is_in, setup, payload)
        self.serve_reads()

    def serve_reads(self):
        for number, (endpoint, length) in list(self._waiting.items()):
            try:
                data = self.read(endpoint, length)
                if data is None:
                    continue
                self._answer(_SUBMITTED, number, 0, len(data), data)
            except Stall:
                self._answer(_SUBMITTED, number, _STALLED)
            del self._waiting[number]

    def _transfer(self, number, endpoint, is_in, raw_setup, payload):
        try:
            if endpoint:
                self.touched.append(endpoint)
                self.write(endpoint, payload)
                data = b""
            else:
                setup = Setup(*struct.unpack("<2B3H", raw_setup))
                data = (self._control(setup, payload) or b"")[: setup.length]
            self._answer(_SUBMITTED, number, 0, len(data if is_in else payload), data)
        except Stall:
            self._answer(_SUBMITTED, number, _STALLED)

    def _control(self, setup, payload):
        if setup.kind & 0x60:
            # cdc-acm sets 9600 baud as it binds, before any program has opened the port.
            if not (setup.request == 0x20 and payload[:4] == (9600).to_bytes(4, "little")):
                self.touched.append(setup)
            return self.control(setup, payload)
        if setup.request == 6:
            if setup.value not in self._descriptors:
                raise Stall
            return self._descriptors[setup.value]
        return {0: b"\0\0", 8: b"\1"}.get(setup.request, b"")

    def _answer(self, command, number, status, length=0, data=b""):
        self.outgoing += struct.pack(">2I12xiI20x", command, number, status, length) + data
