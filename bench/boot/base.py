"""What a rig offers for flashing. Only plain values cross it, so a lab can forward each call."""

import enum
from dataclasses import dataclass
from typing import Protocol

from bench.devices.usb import Kind
from bench.errors import InputError

FLASH_ADDRESS = 0x1000_0000
MAX_FLASH_BYTES = 16 << 20
SECTOR_BYTES = 4096
MAX_TRANSFER_BYTES = 512 << 10


@dataclass(frozen=True)
class Board:
    """A device that is plugged in, cell or not.

    `location` names its socket, is unique in the rig, and outlasts a reboot. `chip_id` is None when
    `serial` is not a believable ID. `address` is what `Rig.acquire` takes for it, if anything.
    """

    kind: Kind
    location: str
    chip_id: str | None = None
    address: str | None = None
    serial: str = ""
    product: str = ""
    problem: str | None = None


@dataclass(frozen=True)
class Survey:
    """The boards that can be seen, and why others might not be."""

    boards: tuple[Board, ...]
    problems: tuple[str, ...] = ()


class Action(enum.StrEnum):
    ENTER = "enter"  # Ask a running board to restart in BOOTSEL. Only `survey` shows if it did.
    READ = "read"  # `size` bytes from `offset`. Past the end of the flash, addresses wrap round.
    WRITE = "write"  # Erase, write and read back `data` at `offset`.
    BOOT = "boot"  # Leave BOOTSEL.


@dataclass(frozen=True)
class Request:
    """One step for the board at `location`. It fails if that has an ID other than `chip_id`.

    Offsets count from the start of the flash. They and the sizes are whole sectors.
    """

    action: Action
    location: str
    chip_id: str | None
    offset: int = 0
    size: int = 0
    data: bytes = b""

    def __post_init__(self) -> None:
        count = self.size or len(self.data)
        if (
            not 0 <= count <= MAX_TRANSFER_BYTES
            or not 0 <= self.offset <= MAX_FLASH_BYTES - count
            or (self.offset | count) % SECTOR_BYTES
            or bool(self.size) != (self.action == Action.READ)
            or bool(self.data) != (self.action == Action.WRITE)
        ):
            raise InputError(f"cannot {self.action} {count} bytes at flash offset {self.offset:#x}")


@dataclass(frozen=True)
class Progress:
    """How far a request is. Once `done`, it has an `error` for the user, or READ's `data`.

    `lasting` marks an error that another try will not mend, such as a missing tool.
    """

    fraction: float = 0.0
    done: bool = False
    error: str | None = None
    lasting: bool = False
    data: bytes = b""


class BootLoader(Protocol):
    """Reads and writes the flash of many boards at once. No call waits for a board.

    The caller holds the rig's lease on each board, keeps the deadlines, and polls the rig between
    calls, since a virtual rig's time passes only there.
    """

    def survey(self) -> Survey: ...

    def start(self, request: Request) -> int:
        """Begin a request, and return its ticket. Failures are reported by `progress`."""

    def progress(self, ticket: int) -> Progress:
        """A ticket is forgotten once this has said that it is done."""

    def cancel(self, ticket: int) -> None:
        """Stop a request where it is, and forget it. An unknown ticket is ignored."""
