"""What a running cell's two firmware slots hold, and where a cable puts a new image."""

from typing import NamedTuple

from bench.check import CellView
from bench.flash.image import Image, whole_sectors
from bench.flash.steps import Steps, ask_if_known
from bench.protocol.seal import PARTITION_TABLE, SLOT_OFFSETS
from bench.protocol.update import SLOTS, Slots


class Placement(NamedTuple):
    """Whole sectors for one place in the flash, and sectors elsewhere that must be erased."""

    offset: int
    data: bytes
    erased: tuple[int, ...] = ()


def ask(view: CellView) -> Steps[Slots | None]:
    """None unless the cell has two slots."""
    answer = yield from ask_if_known(view, SLOTS)
    slots = None if answer is None else Slots.parse(answer)
    return slots if slots and slots.running is not None else None


def place(image: Image, slots: Slots | None) -> Placement:
    """Beside the image that the cell would start, if it has told us. Else the slots begin anew."""
    if slots is None or slots.running is None:
        # An image that was left in the second slot might count as newer.
        data = PARTITION_TABLE + image.sealed(1, for_trial=False)
        return Placement(0, whole_sectors(data), erased=SLOT_OFFSETS[1:])
    slot = slots.running if slots.on_trial else 1 - slots.running
    data = image.sealed(slots.generation + 1, for_trial=False)
    return Placement(SLOT_OFFSETS[slot], whole_sectors(data))


def other_board(image: Image, slots: Slots) -> str | None:
    """In words, why the image does not suit this cell."""
    if image.pins == slots.pins:
        return None
    pairs = enumerate(zip(image.pins, slots.pins, strict=False))
    pins = ", ".join(str(gpio) for gpio, (theirs, ours) in pairs if theirs != ours)
    return f"the image is built for another board, which uses GPIO {pins} differently"
