"""The emulated world of firmware/emulator, as a Python object. Cells are named by index."""

import ctypes
import enum
import functools
import importlib.metadata
import struct
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import wasmtime

from bench import arguments
from bench.errors import CellError, CrashError, InputError, MachineError
from bench.interrupts import ctrl_c_held
from bench.layout import MAX_CELLS, Pose
from bench.machine import address_limit_bytes
from bench.protocol.commands import ONE_G
from bench.protocol.messages import LED_BYTES
from bench.protocol.owner import EMULATOR_OWNER, Owner
from bench.protocol.seal import DEFAULT_PINS, PARTITION_TABLE, Label, bare_image
from bench.rigs.emulator import truth
from bench.wasm import loading

FLASH_BYTES = 2 * 33 * 4096
"""Of both program slots."""
USED_FLASH_BYTES = 0x1F_3000
"""How much of the flash a cell uses, and so how much the world holds."""
ROUGHNESS = 1.0
MOST_ROUGHNESS = 10

# In the order of `Fault` in firmware/emulator/world.h.
_FAULTS = (
    *("noise", "drop", "delay", "oneway", "cut", "flap"),
    *("upset", "drift", "freeze", "reboot", "flip", "unplug"),
)
_MAILBOX_BYTES = FLASH_BYTES
_PROGRAMS_AT = 0x1B_0000
_SECTOR_BYTES = 4096
_TEXT_BYTES = 256
_MAX_BURST_WORDS = 255
_DELIVERY = struct.Struct("<III4xQ")
_NEWCOMER = struct.Struct("<iiiiQ")
_LETTER = struct.Struct("<II")
# On its way into the module, a thread gives up Python's lock several times. It would wait 5 ms for
# it each time if the caller were busy.
_HEAD_START_S = 0.001
_OCCUPIED, _FULL = -1, -2
_NO_ROOM = f"the emulator holds {MAX_CELLS:,} cells at most"
_REFUSED = 4
_MAX_COORDINATE = 2**31 - 1
_MAX_TIME_US = 200 * 86_400 * 10**6  # Beyond this the cells' clock arithmetic would overflow.


class Quirk(enum.IntFlag):
    """Ways for a board to misbehave, which test the core. See firmware/emulator/board.h."""

    SAFE_MODE = 1
    NO_RELAY = 2
    CRASHED = 4
    FAILING_SENSOR = 8
    NO_MEMORY = 16
    STAYS_ON = 32
    SLOW_ERASE = 64
    LOST_ERASE = 128
    LOST_HEADER = 256
    LOST_PROGRAM = 512


class Flaw(enum.IntEnum):
    """A bug in a build of the firmware. See firmware/emulator/flaws.c."""

    WRONG = 1
    HANGS = 2
    MUTE = 3


