"""The SWD boot loader: OpenOCD and one debug probe, for the one board that is wired to it."""

import re
import tempfile
from pathlib import Path

from bench.boot.base import FLASH_ADDRESS, Action, Board, Request, Survey
from bench.boot.workers import Exit, LastingError, Work, Workers, find_tool
from bench.devices.usb import UDEV_RULE_PATH, Kind, chip_id_of
from bench.errors import BenchError, InputError
from bench.files import write_atomically

TARGET_FILE = "target/rp2350.cfg"
NO_TARGET_FILE = (
    f"this OpenOCD does not know the RP2350 (it has no {TARGET_FILE}); install Raspberry Pi's "
    "build, or one from April 2025 or later, and set CELLBENCH_OPENOCD to it"
)

_FILE = "flash.bin"  # Relative, so that no path has to be quoted for Tcl.
# On a partitioned board the boot ROM maps the booted partition at FLASH_ADDRESS. This view of the
# flash is never translated. A write needs no such care: OpenOCD resets the mapping after it.
_UNTRANSLATED_ADDRESS = 0x1C00_0000
_CHIP_ID_ADDRESS = 0x4013_0000  # The first four rows of the OTP.
_IDENTIFY_S = 20.0
_READ_ID = f'echo "chip id: [read_memory {_CHIP_ID_ADDRESS:#x} 32 2]"'
# Some builds of OpenOCD rescue only through a file of its own, and others only through a variable.
_RESCUE = (
    "if {[catch {find target/rp2350-rescue.cfg} file]} "
    f"{{set RESCUE 1; set file [find {TARGET_FILE}]}}; source $file"
)
_ADVICE = {
    "Error connecting DP": "the probe gets no answer from the board; check its power and SWD wires",
    "Verify Failed": "the flash does not hold what was written; check the board's supply",
}


def find_openocd() -> str:
    return find_tool("openocd", "install Raspberry Pi's build of OpenOCD")


class SwdBootLoader(Workers):
    """Needs no BOOTSEL and no working firmware. Its board is "in BOOTSEL" until it is started."""

    def __init__(self, probe_serial: str) -> None:
        if not re.fullmatch(r"[0-9A-Za-z_.-]{1,64}", probe_serial):
            raise InputError(
                f"{probe_serial!r} is no probe's serial; `cellbench doctor` lists them"
            )
        super().__init__(self._carry_out)
        self._probe = probe_serial
        self._kind = Kind.BOOTSEL
        work = Work()
        with work.limited_to(_IDENTIFY_S):
            output = self._run(work, [_READ_ID])
        words = re.search(r"chip id: (0x[0-9a-f]{1,8}) (0x[0-9a-f]{1,8})", output)
        self._chip_id = words and chip_id_of(f"{int(words[2], 16):08X}{int(words[1], 16):08X}")
        if not self._chip_id:
            raise BenchError(f"the board on probe {probe_serial} gives no RP2350 chip ID")

    def survey(self) -> Survey:
        return Survey((Board(self._kind, f"swd:{self._probe}", self._chip_id, self._chip_id),))

    def _carry_out(self, request: Request, work: Work) -> bytes:
        assert self._chip_id
        # The wires may have been moved, so each run makes sure of its board first.
        number = int(self._chip_id, 16)
        confirm = (
            f"lassign [read_memory {_CHIP_ID_ADDRESS:#x} 32 2] low high; "
            f"if {{$low != {number & 0xFFFF_FFFF:#x} || $high != {number >> 32:#x}}} "
            "{echo {wrong board}; shutdown error}"
        )
        data = b""
        with tempfile.TemporaryDirectory(prefix="cellbench-") as folder:
            file = Path(folder, _FILE)
            if request.action == Action.READ:
                start = _UNTRANSLATED_ADDRESS + request.offset
                dump = f"dump_image {_FILE} {start:#x} {request.size}"
                self._run(work, [confirm, "reset init", "flash probe 0", dump, "reset run"], folder)
                data = file.read_bytes()
            elif request.action == Action.WRITE:
                write_atomically(file, request.data)
                write = f"program {_FILE} verify {FLASH_ADDRESS + request.offset:#x}"
                output = self._run(work, [confirm, write], folder)
                if "** Verified OK **" not in output:
                    raise BenchError("OpenOCD did not verify what it wrote")
            elif request.action == Action.BOOT:
                self._run(work, [confirm, "reset run"])
        self._kind = Kind.CELL if request.action == Action.BOOT else Kind.BOOTSEL
        return data

    def _run(self, work: Work, script: list[str], folder: str = ".") -> str:
        result = work.run(self._arguments(script), cwd=folder)
        if result.status != 0 and not isinstance(self._explain(result), LastingError):
            # Bad firmware can lock the cores up. A rescue reset stops them in the boot ROM.
            work.run(self._arguments([], rescue=True))
            result = work.run(self._arguments(script), cwd=folder)
        if result.status != 0:
            raise self._explain(result)
        return result.output

    def _arguments(self, script: list[str], *, rescue: bool = False) -> list[str]:
        before = [
            f"adapter serial {self._probe}",
            *(f"{server}_port disabled" for server in ("gdb", "tcl", "telnet")),
        ]
        after = ["adapter speed 5000", "init", *script, "shutdown"]
        return [
            *(find_openocd(), "-f", "interface/cmsis-dap.cfg"),
            *(word for command in before for word in ("-c", command)),
            *(("-c", _RESCUE) if rescue else ("-f", TARGET_FILE)),
            *(word for command in after for word in ("-c", command)),
        ]

    def _explain(self, result: Exit) -> BenchError:
        output = result.output
        if f"Can't find {TARGET_FILE}" in output:
            return LastingError(NO_TARGET_FILE)
        if "unable to find a matching CMSIS-DAP device" in output:
            return LastingError(
                f"OpenOCD finds no probe with the serial {self._probe}; `cellbench doctor` lists "
                f"the probes, and gives the rule for {UDEV_RULE_PATH} if permission is lacking"
            )
        if re.search("^wrong board", output, re.MULTILINE):
            return LastingError(f"another board is now wired to probe {self._probe}")
        errors = [line for line in output.splitlines() if "Error" in line or "**" in line]
        words = f"OpenOCD failed: {errors[0][:200] if errors else f'status {result.status}'}"
        return BenchError(next((a for sign, a in _ADVICE.items() if sign in output), words))
