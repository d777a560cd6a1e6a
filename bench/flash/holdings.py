"""Whose a board in BOOTSEL is, judged by its flash; and backups of those that are not ours."""

import enum
import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from bench.boot import SECTOR_BYTES, contents
from bench.boot.contents import CELL_FIRMWARE, SLOTS_OFFSET
from bench.errors import InputError
from bench.files import PathLike, make_folder, read_bounded, write_atomically
from bench.flash import uf2
from bench.flash.image import MAX_FILE_BYTES, Image, as_image, flash_of_uf2
from bench.flash.steps import Steps
from bench.flash.tray import BoardHandle
from bench.machine import data_folder

_USUAL_IMAGE_BYTES = 64 << 10
_KEY_OFFSET, _KEY_MAGIC = 0x1F_2000, b"\x89KEY"  # See docs/flash-format.md.


class Owner(enum.Enum):
    NOBODY = enum.auto()
    CELL = enum.auto()
    HALF_WRITTEN = enum.auto()
    OTHER = enum.auto()


@dataclass(frozen=True)
class Holding:
    """`head` is as much of the start of the flash as had to be read."""

    owner: Owner
    words: str
    head: bytes = field(repr=False)


def inspect(handle: BoardHandle, at_stake_bytes: int, *, unfinished: bool) -> Steps[Holding]:
    """`unfinished` says that we began to flash this board. Blank means all that is at stake."""
    head = yield from handle.read(0, SECTOR_BYTES)
    if unfinished and not contents.has_first_block(head):
        return Holding(Owner.HALF_WRITTEN, "half-written", head)
    if not head.strip(b"\xff"):
        head += yield from handle.read(len(head), at_stake_bytes - len(head))
        if not head.strip(b"\xff"):
            return Holding(Owner.NOBODY, "blank", head)
    while contents.has_first_block(head) and len(head) < SLOTS_OFFSET:
        if contents.identify(head).name == CELL_FIRMWARE or contents.is_bootable(head):
            break
        end = min(max(2 * len(head), _USUAL_IMAGE_BYTES), SLOTS_OFFSET)
        head += yield from handle.read(len(head), end - len(head))
    found = contents.identify(head)
    if found.name == CELL_FIRMWARE:
        return Holding(Owner.CELL, "a cell in BOOTSEL", head)
    words = f"other firmware ({found.name})" if found.name else "unknown contents"
    return Holding(Owner.OTHER, words, head)


def save_backup(label: str, flash: bytes) -> Path:
    """Named by its contents, so that no backup ever replaces a different one.

    A board that was once a cell may still hold a key, which stays out: backups get passed on.
    """
    if flash[_KEY_OFFSET:].startswith(_KEY_MAGIC):
        flash = flash[:_KEY_OFFSET] + b"\xff" * SECTOR_BYTES + flash[_KEY_OFFSET + SECTOR_BYTES :]
    folder = data_folder() / "backups"
    make_folder(folder)
    path = folder / f"{label}-{hashlib.sha256(flash).hexdigest()[:12]}.uf2"
    write_atomically(path, uf2.from_flash(flash), private=True)  # Firmware can hold passwords.
    return path


def load_backup(path: PathLike) -> Image:
    data = read_bounded(path, MAX_FILE_BYTES, "backup")
    try:
        if not data.startswith(uf2.MAGIC):
            raise InputError("not a backup: those are UF2 files")
        flash = flash_of_uf2(data)
        if uf2.from_flash(flash) != data or len(flash).bit_count() != 1:
            raise InputError("not a backup of a whole flash; cell firmware goes with --firmware")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return as_image(flash)
