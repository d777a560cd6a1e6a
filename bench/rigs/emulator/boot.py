"""The boot loaders of emulated cells: their flash, their timing, and what can go wrong with them.

An emulated cell always runs this package's own build of the core. The image in its flash decides
whether it starts at all, and which version it reports.
"""

from __future__ import annotations

import enum
import itertools
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Protocol

from bench.boot import SECTOR_BYTES, Action, Board, Kind, Progress, Request, Survey, contents
from bench.boot.contents import CELL_FIRMWARE, SLOTS_OFFSET, Identity
from bench.boot.stand_in import stand_in
from bench.devices.usb import CELL_PRODUCT
from bench.errors import BenchError
from bench.layout import Pose
from bench.protocol.seal import PARTITION_TABLE, SLOT_BYTES, SLOT_OFFSETS, Seal, read_seal
from bench.rigs.emulator.world import USED_FLASH_BYTES, Flaw, World

FLASH_BYTES = 4 << 20

# Typical figures, none measured on a board. All boards share one full-speed bus, and a host
# enumerates one device at a time.
_TOOL_START_S = 0.1
_ERASE_S = 0.045
_PROGRAM_S = 16 * 0.0007
_BUS_BYTES_PER_S = 800_000
_REBOOT_DELAY_S = 0.5
_CONNECT_S = 0.3
_ENUMERATE_S = 0.1

_ERASED = b"\xff" * SECTOR_BYTES
_FOREIGN = Identity("blink", "1.0", "")

# Yields the time at which it goes on, and how far it is.
_Work = Generator[tuple[float, float], None, bytes]


class Trouble(enum.StrEnum):
    BLANK = "blank"  # A new board, in BOOTSEL.
    FOREIGN = "foreign"  # Somebody's Pico 2, in BOOTSEL.
    DEAF = "deaf"  # Ignores the reset request.
    UNPLUG = "unplug"  # Loses its cable halfway through a write.
    WORN = "worn"  # Its flash does not hold what is written.
    DEAD = "dead"  # Does not come back after it was written.


@dataclass
class _Chip:
    """`kind` is None while it is off the bus. `sectors` are those that no cell uses."""

    kind: Kind | None = Kind.CELL
    sectors: dict[int, bytes] = field(default_factory=dict)
    troubles: set[Trouble] = field(default_factory=set)


@dataclass
class _Task:
    work: _Work
    due_s: float
    progress: Progress = field(default_factory=Progress)


class _Boards(Protocol):
    """What the boot loaders need of the rig."""

    @property
    def world(self) -> World: ...
    def now(self) -> float: ...
    def addresses(self) -> list[str]: ...
    def poses(self) -> dict[str, Pose]: ...
    def index_of(self, cell_id: str) -> int: ...
    def power(self, cell_id: str, on: bool) -> None: ...


