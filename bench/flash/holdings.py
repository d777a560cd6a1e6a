"""Whose a board in BOOTSEL is, judged by its flash; and backups of those that are not ours."""

import enum
import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from bench.boot import SECTOR_BYTES, contents
from bench.boot.contents import CELL_FIRMWARE, SLOTS_OFFSET, Identity
from bench.errors import InputError
from bench.files import PathLike, make_folder, read_bounded, write_atomically
from bench.flash import uf2
from bench.flash.image import MAX_FILE_BYTES, Image, as_image, flash_of_uf2
from bench.flash.steps import Steps
from bench.flash.tray import BoardHandle
from bench.machine import data_folder
from bench.protocol.owner import KEY_MAGIC, KEY_OFFSET
from bench.protocol.seal import PARTITION_TABLE, SLOT_BYTES, SLOT_OFFSETS, read_seal

_USUAL_IMAGE_BYTES = 64 << 10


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
    if PARTITION_TABLE.startswith(head):  # Other firmware may have been dropped into our slots.
        images = []
        for offset in SLOT_OFFSETS:
            first = yield from handle.read(offset, SECTOR_BYTES)
            images.append((yield from _read_image(handle, offset, first, SLOT_BYTES)))
        whole = [image for image in images if contents.is_bootable(image) and not read_seal(image)]
        found = next((f for f in map(contents.identify, whole) if f.name != CELL_FIRMWARE), None)
        found = found or Identity(CELL_FIRMWARE)
    else:
        head = yield from _read_image(handle, 0, head, SLOTS_OFFSET)
        found = contents.identify(head)
    if found.name == CELL_FIRMWARE:
        return Holding(Owner.CELL, "a cell in BOOTSEL", head)
    words = f"other firmware ({found.name})" if found.name else "unknown contents"
    return Holding(Owner.OTHER, words, head)


def _read_image(handle: BoardHandle, offset: int, image: bytes, most: int) -> Steps[bytes]:
    """Read on from the first sector of an image, until it is clear what it is."""
    while contents.has_first_block(image) and len(image) < most:
        if contents.identify(image).name == CELL_FIRMWARE or contents.is_bootable(image):
            break
        end = min(max(2 * len(image), _USUAL_IMAGE_BYTES), most)
        image += yield from handle.read(offset + len(image), end - len(image))
    return image


def save_backup(label: str, flash: bytes) -> Path:
    """Named by its contents, so that no backup ever replaces a different one.

    A board that was once a cell may still hold a key, which stays out: backups get passed on.
    """
    if flash[KEY_OFFSET:].startswith(KEY_MAGIC):
        flash = flash[:KEY_OFFSET] + b"\xff" * SECTOR_BYTES + flash[KEY_OFFSET + SECTOR_BYTES :]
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