class World:
    """Cells on a table, with a virtual clock that moves only in `advance`.

    The same seed and the same calls at the same virtual times give the same bytes. `roughness`
    scales how slow the flash is, and how much timers, USB and contacts waver; 0 is an ideal world.
    Every cell has the key of `owner`.
    """

    def __init__(
        self, seed: int = 0, roughness: float = ROUGHNESS, owner: Owner = EMULATOR_OWNER
    ) -> None:
        roughness = arguments.real(roughness, "roughness", 0, MOST_ROUGHNESS)
        self._store = wasmtime.Store(loading.engine())
        instance = loading.instantiate(self._store, loading.cell_path())
        self._exports: Any = instance.exports(self._store)
        self._advancing: Future[int] | None = None
        self._unsent = bytearray()
        self._mailbox = self._call("mailbox")
        self._cells: set[int] = set()
        self._now_us = 0
        self._post(_text_field(_project_version()) + owner.secret)
        self._call("start", ctypes.c_int64(seed).value)
        self._post(_factory_flash())
        self._call("set_factory")
        self._call("set_roughness", round(1000 * roughness))

    @property
    def now_us(self) -> int:
        return self._now_us

    def advance(self, us: int, *, wait: bool = True) -> None:
        """Let this many microseconds pass. Unless told to wait, it does so in another thread, and
        whatever is asked of the world next waits for that."""
        if not 0 <= us <= _MAX_TIME_US - self._now_us:
            raise InputError("emulated time runs forwards, and for 200 days at most")
        if wait:
            self._call("advance", int(us))
        else:
            self._catch_up()
            worker = ThreadPoolExecutor(1, "emulator")
            self._advancing = worker.submit(self._invoke, "advance", int(us))
            worker.shutdown(wait=False)
            time.sleep(_HEAD_START_S)
        self._now_us += int(us)

    def set_jitter(self, us: int) -> None:
        """From now on a cell's timer wakes it up to this many microseconds late."""
        self._call("set_jitter", us)

    def add(self, x: int, y: int, turn: int) -> int:
        """Put down a cell that is switched on, has no program and no host. Returns its index."""
        index = _placed(self._call("add", *_pose(x, y, turn)), x, y)
        self._cells.add(index)
        return index

    def add_all(self, poses: Sequence[Pose]) -> dict[int, int]:
        """Like `add` for each, at the cost of one call. Returns the cells' IDs by index."""
        if len(poses) > MAX_CELLS:
            raise InputError(_NO_ROOM)
        size = self._post(b"".join(_NEWCOMER.pack(*_pose(p.x, p.y, p.turn), 0, 0) for p in poses))
        self._call("add_all", len(poses))
        added = list(_NEWCOMER.iter_unpack(ctypes.string_at(self._base() + self._mailbox, size)))
        self._cells.update(index for *_, index, _ in added if index >= 0)
        return {_placed(index, x, y): cell_id for x, y, _, index, cell_id in added}

    def place(self, index: int, x: int, y: int, turn: int) -> None:
        """Move or turn a cell. Frames that are under way to or from it are cut."""
        _placed(self._call_on("place", index, *_pose(x, y, turn)), x, y)

    def remove(self, index: int) -> None:
        self._call_on("remove", index)
        self._cells.remove(index)

    def cell_id(self, index: int) -> int:
        return self._call_on("chip_id", index) % 2**64

    def install(self, index: int, program: bytes) -> None:
        """Make it as if the program had been stored earlier: in flash, and running."""
        self._post(program[:_MAILBOX_BYTES])
        _require_installed(self._call_on("install", index, len(program)), f"emulated cell {index}")

    def install_all(self, program: bytes) -> None:
        """Like `install` for every cell, at the cost of one call."""
        self._post(program[:_MAILBOX_BYTES])
        _require_installed(self._call("install_all", len(program)), "an emulated cell")

    def load_paused(self, program: bytes) -> bool:
        """Put a program in every cell's RAM, as LOAD_COMMIT does. Returns whether all took it."""
        return not self._call("load_all", self._post(program))

    def set_host(self, index: int, connected: bool) -> None:
        """Open or close the debug port. Closing it loses what was queued, both ways."""
        self.set_hosts([index], connected)

    def set_hosts(self, indices: Iterable[int], connected: bool) -> None:
        """Like `set_host` for each, at the cost of one call."""
        known = {self._known(index) for index in indices}
        self._call("set_hosts", self._post(struct.pack(f"<{len(known)}I", *known)), bool(connected))

    def set_reading(self, index: int, reading: bool) -> None:
        """While false, `drain` leaves the cell's queue alone, so that it fills up."""
        self._call_on("set_reading", index, bool(reading))

    def write(self, index: int, data: bytes) -> None:
        """Queue bytes for a connected cell. It reads them as time passes."""
        # A call into the world costs far more than a command does, so they go in together.
        most = _MAILBOX_BYTES - _LETTER.size
        for start in range(0, len(data), most):
            piece = data[start : start + most]
            if len(self._unsent) + len(piece) > most:
                self._catch_up()
            self._unsent += _LETTER.pack(self._known(index), len(piece)) + piece

    def broadcast(self, data: bytes) -> None:
        """Queue the same bytes for every connected cell."""
        for start in range(0, len(data), _MAILBOX_BYTES):
            self._call("broadcast", self._post(data[start : start + _MAILBOX_BYTES]))

    def drain(self) -> list[tuple[int, bytes, int]]:
        """For each cell that has written: its index, the bytes, and when the last came, in µs."""
        count = self._call("drain")
        base = self._base()
        table = ctypes.string_at(base + self._mailbox, count * _DELIVERY.size)
        size = self._exports["memory"].data_len(self._store)
        memory = memoryview((ctypes.c_char * size).from_address(base))
        return [
            (index, memory[address : address + length].tobytes(), stamp_us)
            for index, address, length, stamp_us in _DELIVERY.iter_unpack(table)
        ]

    def inject(self, kind: str, index: int, port: int = 0, rate: float | None = None) -> None:
        """Start a fault. A link fault strikes what arrives at this port of this cell."""
        if kind not in _FAULTS:
            raise InputError(f"there is no fault {kind!r}: the kinds are {', '.join(_FAULTS)}")
        target = _FAULTS.index(kind), self._known(index), int(port)
        if rate is None:
            self._call("inject", *target)
        else:
            self._call("inject_at_rate", *target, round(rate * 1e6))

    def heal(self) -> None:
        """End all link and clock faults."""
        self._call("heal")

    def truth(self) -> dict[str, truth.TrueTile]:
        """What is really so of every cell, by its ID."""
        size = self._call("truth") * truth.ROW.size
        return truth.parse(ctypes.string_at(self._base() + self._mailbox, size))

    def damaged_words(self) -> list[tuple[int, int]]:
        """The first 4,096 words that arrived damaged by `noise`: as sent, and as received."""
        log = self._call("damage_log") + self._base()
        (count,) = struct.unpack("<I", ctypes.string_at(log, 4))
        return list(struct.iter_unpack("<II", ctypes.string_at(log + 4, 8 * count)))

    def send_words(self, index: int, edge: int, words: Sequence[int]) -> None:
        """Put raw words on the wire into a cell's edge, as if a neighbour had sent them."""
        if len(words) > _MAX_BURST_WORDS:
            raise InputError(f"send at most {_MAX_BURST_WORDS} words at a time")
        self._post(struct.pack(f"<{len(words)}I", *words))
        self._call_on("send_words", index, int(edge), len(words))

    def leds(self, index: int) -> bytes:
        """What the LEDs show: 75 bytes, row by row from the board's north-west corner."""
        row = self._call_on("cell", index)
        (address,) = struct.unpack("<I", ctypes.string_at(self._base() + row, 4))
        return ctypes.string_at(self._base() + address, LED_BYTES)

    def set_power(self, index: int, on: bool) -> None:
        """Switch a cell off, or set it upright and switch it on. Booting takes 20 to 40 ms."""
        self._call_on("set_power", index, bool(on))

    def press(self, index: int, buttons: int) -> None:
        """Hold down the buttons whose bits are set, and let go of the others."""
        self._call_on("press", index, buttons & 0xFF)

    def tilt(self, index: int, east: float, north: float, up: float) -> None:
        """Set what the tile's accelerometer reads, in g."""
        self._call_on("tilt", index, *(round(g * ONE_G) for g in (east, north, up)))

    def set_quirks(self, index: int, quirks: Quirk) -> None:
        self._call_on("set_quirks", index, int(quirks))

    def set_firmware(self, index: int, version: str, build_id: str) -> None:
        """Change what the cell says that its firmware is, until it starts an image in a slot."""
        self._post(_text_field(version) + _text_field(build_id))
        self._call_on("set_firmware", index)

    def plant_flaw(self, index: int, build_id: str, flaw: Flaw) -> None:
        """The cell shows this flaw whenever it has started that build."""
        self._post(_text_field(build_id))
        self._call_on("plant_flaw", index, int(flaw))

    def cut_power_after(self, index: int, flash_operations: int) -> None:
        """Let this many erases and page writes finish. The power fails midway through the next."""
        self._call_on("cut_power_after", index, int(flash_operations))

    def flash(self, index: int) -> bytes:
        """Both program slots."""
        return self.read_flash(index, _PROGRAMS_AT, FLASH_BYTES)

    def set_flash(self, index: int, data: bytes) -> None:
        """Replace the slots, erased beyond `data`. The cell finds out when it next boots."""
        if len(data) > FLASH_BYTES:
            raise InputError(f"the program slots hold {FLASH_BYTES:,} bytes, not {len(data):,}")
        self.write_flash(index, _PROGRAMS_AT, bytes(data).ljust(FLASH_BYTES, b"\xff"))

    def read_flash(self, index: int, offset: int, size: int) -> bytes:
        """Whole sectors, counted from the start of the flash."""
        pieces = []
        for at, count in _flash_pieces(offset, size):
            self._call_on("get_flash", index, at, count)
            pieces.append(ctypes.string_at(self._base() + self._mailbox, count))
        return b"".join(pieces)

    def write_flash(self, index: int, offset: int, data: bytes) -> None:
        """Replace whole sectors at once, as no cell could."""
        for at, count in _flash_pieces(offset, len(data)):
            self._post(data[at - offset :][:count])
            self._call_on("set_flash", index, at, count)

    def _known(self, index: int) -> int:
        if index not in self._cells:
            raise InputError(f"there is no emulated cell {index}")
        return int(index)

    def _call_on(self, name: str, index: int, *arguments: int) -> int:
        return self._call(name, self._known(index), *arguments)

    def _call(self, name: str, *arguments: int) -> int:
        self._catch_up()
        return self._invoke(name, *arguments)

    def _catch_up(self) -> None:
        """Finish what was put off, so that all calls take effect in the order they were made."""
        if self._advancing:
            self._advancing.result()
            self._advancing = None
        if self._unsent:
            letters, self._unsent = self._unsent, bytearray()
            self._invoke("write", self._post(bytes(letters)))

    def _invoke(self, name: str, *arguments: int) -> int:
        try:
            with ctrl_c_held():  # Each call runs several of wasmtime's finalizers.
                result: int = self._exports[name](self._store, *arguments)
        except wasmtime.Trap as trap:
            reason = str(trap).strip().splitlines()[-1].strip()
            if address_limit_bytes():
                raise MachineError(
                    "the emulator has run out of memory; use fewer cells, or raise `ulimit -v`"
                ) from None
            raise CrashError(f"the emulator crashed or ran out of memory: {reason}") from None
        return result

    def _base(self) -> int:
        """Where the module's memory is now. It may move when it grows."""
        self._catch_up()
        return ctypes.addressof(self._exports["memory"].data_ptr(self._store).contents)

    def _post(self, data: bytes) -> int:
        ctypes.memmove(self._base() + self._mailbox, bytes(data), len(data))
        return len(data)


