"""The commands that change a running cell's firmware. See docs/update-protocol.md."""

import enum
import struct
from dataclasses import dataclass

from bench.protocol.commands import Code, Command
from bench.protocol.messages import ProtocolError

TRIAL_S = 20.0
"""How long a cell stays on trial without word from the host."""
MAX_IMAGE_BYTES = 128 * 1024
"""What a cell's spare RAM holds."""

SLOTS = Command(Code.SLOTS)
INSTALL = Command(Code.INSTALL)

_SLOTS = struct.Struct("<BBBI")


class ImageRefusal(enum.IntEnum):
    BAD_BLOCKS = 1
    NOT_SEALED = 2
    DAMAGED = 3
    OTHER_BOARD = 4
    NOT_NEWER = 5
    NO_SLOTS = 6
    ON_TRIAL = 7
    NONE_THERE = 8


NO_SLOTS = "its flash has no second slot for firmware yet; plug it in and flash it once"
REFUSALS: dict[int, str] = {
    ImageRefusal.BAD_BLOCKS: "it is truncated or damaged, and its list of blocks is broken",
    ImageRefusal.NOT_SEALED: "it has no seal for a trial at its end",
    ImageRefusal.DAMAGED: "it is damaged, and does not match its hash",
    ImageRefusal.OTHER_BOARD: "it is built for another board, with other pins",
    ImageRefusal.NOT_NEWER: "it was sealed before the image that the cell runs",
    ImageRefusal.NO_SLOTS: NO_SLOTS,
    ImageRefusal.ON_TRIAL: "the cell is still trying another",
    ImageRefusal.NONE_THERE: "the cell's other slot does not hold it",
}


class Idle(enum.IntEnum):
    """What the slot holds that the cell is not running."""

    NOTHING = 0
    NEW = 1
    EARLIER = 2


@dataclass(frozen=True)
class Slots:
    """`running` is None if the flash has no partitions. `generation` is of the running image."""

    running: int | None
    on_trial: bool
    idle: Idle
    generation: int
    pins: str
    idle_version: str
    idle_build_id: str

    @classmethod
    def parse(cls, answer: bytes) -> "Slots":
        texts = answer[_SLOTS.size :].decode(errors="replace").split("\0")
        if len(texts) < 4 or answer[2] > Idle.EARLIER:
            raise ProtocolError("the answer to SLOTS does not describe them")
        slot, on_trial, idle, generation = _SLOTS.unpack_from(answer)
        return cls(slot if slot < 2 else None, bool(on_trial), Idle(idle), generation, *texts[:3])


def check_image(image_hash: bytes) -> Command:
    return Command(Code.IMAGE_CHECK, image_hash[:4])


def try_image(delay_s: float) -> Command:
    return Command(Code.TRY, _milliseconds(delay_s))


def end_trial_in(seconds: float) -> Command:
    return Command(Code.DEADLINE, _milliseconds(seconds))


def keep(generation: int) -> Command:
    return Command(Code.KEEP, struct.pack("<I", generation))


def roll_back(delay_s: float) -> Command:
    return Command(Code.ROLL_BACK, _milliseconds(delay_s))


def _milliseconds(seconds: float) -> bytes:
    return struct.pack("<H", round(1000 * min(seconds, TRIAL_S)))
