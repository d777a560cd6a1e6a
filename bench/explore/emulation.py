"""`Emulation`: the world behind an emulated swarm, to change and read behind the bench's back."""

import functools
import struct
import zlib
from dataclasses import replace

from bench import arguments
from bench.errors import InputError, UnsupportedError
from bench.layout import Port
from bench.program import Program
from bench.protocol import Fault
from bench.protocol.faults import parse_port
from bench.rigs.emulator import EmulatedRig
from bench.rigs.emulator.truth import TrueTile
from bench.swarm import Swarm

# See docs/flash-format.md.
_SLOT_HEADER = struct.Struct("<4sIIIII")
_SLOT_MAGIC = b"\x89SLT"
_PROGRAM_AT = 4096


class Emulation:
    """The bench learns of what is done here only from the cells, as on a real table."""

    def __init__(self, swarm: Swarm) -> None:
        rig = arguments.of_type(swarm, "swarm", Swarm, "a swarm from `Swarm.emulate`").rig
        if not isinstance(rig, EmulatedRig):
            raise UnsupportedError("only a swarm from `Swarm.emulate` has an emulation")
        self._rig = rig

    def add(self, x: int, y: int, turn: int | None = None) -> str:
        with self._rig.unannounced():
            return self._rig.add(x, y, turn)

    def move(self, cell_id: str, x: int, y: int) -> None:
        with self._rig.unannounced():
            self._rig.move(cell_id, x, y)

    def turn(self, cell_id: str, quarter_turns: int = 1) -> None:
        with self._rig.unannounced():
            self._rig.turn(cell_id, quarter_turns)

    def inject(self, cell_id: str, kind: str, port: Port | str | None = None) -> None:
        """Cause a fault, written KIND[=RATE]. That of a link needs the port."""
        fault = Fault.parse(arguments.of_type(kind, "kind", str, 'text such as "noise=0.1"'))
        if fault != Fault(fault.kind, rate=fault.rate):
            raise arguments.wrong("kind", "KIND or KIND=RATE, without a target or a time", kind)
        if fault.kind.on_link == (port is None):
            raise InputError(f"fault {kind}: it {'needs a' if port is None else 'takes no'} port")
        target = None if port is None else parse_port(port)
        self._rig.inject(replace(fault, cell=cell_id, port=target))

    def heal(self) -> None:
        self._rig.heal()

    def power(self, cell_id: str, on: bool) -> None:
        with self._rig.unannounced():
            self._rig.power(cell_id, on)

    def cut_power_after(self, cell_id: str, flash_operations: int) -> None:
        """Let this many erases and page writes finish. The power fails midway through the next."""
        count = arguments.whole(flash_operations, "flash_operations", 0, 2**31 - 1)
        self._rig.world.cut_power_after(self._rig.index_of(cell_id), count)

    def tiles(self) -> dict[str, TrueTile]:
        return self._rig.world.truth()

    def stored(self, cell_id: str) -> Program | None:
        """The program in the tile's flash, read by the format's rules, not by the firmware."""
        flash = self._rig.world.flash(self._rig.index_of(cell_id))
        slots = [_slot(flash[: len(flash) // 2]), _slot(flash[len(flash) // 2 :])]
        whole = [slot for slot in slots if slot]
        return max(whole, key=lambda slot: slot[0])[1] if whole else None


def _slot(data: bytes) -> tuple[int, Program] | None:
    """Its generation and program, if it is whole."""
    magic, version, generation, size, program_id, crc = _SLOT_HEADER.unpack_from(data)
    if (magic, version, crc) != (_SLOT_MAGIC, 1, zlib.crc32(data[: _SLOT_HEADER.size - 4])):
        return None
    try:
        program = _program(data[_PROGRAM_AT : _PROGRAM_AT + size])
    except InputError:
        return None
    return (generation, program) if program.id == program_id else None


# Most tiles hold the same bytes, and validating them takes longer than all else here.
_program = functools.lru_cache(maxsize=4)(Program.from_bytes)
