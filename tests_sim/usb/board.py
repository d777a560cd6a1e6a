"""A virtual Pico 2: its flash decides what it is each time that it starts."""

import re
import subprocess
import time

from tests_sim.usb.bootrom import BootRom
from tests_sim.usb.guest import CACHE
from tests_sim.usb.usbip import BULK, INTERRUPT, Device, Stall, interface

PICOTOOL = CACHE / "bin/picotool"
_SET_LINE_CODING, _SET_LINES, _ENTER_BOOTSEL = 0x20, 0x22, 1
_RESET_INTERFACE = 2
_PARTITION_TABLE = 0x0A


def _serial_interfaces(first):
    functions = bytes([5, 0x24, 0, 0x20, 1, 4, 0x24, 2, 2, 5, 0x24, 6, first, first + 1])
    return [
        interface(first, (2, 2, 0), [(0x81, INTERRUPT)], functions),
        interface(first + 1, (0x0A, 0, 0), [(0x02, BULK), (0x82, BULK)]),
    ]


class Probe:
    """A Debug Probe, which also has a serial port."""

    restart_at = None

    def __init__(self):
        dap = interface(0, (0xFF, 0, 0), [(0x04, BULK), (0x85, BULK)])
        self.device = Device(
            0x000C, "Debug Probe (CMSIS-DAP)", "E6633861A3735C2A", [dap, *_serial_interfaces(1)]
        )

    def start(self):
        return self.device

    def stop(self):
        pass


class Application(Device):
    """Firmware with the SDK's USB serial port and both of its resets. Only a cell says anything."""

    def __init__(self, board, product, cell):
        reset = [interface(_RESET_INTERFACE, (0xFF, 0, 1))] * board.has_reset_interface
        super().__init__(0x0009, product, board.chip_id, [*_serial_interfaces(0), *reset])
        self._board, self._cell = board, cell

    def control(self, setup, data):
        if setup.index == _RESET_INTERFACE and setup.request == _ENTER_BOOTSEL:
            if not self._board.ignores_reset:
                self._board.restart(into_bootsel=True, with_drive=not setup.value & 1)
                raise Stall  # The real handler never returns.
        elif setup.request == _SET_LINE_CODING and data[:4] == (1200).to_bytes(4, "little"):
            if not self._board.ignores_reset:
                self._board.restart(into_bootsel=True)
        elif setup.request == _SET_LINES and self._cell:
            self._cell.set_dtr(bool(setup.value & 1))

    def read(self, endpoint, length):
        return (endpoint == 2 and self._cell and self._cell.read(length)) or None

    def write(self, endpoint, data):
        if self._cell:
            self._cell.write(data)


class Board:
    """`cell` stands for the processor when the flash holds cell firmware."""

    def __init__(self, chip_id, scratch, image=b"", cell=None, flash_bytes=4 << 20):
        self.chip_id = self.boot_serial = chip_id
        self.flash = bytearray(image.ljust(flash_bytes, b"\xff"))
        self.ignores_reset = False
        self.forbids_flash = False  # As the permissions of a partition can.
        self.has_reset_interface = True
        self.unplug_after_bytes = None
        self.restart_at = None
        self.pulled = False
        self.write_times = []
        self.starts = 0
        self.device = None
        self._dump = scratch / f"{chip_id}.bin"
        self._cell = cell
        self._bootsel, self._with_drive = False, True

    def erase(self, offset, size):
        offset %= len(self.flash)
        self.flash[offset : offset + size] = b"\xff" * size

    def program(self, offset, data):
        self.write_times.append(time.monotonic())
        offset %= len(self.flash)
        old = self.flash[offset : offset + len(data)]
        self.flash[offset : offset + len(data)] = bytes(map(int.__and__, old, data))
        if self.unplug_after_bytes is not None:
            self.unplug_after_bytes -= len(data)
            if self.unplug_after_bytes <= 0:
                self.unplug_after_bytes, self.pulled = None, True
                self.restart()

    def restart(self, delay_s=0.0, into_bootsel=False, with_drive=True):
        self.restart_at = time.monotonic() + delay_s
        self._bootsel, self._with_drive = into_bootsel, with_drive

    def stop(self):
        if self._cell:
            self._cell.stop()

    def start(self):
        """The USB device that the board is now."""
        self.starts += 1
        identity = None if self._bootsel else self._identity()
        if identity is None:
            self.device = BootRom(self, self._with_drive)
        elif identity[0] == "cellbench-cell":
            self._cell.start(*identity[1:], bytes(self.flash[:0x1B0000]))
            self.device = Application(self, "cellbench cell", self._cell)
        else:
            self.device = Application(self, "Pico", None)
        self._bootsel, self._with_drive = False, True
        return self.device

    def _identity(self):
        """Name, version and build, or None without a valid image. picotool judges, not our code."""
        info = self._info(self.flash[:4096] if self.flash[4] == _PARTITION_TABLE else self.flash)
        if slots := re.findall(r"partition \d.*?([0-9a-f]{8})->([0-9a-f]{8})", info):
            infos = [self._info(self.flash[int(a, 16) : int(b, 16)]) for a, b in slots]
            # Debian's picotool checks no hash. The chip tier has the boot ROM do that.
            info = max((each for each in infos if "load map" in each), key=_generation, default="")
        if not re.search(r"image type: +ARM Secure", info):
            return None
        patterns = (r" name: +(\S+)", r" version: +(\S+)", r"build-id=(\S+)")
        return [found[1] if (found := re.search(p, info)) else "" for p in patterns]

    def _info(self, flash):
        self._dump.write_bytes(flash)
        info = subprocess.run([PICOTOOL, "info", "-a", self._dump], capture_output=True, text=True)
        return "" if info.returncode else info.stdout


def _generation(info):
    return [*map(int, re.findall(r" version: +(\d+)\.(\d+)\s*$", info, re.M)[-1])]
