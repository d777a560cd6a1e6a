"""The USB boot loader: pyusb puts a board in BOOTSEL, and picotool reads and writes it there.

picotool's own `-f` and a bare `--ser` claim every board in BOOTSEL, so that parallel runs fail, and
`-f` exits 0 when a board ignores it. So each run gets one bus address, looked up just before.
"""

import errno
import re
import tempfile
from collections import Counter
from pathlib import Path

import serial
import usb.core
import usb.util

from bench.boot.base import FLASH_ADDRESS, MAX_TRANSFER_BYTES, Action, Board, Request, Survey
from bench.boot.workers import Exit, LastingError, Work, Workers, find_tool
from bench.devices import usb as discovery
from bench.devices.usb import Device, Kind, chip_id_of
from bench.errors import BenchError
from bench.files import write_atomically

_RESET_INTERFACE = {"bInterfaceClass": 0xFF, "bInterfaceSubClass": 0, "bInterfaceProtocol": 1}
_CLASS_REQUEST, _ENTER_BOOTSEL, _WITHOUT_DRIVE = 0x21, 1, 1
_RESET_BAUD = 1200

_LOST = "the board stopped answering; check its cable and the hub's power"
_ADVICE = {
    245: "the flash does not hold what was written; the chip or its supply may be faulty",
    247: _LOST,
    249: "picotool cannot reach the board; it was unplugged, or another program has claimed it",
    -6: _LOST,  # picotool aborts when a board vanishes at the wrong moment.
}
# Failures that are not the board's fault, by picotool's status and some of its words.
_LASTING = {
    (157, "permission failure"): (
        "its partition table forbids the boot loader this part of the flash; "
        "lift that with the tools that partitioned it, or use --probe"
    ),
    (249, "unable to connect"): discovery.NO_PERMISSION,
    (250, ""): "picotool's libusb cannot start, or cannot list this computer's USB devices",
}


def find_picotool() -> str:
    return find_tool("picotool", "install picotool 2.1 or later (Debian 13: apt install picotool)")


class UsbBootLoader(Workers):
    """The boards on this computer's USB. Safe to call from any thread."""

    def __init__(self, *, blind: bool = False) -> None:
        """A rig on named ports is `blind`: the other devices are none of its business."""
        super().__init__(_perform)
        self._blind = blind

    def survey(self) -> Survey:
        found = discovery.Scan([]) if self._blind else discovery.scan()
        uses = Counter(chip_id_of(device.serial) for device in found.devices)
        boards = tuple(_board(d, unique=uses[chip_id_of(d.serial)] == 1) for d in found.devices)
        return Survey(boards, (found.problem,) if found.problem else ())


def _board(device: Device, *, unique: bool) -> Board:
    kind = device.kind
    has_id = unique and kind not in (Kind.PROBE, Kind.RP2040)
    chip_id = chip_id_of(device.serial) if has_id else None
    address = chip_id or (device.port if kind is Kind.CELL else None)
    return Board(
        kind, device.location, chip_id, address, device.serial, device.product, device.problem
    )


def _perform(request: Request, work: Work) -> bytes:
    picotool = find_picotool()  # Also before ENTER: without it the board would be stranded.
    device = _locate(request)
    if request.action == Action.ENTER:
        if device.kind is not Kind.BOOTSEL:
            _enter_bootsel(device)
        return b""
    if device.kind is not Kind.BOOTSEL:
        raise BenchError("the board is not in BOOTSEL")
    selection = ["--bus", str(device.handle.bus), "--address", str(device.handle.address)]
    if chip_id_of(device.serial):
        selection += ["--ser", device.serial]
    start = FLASH_ADDRESS + request.offset
    with tempfile.TemporaryDirectory(prefix="cellbench-") as folder:
        file = Path(folder, "flash.bin")
        passes: tuple[str, ...] = ()
        if request.action == Action.READ:
            command = ["save", "-r", f"{start:#x}", f"{start + request.size:#x}", str(file)]
            passes = ("Saving",)
        elif request.action == Action.WRITE:
            write_atomically(file, request.data)
            command = ["load", "--ignore-partitions", "--family", "absolute", "-v"]
            # Comparing first costs half as much traffic again on a shared bus. It pays only for a
            # backup, whose large pieces are mostly unchanged.
            command += ["-u"] * (len(request.data) == MAX_TRANSFER_BYTES)
            command += [str(file), "-t", "bin", "-o", f"{start:#x}"]
            passes = ("Loading", "Verifying")
        else:
            command = ["reboot"]
        result = work.run([picotool, *command, *selection], passes)
        if result.status != 0:
            raise _explain(result)
        data = file.read_bytes() if request.action == Action.READ and file.exists() else b""
    if len(data) != request.size:
        raise BenchError(f"picotool read {len(data)} of {request.size} bytes")
    return data


def _locate(request: Request) -> Device:
    found = discovery.scan()
    if found.problem:
        raise LastingError(found.problem)
    device = next((d for d in found.devices if d.location == request.location and d.handle), None)
    if device is None:
        raise BenchError("the board is no longer plugged in")
    if device.kind in (Kind.PROBE, Kind.RP2040):
        raise LastingError(f"the device at {device.location} is not an RP2350 board")
    if device.problem:
        raise BenchError(device.problem)
    by_location = request.chip_id is None and request.action == Action.ENTER
    if chip_id_of(device.serial) not in (None, request.chip_id) and not by_location:
        raise LastingError(f"another board, {device.serial}, is now at {device.location}")
    return device


def _enter_bootsel(device: Device) -> None:
    handle = device.handle
    try:
        interface = usb.util.find_descriptor(handle[0], **_RESET_INTERFACE)
        if interface is not None:
            handle.ctrl_transfer(
                _CLASS_REQUEST, _ENTER_BOOTSEL, _WITHOUT_DRIVE, interface.bInterfaceNumber
            )
        elif device.port:
            serial.Serial(device.port, _RESET_BAUD).close()
        else:
            raise LastingError("its firmware cannot be reset over USB; plug it in holding BOOTSEL")
    except NotImplementedError:  # How pyusb says that no driver serves the interface.
        raise LastingError("no USB driver here can reset it; plug it in holding BOOTSEL") from None
    except (usb.core.USBError, serial.SerialException) as error:
        if discovery.is_denial(error):
            raise LastingError(discovery.NO_PERMISSION) from None
        if error.errno == errno.EBUSY:
            raise BenchError("another program has claimed the board; close it") from None
        # A board that obeys never finishes the request, so any other error may be success.
    finally:
        usb.util.dispose_resources(handle)


def _explain(result: Exit) -> BenchError:
    text = " ".join(re.sub(r"[^\r\n]*\d%", "", result.output).split())
    words = text[-200:]
    status = result.status & 0xFF if result.status > 0 else result.status  # Windows keeps 32 bits.
    for (number, sign), advice in _LASTING.items():
        if status == number and sign in text.lower():
            return LastingError(advice)
    if status == 255:
        return LastingError(f"picotool refused the command; install 2.1 or later ({words})")
    return BenchError(_ADVICE.get(status) or f"picotool failed with status {status}: {words}")