@functools.cache
def _project_version() -> str:
    return importlib.metadata.version("cellbench")


@functools.cache
def _factory_flash() -> bytes:
    """The first three sectors of a new cell."""
    image = bare_image(Label(DEFAULT_PINS, _project_version(), "emulated"))
    return PARTITION_TABLE + image.ljust(_SECTOR_BYTES, b"\xff")


def _flash_pieces(offset: int, size: int) -> list[tuple[int, int]]:
    """Where each begins, and its size, which fits the mailbox."""
    end = offset + size
    if not 0 <= offset <= end <= USED_FLASH_BYTES or (offset | size) % _SECTOR_BYTES:
        raise InputError(f"{size:,} bytes at {offset:#x} are not whole sectors of a cell's flash")
    return [(at, min(_MAILBOX_BYTES, end - at)) for at in range(offset, end, _MAILBOX_BYTES)]


def _text_field(text: str) -> bytes:
    return text.encode()[: _TEXT_BYTES - 1].ljust(_TEXT_BYTES, b"\0")


def _pose(x: int, y: int, turn: int) -> tuple[int, int, int]:
    if max(abs(x), abs(y)) > _MAX_COORDINATE:
        raise InputError(f"({x}, {y}) is off the table, which ends at ±{_MAX_COORDINATE:,}")
    return int(x), int(y), int(turn) % 4


def _require_installed(outcome: int, cell: str) -> None:
    reason, result = divmod(outcome, 256)
    if result == _REFUSED:
        raise InputError(f"the cell refuses the program, for reason {reason}")
    if result:
        raise CellError(f"{cell} is not running, so it cannot take a program")


def _placed(result: int, x: int, y: int) -> int:
    if result == _OCCUPIED:
        raise InputError(f"a cell lies at ({x}, {y}) already")
    if result == _FULL:
        raise InputError(_NO_ROOM)
    return result
