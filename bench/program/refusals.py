"""Why a program is refused. Host and cell use the same numbers."""

from enum import IntEnum

from bench.errors import InputError
from bench.program import format as fmt


class Reason(IntEnum):
    TOO_LARGE = 1
    TOO_SHORT = 2
    MAGIC = 3
    VERSION = 4
    SIZE = 5
    CRC = 6
    STATE_SIZE = 7
    PERIOD = 8
    HEADER = 9
    TEXT = 10
    TENSOR = 11
    OPERATION = 12
    FIELD = 13
    NO_TENSOR = 14
    READ_ONLY = 15
    LENGTH = 16
    OVERLAP = 17
    WORK = 18
    OUTPUT = 19


_WORDS: dict[int, str] = {
    Reason.TOO_LARGE: f"too large: the limit for a program is {fmt.MAX_BYTES:,} bytes",
    Reason.TOO_SHORT: "too short to be a program",
    Reason.MAGIC: "not a .nca program",
    Reason.VERSION: "unknown format version",
    Reason.SIZE: "the program is cut short or has bytes added",
    Reason.CRC: "the program is damaged: its CRC does not match",
    Reason.STATE_SIZE: f"the state must have 1 to {fmt.MAX_STATE_SIZE} channels",
    Reason.PERIOD: f"the period must be a whole number from 1 to {fmt.MAX_PERIOD_MS:,} ms",
    Reason.HEADER: "the program's sections are over a limit or do not add up",
    Reason.TEXT: (
        f"a name or label must be 1 to {fmt.TEXT_BYTES - 1} bytes of UTF-8 "
        "without control characters"
    ),
    Reason.TENSOR: "a tensor is malformed or lies outside its memory",
    Reason.OPERATION: "unknown operation",
    Reason.FIELD: "an operation has a size of 0, or sets a field that it does not use",
    Reason.NO_TENSOR: "an operation uses a tensor that does not exist",
    Reason.READ_ONLY: "an operation writes to a read-only tensor",
    Reason.LENGTH: "an operation runs past the end of a tensor",
    Reason.OVERLAP: "an operation's result overlaps one of its sources",
    Reason.WORK: f"an update takes more than {fmt.MAX_WORK:,} units of work",
    Reason.OUTPUT: "an output is malformed or named twice",
}


def describe_refusal(reason: int) -> str:
    """Words for a reason's number, even for one that only a newer firmware knows."""
    return _WORDS.get(reason, f"refused for reason {reason}, which this cellbench does not know")


class ProgramError(InputError):
    """A program is not valid. `reason` is the number that a cell gives for it."""

    def __init__(self, source: str, reason: Reason, detail: str = "") -> None:
        super().__init__(source, reason, detail)
        self.source, self.reason, self.detail = source, reason, detail

    def __str__(self) -> str:
        detail = f" ({self.detail})" if self.detail else ""
        return f"{self.source}: {describe_refusal(self.reason)}{detail}"
