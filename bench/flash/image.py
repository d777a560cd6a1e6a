"""Reads a firmware file, UF2, ELF or BIN, and refuses what a cell could not run."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field

from bench.boot import FLASH_ADDRESS, MAX_FLASH_BYTES, SECTOR_BYTES, contents
from bench.boot.contents import CELL_FIRMWARE, Identity
from bench.boot.stand_in import stand_in
from bench.errors import InputError
from bench.files import PathLike, read_bounded
from bench.flash import uf2
from bench.protocol import Firmware
from bench.protocol.seal import SEAL_BYTES, SLOT_BYTES, Label, seal

MAX_FILE_BYTES = 2 * MAX_FLASH_BYTES  # A UF2 of the largest flash.

_ELF_MAGIC = b"\x7fELF"
_STAND_IN = Identity(CELL_FIRMWARE, "stand-in", "000000000000")


@dataclass(frozen=True)
class Image:
    """Whole sectors, of which `size` bytes count, and what they call themselves."""

    data: bytes = field(repr=False)
    name: str
    version: str
    build_id: str
    pins: str
    size: int

    def sealed(self, generation: int, *, for_trial: bool) -> bytes:
        """As a slot of the flash holds it."""
        label = Label(self.pins, self.version, self.build_id)
        return seal(self.data[: self.size], label, generation, for_trial=for_trial)

    def is_run_by(self, running: Firmware | None) -> bool:
        return running == Firmware(self.name, self.version, self.build_id)

    @property
    def is_stand_in(self) -> bool:
        return (self.version, self.build_id) == (_STAND_IN.version, _STAND_IN.build_id)


def load_image(path: PathLike) -> Image:
    """Cell firmware from a file. Its contents decide its type, not its name."""
    data = read_bounded(path, MAX_FILE_BYTES, "firmware")
    try:
        return parse_image(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_image(data: bytes) -> Image:
    if data.startswith(uf2.MAGIC):
        flash = flash_of_uf2(data)
    elif data.startswith(_ELF_MAGIC):
        flash = _flatten(_elf_segments(data))
    else:
        flash = data
    if not contents.has_first_block(flash):
        if _has_rp2040_loader(flash):
            raise InputError("it is for the RP2040; a cell needs an image for the RP2350")
        raise InputError("not firmware: expected a UF2, ELF or BIN file with an RP2350 image in it")
    if len(flash) + SEAL_BYTES >= SLOT_BYTES:
        raise InputError(
            f"it has {len(flash):,} bytes, and does not fit a firmware slot of {SLOT_BYTES:,} "
            "(a backup goes with --restore)"
        )
    if not contents.is_bootable(flash):
        raise InputError(
            "truncated or damaged: an RP2350 would not boot it; build or fetch it again"
        )
    image = as_image(flash)
    if image.name != CELL_FIRMWARE:
        raise InputError(
            f"not cell firmware: its program name is {image.name!r}, not {CELL_FIRMWARE!r}; "
            "use picotool for other firmware"
        )
    if not (image.version and image.build_id):
        raise InputError("it states no version or no build ID, so no cell could be verified")
    if not image.pins:
        raise InputError(
            "it is from a cellbench that had one slot for firmware, and would crash in either of "
            "the two; build it again with firmware/build.sh"
        )
    image.sealed(1, for_trial=False)  # Raises now what would otherwise stop a run halfway.
    return image


def emulated_image() -> Image:
    """An image for emulated cells only, which needs no toolchain."""
    return as_image(stand_in(_STAND_IN))


def as_image(flash: bytes) -> Image:
    """Any flash contents, unchecked."""
    found = contents.identify(flash)
    padded = whole_sectors(flash)
    return Image(padded, found.name, found.version, found.build_id, found.pins, len(flash))


def whole_sectors(data: bytes) -> bytes:
    return data + b"\xff" * (-len(data) % SECTOR_BYTES)


def flash_of_uf2(data: bytes) -> bytes:
    return _flatten(uf2.pages(data))


def _flatten(pieces: Mapping[int, bytes]) -> bytes:
    """The flash from its start to the end of the last piece, erased in between."""
    for address, piece in pieces.items():
        if not FLASH_ADDRESS <= address <= FLASH_ADDRESS + MAX_FLASH_BYTES - len(piece):
            raise InputError(f"it has data for {address:#x}, outside the flash; build it for flash")
    end = max((address + len(piece) for address, piece in pieces.items()), default=FLASH_ADDRESS)
    flash = bytearray(b"\xff" * (end - FLASH_ADDRESS))
    for address, piece in pieces.items():
        flash[address - FLASH_ADDRESS : address - FLASH_ADDRESS + len(piece)] = piece
    return bytes(flash)


def _elf_segments(data: bytes) -> dict[int, bytes]:
    from elftools.elf.elffile import ELFFile  # Slow to import, and seldom needed.

    try:
        elf = ELFFile(io.BytesIO(data))
        header = elf.header
        end = header.e_shoff + header.e_shnum * header.e_shentsize
        loads = [segment.header for segment in elf.iter_segments("PT_LOAD")]
    except Exception:  # pyelftools raises errors of every kind on damaged files.
        raise InputError("truncated or damaged: not a readable ELF file") from None
    if elf.elfclass != 32 or header.e_machine not in ("EM_ARM", "EM_RISCV"):
        raise InputError(f"it is an ELF file for {header.e_machine}, not for the RP2350")
    if max([end, *(load.p_offset + load.p_filesz for load in loads)]) > len(data):
        raise InputError("truncated: the ELF file ends before its contents do")
    if sum(load.p_filesz for load in loads) > MAX_FLASH_BYTES:
        raise InputError("its segments are larger than any flash")
    return {
        load.p_paddr: data[load.p_offset : load.p_offset + load.p_filesz]
        for load in loads
        if load.p_filesz
    }


def _has_rp2040_loader(flash: bytes) -> bool:
    """An RP2040 image begins with 252 bytes and their CRC-32/MPEG-2."""
    crc = 0xFFFF_FFFF
    for byte in flash[:252]:
        crc ^= byte << 24
        for _ in range(8):
            crc = (crc << 1 ^ (0x04C1_1DB7 if crc >> 31 else 0)) & 0xFFFF_FFFF
    return flash[252:256] == crc.to_bytes(4, "little")
