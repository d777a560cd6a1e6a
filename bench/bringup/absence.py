"""Why no cell answers, going by what is on USB instead."""

from collections.abc import Sequence

from bench.bringup.results import Result, failed
from bench.devices.usb import Device, Kind

_CAUSES = {
    Kind.BOOTSEL: (
        "an RP2350 in its boot loader",
        "it has no firmware yet, or BOOTSEL is held: `cellbench flash --firmware cell.uf2`",
    ),
    Kind.OTHER: (
        "a Raspberry Pi board with other firmware",
        "hold BOOTSEL while you plug it in, then `cellbench flash --firmware cell.uf2`",
    ),
    Kind.RP2040: ("an RP2040", "that is the first Pico's chip, and a cell needs a Pico 2's RP2350"),
    Kind.CELL: ("a cell without a serial port", "this computer lacks the USB CDC driver"),
}


def explain_absence(devices: Sequence[Device]) -> Result:
    for device in devices:
        if device.problem:
            return failed(f"the device at {device.location} cannot be read", device.problem)
    for kind, (what, cause) in _CAUSES.items():
        if places := [device.location for device in devices if device.kind is kind]:
            return failed(f"no cell is on USB, but {what} is, at {', '.join(places)}", cause)
    return failed(
        "no cell and no RP2350 is on USB",
        "the cable only charges, the board has no power, or its crystal is not 12 MHz. If the "
        "board's own LED flashes once a second, the firmware runs and USB is at fault",
    )
