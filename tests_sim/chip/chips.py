"""Emulated RP2350 chips that run the built image, each with its USB port on a pseudo-terminal.

The chips live in a Node process (harness/). This is the bench around them: wires, probes, power.
"""

import json
import os
import pty
import shutil
import subprocess
import time
import tty
from collections.abc import Callable
from pathlib import Path

from elftools.elf.elffile import ELFFile

from bench.flash import load_image, slots, uf2

HERE = Path(__file__).parent
PROJECT = HERE.parents[1]

# The default wiring, as the manual gives it.
TX_PINS = (2, 6, 10, 14)
RX_PINS = (3, 7, 11, 15)
LED_PIN = 16
BUTTON_PINS = (18, 19)
POWER_HOLD_PIN = 22
STATUS_LED_PIN = 25

# The second has the bits of a signalling NaN in each half, which no copy may alter.
CHIP_IDS = ("E66038B713A1F2C4", "7FA00001FF800002")
_THIRD_ID = "0C3D51B29E07A648"

# Cell seconds for each real second, at most: the host must keep up even on a busy machine.
SPEED_LIMIT = 0.5


class HarnessError(Exception):
    """A tool is missing, the image does not build, or the emulation stopped."""


def build_image(folder: Path, header: Path | None = None) -> Path:
    """Build the firmware into a folder and return its UF2, beside which the ELF lies."""
    command = [PROJECT / "firmware/build.sh", folder, *([header] if header else [])]
    build = subprocess.run(command, capture_output=True, text=True, check=False)
    if build.returncode:
        raise HarnessError(build.stderr)
    return folder / "cell.uf2"


def default_header() -> str:
    return (PROJECT / "firmware/rp2350/boards/pico2.h").read_text()


def build_variant(folder: Path, header: str) -> Path:
    """Like `build_image`, from the text of a board header."""
    folder.mkdir(exist_ok=True)
    (folder / "board.h").write_text(header)
    return build_image(folder, folder / "board.h")


def symbols(image: Path) -> dict[str, int]:
    with image.with_suffix(".elf").open("rb") as file:
        table = ELFFile(file).get_section_by_name(".symtab")
        return {symbol.name: symbol["st_value"] for symbol in table.iter_symbols()}


def _laid_out(image: Path) -> Path:
    path = image.with_name("laid-out.uf2")
    path.write_bytes(uf2.from_flash(slots.place(load_image(image), None).data))
    return path