class EmulatedBootLoader:
    """Catches up with the rig's clock whenever it is called."""

    def __init__(self, rig: _Boards) -> None:
        self._rig = rig
        self._chips: dict[str, _Chip] = {}
        self._tickets = itertools.count(1)
        self._tasks: dict[int, _Task] = {}
        self._requests: dict[int, _Task] = {}
        self._time_s = self._bus_free_s = self._host_free_s = 0.0  # The first is a task's own.

    def survey(self) -> Survey:
        self._catch_up()
        running = set(self._rig.addresses())
        boards = []
        for cell_id in self._rig.poses():
            kind = self._chip(cell_id).kind
            if kind and (kind is not Kind.CELL or cell_id in running):
                product = {Kind.CELL: CELL_PRODUCT, Kind.BOOTSEL: "RP2350 Boot"}.get(kind, "Pico")
                boards.append(
                    Board(kind, self._location(cell_id), cell_id, cell_id, cell_id, product)
                )
        return Survey(tuple(boards))

    def start(self, request: Request) -> int:
        self._catch_up()
        ticket = self._begin(self._perform(request))
        self._requests[ticket] = self._tasks[ticket]
        return ticket

    def progress(self, ticket: int) -> Progress:
        self._catch_up()
        task = self._requests.get(ticket)
        if task is None:
            return Progress(done=True, error="the request was cancelled")
        if task.progress.done:
            del self._requests[ticket]
        return task.progress

    def cancel(self, ticket: int) -> None:
        self._catch_up()
        if self._requests.pop(ticket, None):
            self._tasks.pop(ticket, None)

    def afflict(self, cell_id: str, trouble: Trouble) -> None:
        chip = self._chip(cell_id)
        if trouble in (Trouble.BLANK, Trouble.FOREIGN):
            held = stand_in(_FOREIGN) if trouble is Trouble.FOREIGN else b""
            self.overwrite(cell_id, 0, held.ljust(USED_FLASH_BYTES, b"\xff"))
            chip.sectors.clear()
            self._leave(cell_id)
            chip.kind = Kind.BOOTSEL
        else:
            chip.troubles.add(trouble)

    def mend(self, cell_id: str) -> None:
        """End a board's troubles, and plug it in if it is out."""
        self._chip(cell_id).troubles.clear()
        if self._chip(cell_id).kind is None:
            self.replug(cell_id)

    def replug(self, cell_id: str, after_s: float = 0.0) -> None:
        """Pull a board's cable now, and put it back later."""
        self._catch_up()
        self._leave(cell_id)
        self._begin(self._start_up(cell_id, after_s))

    def flash(self, cell_id: str, offset: int = 0, size: int = FLASH_BYTES) -> bytes:
        """Whole sectors of a board's flash."""
        return b"".join(
            self._get(cell_id, at % FLASH_BYTES)
            for at in range(offset, offset + size, SECTOR_BYTES)
        )

    def images(self, cell_id: str) -> list[Seal | None]:
        """The seal of the whole image in each of its two slots."""
        world, index = self._rig.world, self._rig.index_of(cell_id)
        return [read_seal(world.read_flash(index, at, SLOT_BYTES)) for at in SLOT_OFFSETS]

    def plant(self, cell_id: str, build_id: str, flaw: Flaw) -> None:
        self._rig.world.plant_flaw(self._rig.index_of(cell_id), build_id, flaw)

    def overwrite(self, cell_id: str, offset: int, data: bytes) -> None:
        """Change the part of the flash that a cell uses, at once, and restart the cell."""
        world, index = self._rig.world, self._rig.index_of(cell_id)
        world.write_flash(index, offset, data + b"\xff" * (-len(data) % SECTOR_BYTES))
        world.set_power(index, False)
        world.set_power(index, True)

    def _perform(self, request: Request) -> _Work:
        yield self._time_s + _TOOL_START_S, 0.0
        cell_id = request.chip_id or ""
        if cell_id not in self._rig.poses() or self._chip(cell_id).kind is None:
            raise BenchError("the board is no longer plugged in; check its cable")
        chip = self._chip(cell_id)
        if request.action == Action.ENTER:
            if chip.kind is not Kind.BOOTSEL and Trouble.DEAF not in chip.troubles:
                self._leave(cell_id)
                self._begin(self._start_up(cell_id, into_bootsel=True))
        elif chip.kind is not Kind.BOOTSEL:
            raise BenchError("the board is not in BOOTSEL")
        elif request.action == Action.BOOT:
            self._begin(self._reboot(cell_id))
        elif request.action == Action.WRITE:
            yield from self._write(cell_id, request)
        else:
            for done in range(0, request.size, SECTOR_BYTES):
                yield self._transfer(SECTOR_BYTES), done / request.size
            return self.flash(cell_id, request.offset, request.size)
        return b""

    def _write(self, cell_id: str, request: Request) -> Generator[tuple[float, float], None, None]:
        chip, size = self._chip(cell_id), len(request.data)
        for at, sector in _sectors(request.data, request.offset).items():
            fraction = (at - request.offset) / size
            yield self._transfer(2 * SECTOR_BYTES), fraction  # Out, and back to be verified.
            if Trouble.UNPLUG in chip.troubles and fraction >= 0.5:
                self._leave(cell_id)
            if chip.kind is not Kind.BOOTSEL or cell_id not in self._rig.poses():
                raise BenchError("the board stopped answering; check its cable and the hub's power")
            self._put(cell_id, at % FLASH_BYTES, _ERASED)
            yield self._time_s + _ERASE_S + _PROGRAM_S, fraction
            if Trouble.WORN not in chip.troubles:
                self._put(cell_id, at % FLASH_BYTES, sector)
        if self.flash(cell_id, request.offset, size) != request.data:
            raise BenchError("the flash does not hold what was written")

    def _reboot(self, cell_id: str) -> _Work:
        yield self._time_s + _REBOOT_DELAY_S, 0.0
        self._leave(cell_id)
        if Trouble.DEAD not in self._chip(cell_id).troubles:
            yield from self._start_up(cell_id)
        return b""

    def _start_up(self, cell_id: str, after_s: float = 0.0, *, into_bootsel: bool = False) -> _Work:
        yield self._time_s + after_s + _CONNECT_S, 0.0
        self._host_free_s = max(self._host_free_s, self._time_s) + _ENUMERATE_S
        yield self._host_free_s, 0.0
        chip = self._chip(cell_id)
        if into_bootsel:
            chip.kind = Kind.BOOTSEL
        elif PARTITION_TABLE.startswith(self._get(cell_id, 0)):
            starts = any(seal and not seal.for_trial for seal in self.images(cell_id))
            chip.kind = Kind.CELL if starts else Kind.BOOTSEL
        elif not contents.is_bootable(
            image := self._rig.world.read_flash(self._rig.index_of(cell_id), 0, SLOTS_OFFSET)
        ):
            chip.kind = Kind.BOOTSEL
        elif (found := contents.identify(image)).name == CELL_FIRMWARE:
            chip.kind = Kind.CELL
            self._rig.world.set_firmware(self._rig.index_of(cell_id), found.version, found.build_id)
        else:
            chip.kind = Kind.OTHER
        self._rig.power(cell_id, chip.kind is Kind.CELL)
        return b""

    def _leave(self, cell_id: str) -> None:
        self._chip(cell_id).kind = None
        self._rig.power(cell_id, False)

    def _transfer(self, count: int) -> float:
        self._bus_free_s = max(self._bus_free_s, self._time_s) + count / _BUS_BYTES_PER_S
        return self._bus_free_s

    def _get(self, cell_id: str, at: int) -> bytes:
        if at < USED_FLASH_BYTES:
            return self._rig.world.read_flash(self._rig.index_of(cell_id), at, SECTOR_BYTES)
        return self._chip(cell_id).sectors.get(at, _ERASED)

    def _put(self, cell_id: str, at: int, sector: bytes) -> None:
        if at < USED_FLASH_BYTES:
            self._rig.world.write_flash(self._rig.index_of(cell_id), at, sector)
        else:
            self._chip(cell_id).sectors[at] = sector

    def _chip(self, cell_id: str) -> _Chip:
        return self._chips.setdefault(cell_id, _Chip())

    def _location(self, cell_id: str) -> str:
        return f"1-{self._rig.index_of(cell_id) + 1}"

    def _begin(self, work: _Work) -> int:
        ticket = next(self._tickets)
        self._tasks[ticket] = _Task(work, self._time_s)
        return ticket

    def _catch_up(self) -> None:
        while self._tasks:
            ticket, task = min(self._tasks.items(), key=lambda item: item[1].due_s)
            if task.due_s > self._rig.now():
                break
            self._time_s = task.due_s
            try:
                task.due_s, fraction = next(task.work)
                task.progress = Progress(fraction)
            except StopIteration as end:
                task.progress = Progress(1.0, done=True, data=end.value)
            except BenchError as error:
                task.progress = Progress(done=True, error=str(error))
            if task.progress.done:
                del self._tasks[ticket]
        self._time_s = self._rig.now()


def _sectors(data: bytes, offset: int = 0) -> dict[int, bytes]:
    return {offset + at: data[at : at + SECTOR_BYTES] for at in range(0, len(data), SECTOR_BYTES)}
