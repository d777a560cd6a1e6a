"""An RP2350 in BOOTSEL: as much of PICOBOOT as picotool uses, on NOR flash that wraps round."""

import struct

from tests_sim.usb.usbip import BULK, Device, Stall, interface

FLASH_ADDRESS = 0x1000_0000
_EXCLUSIVE, _ERASE, _READ, _WRITE, _EXIT_XIP, _ENTER_XIP, _REBOOT, _INFO = (
    0x01, 0x03, 0x84, 0x05, 0x06, 0x07, 0x0A, 0x8B,
)  # fmt: skip
_UNKNOWN, _BAD_ADDRESS, _BAD_ALIGNMENT, _REBOOTING, _NOT_PERMITTED = 1, 4, 5, 7, 10
_ROM = (bytes(0x10) + b"Mu\x02\x02").ljust(0x7E00, b"\0")
_UNPARTITIONED = (0xFFFF_E000, 0xFC07_8000)


class BootRom(Device):
    def __init__(self, board, with_drive):
        endpoints = [(0x03, BULK), (0x84, BULK)]
        drive = [interface(0, (8, 6, 0x50), [(0x81, BULK), (0x02, BULK)])] * with_drive
        picoboot = interface(len(drive), (0xFF, 0, 0), endpoints)
        super().__init__(0x000F, "RP2350 Boot", board.boot_serial, [*drive, picoboot])
        self._board = board
        self._status = (0, 0, 0)
        self._rebooting = False
        self._reset()

    def _reset(self):
        self._stalled = self._awaits_ack = False
        self._reply = self._write = None

    def control(self, setup, data):
        if (setup.kind, setup.request) == (0x41, 0x41):
            return self._reset()
        if (setup.kind, setup.request) == (0xC1, 0x42):
            return struct.pack("<IIB7x", *self._status)
        raise Stall

    def read(self, endpoint, length):
        if self._stalled:
            raise Stall
        if self._reply is None:
            return None
        data, self._reply = self._reply[:length], self._reply[length:] or None
        return data

    def write(self, endpoint, data):
        if self._stalled:
            raise Stall
        if self._awaits_ack:
            self._awaits_ack = False
        elif self._write:
            address, left = self._write
            self._board.program(address - FLASH_ADDRESS, data)
            self._write = (address + len(data), left - len(data)) if left > len(data) else None
            self._reply = None if self._write else b""
        else:
            _, token, code, _, length, *arguments = struct.unpack("<2I2B2x5I", data)
            status = _REBOOTING if self._rebooting else self._command(code, length, *arguments)
            self._status = (token, status or 0, code)
            self._stalled = bool(status)
            self._awaits_ack = bool(code & 0x80)

    def _command(self, code, length, first, second, third, _):
        self._reply = b""
        flash, offset = self._board.flash, first - FLASH_ADDRESS
        if code == _READ and first + second <= len(_ROM):
            self._reply = _ROM[first : first + second]
        elif code in (_READ, _ERASE, _WRITE):
            if not 0 <= offset <= (32 << 20) - second:
                return _BAD_ADDRESS
            if offset % 256 or (code == _ERASE and (offset | second) % 4096):
                return _BAD_ALIGNMENT
            if self._board.forbids_flash:
                return _NOT_PERMITTED
            if code == _READ:
                start = offset % len(flash)
                self._reply = bytes(flash[start : start + second])
                self._reply += flash[: second - len(self._reply)]
            elif code == _ERASE:
                self._board.erase(offset, second)
            else:
                self._reply, self._write = None, (first, second)
        elif code == _INFO:
            words = {2: (4, 0x31, 0, *_UNPARTITIONED), 3: (3, 0xFF, *_UNPARTITIONED)}.get(
                first & 0xFF
            )
            if words is None:
                return _UNKNOWN
            self._reply = struct.pack(f"<{len(words)}I", *words).ljust(length, b"\0")
        elif code == _REBOOT:
            self._rebooting = True
            self._board.restart(delay_s=second / 1000, into_bootsel=first & 0xF == 2)
        elif code not in (_EXCLUSIVE, _EXIT_XIP, _ENTER_XIP):
            return _UNKNOWN
        return None