class Chips:
    """Chips by index. Every duration is in their time, which `clock_file` publishes."""

    def __init__(self, image: Path | list[Path], count: int, folder: Path) -> None:
        """`image` is for all of the chips, or a list with one for each. It lies in the first slot,
        as `cellbench flash` leaves it."""
        if not shutil.which("node") or not (HERE / "node_modules/rp2350js").is_dir():
            raise HarnessError("Node.js or rp2350js is missing. Run: bash .ci/tiers/chip")
        self.ids = ids = (*CHIP_IDS, _THIRD_ID)[:count]
        self.clock_file = folder / "clock"
        self.clock_file.write_bytes(bytes(8))
        self.ports: list[str] = []
        masters = [self._add_terminal() for _ in ids]
        images = image if isinstance(image, list) else [image] * count
        firmware = {
            path: {
                "image": str(_laid_out(path)),
                "symbols": {"__StackTop": symbols(path)["__StackTop"]},
            }
            for path in set(images)
        }
        configuration = {
            "clockFile": str(self.clock_file),
            "cells": [
                {"id": chip_id, "terminal": master, **firmware[path]}
                for chip_id, master, path in zip(ids, masters, images, strict=True)
            ],
            "speedLimit": SPEED_LIMIT,
        }
        self._node = subprocess.Popen(
            ["node", HERE / "harness/main.js", json.dumps(configuration)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=masters,
            text=True,
        )
        for master in masters:
            os.close(master)

    def _add_terminal(self) -> int:
        master, slave = pty.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        self.ports.append(os.ttyname(slave))
        os.close(slave)
        return master

    def __enter__(self) -> "Chips":
        return self

    def __exit__(self, *_: object) -> None:
        self._node.kill()
        self._node.communicate()

    def _ask(self, *command: object):
        self._check_running()
        print(json.dumps(command), file=self._node.stdin, flush=True)
        answer = self._node.stdout.readline()
        if not answer:
            self._node.wait()
            self._check_running()
        return json.loads(answer)

    def _check_running(self) -> None:
        if self._node.poll() is not None:
            raise HarnessError("The chip emulator stopped; its reason is on standard error.")

    @property
    def now_s(self) -> float:
        return int.from_bytes(self.clock_file.read_bytes(), "little") / 1e6

    def wait_for(self, condition: Callable[[], object], timeout_s: float = 2) -> None:
        deadline_s = self.now_s + timeout_s
        while not condition():
            self._check_running()
            assert self.now_s < deadline_s, f"not so after {timeout_s} s of cell time"
            time.sleep(0.005)

    def sleep(self, seconds: float) -> None:
        end_s = self.now_s + seconds
        self.wait_for(lambda: self.now_s >= end_s, timeout_s=seconds + 10)

    def wait_for_usb(self) -> None:
        self.wait_for(lambda: all(self.look(chip)["usb"] for chip in range(len(self.ids))))

    def join(self, chip: int, edge: int, other: int, other_edge: int) -> None:
        """Cross the TX and RX pins of two edges."""
        self._ask("connect", chip, TX_PINS[edge], other, RX_PINS[other_edge])
        self._ask("connect", other, TX_PINS[other_edge], chip, RX_PINS[edge])

    def wire(self, chip: int, pin: int, other: int, other_pin: int) -> None:
        """Let one pin drive another, which may be of the same chip."""
        self._ask("connect", chip, pin, other, other_pin)

    def separate(self) -> None:
        self._ask("disconnect")

    def drive(self, chip: int, pin: int, level: int | None) -> None:
        self._ask("drive", chip, pin, level)

    def press(self, chip: int, button: int, down: bool = True) -> None:
        self.drive(chip, BUTTON_PINS[button], 0 if down else None)

    def noise(self, chip: int, pin: int, seconds: float) -> None:
        """Drive a pin at random, as when it floats between the levels, then let it go."""
        self._ask("noise", chip, pin, round(seconds * 1e6))

    def probe(self, chip: int, pin: int) -> None:
        """Start to record a pin, forgetting any earlier record."""
        self._ask("probe", chip, pin)

    def edges(self, chip: int, pin: int) -> list[tuple[float, int | None]]:
        """Time in ns and level: first when the probe was set, then at each change."""
        return [tuple(edge) for edge in self._ask("edges", chip, pin)]

    def tilt(self, chip: int, x: float, y: float, z: float) -> None:
        """Set the acceleration in g along the sensor's own axes."""
        self.set_sensor(chip, acceleration=[x, y, z])

    def set_sensor(self, chip: int, **settings: object) -> None:
        """Change fields of `Sensor` in harness/sensor.js."""
        self._ask("sensor", chip, settings)

    def brown_out_sensor(self, chip: int) -> None:
        self._ask("brown_out_sensor", chip)

    def set_crystal(self, chip: int, ratio: float) -> None:
        """Run the chip at this multiple of the right rate. Probes keep true time."""
        self._ask("crystal", chip, ratio)

    def set(self, chip: int, **settings: object) -> None:
        """Change fields of `Chip` in harness/chip.js."""
        self._ask("set", chip, settings)

    def hang(self, chip: int) -> None:
        self._ask("hang", chip)

    def power_cycle(self, chip: int, image: Path | None = None) -> None:
        """Cut the power and restore it, writing an image over the flash in between if given."""
        self._ask("power_cycle", chip, image and str(image))

    def usb_request(
        self, chip: int, kind: int, request: int, value: int, index: int, data: bytes = b""
    ) -> None:
        self._ask("control", chip, kind, request, value, index, list(data))

    def flash(self, chip: int, start: int, end: int) -> bytes:
        return bytes.fromhex(self._ask("flash", chip, start, end))

    def set_flash(self, chip: int, start: int, data: bytes) -> None:
        self._ask("set_flash", chip, start, data.hex())

    def flash_operations(self, chip: int) -> list[tuple[int, bytes | None]]:
        """Since the last call: the offset of each, and the page written, or None for an erase."""
        return [
            (at, page and bytes.fromhex(page)) for at, page in self._ask("flash_operations", chip)
        ]

    def look(self, chip: int) -> dict:
        """What can be seen from outside; `look` in harness/main.js lists it."""
        return self._ask("look", chip)
