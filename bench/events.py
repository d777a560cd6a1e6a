"""What a rig tells the layers above it. A recording is these events and nothing else.

An *address* names one byte stream: the chip ID for a cell found on USB or emulated, else the path
or URL of its port. `time_s` is on the rig's clock.
"""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bench.layout import Pose


@dataclass(frozen=True, slots=True)
class Arrived:
    """A stream opened, or opened again. What it carried before does not run on into it."""

    time_s: float
    address: str


class Departure(enum.Enum):
    UNPLUGGED = "unplugged"  # The cell went away.
    RELEASED = "released"  # We let go of it on purpose.
    UNREACHABLE = "unreachable"  # The way to it failed, which says nothing about the cell.


@dataclass(frozen=True, slots=True)
class Departed:
    time_s: float
    address: str
    cause: Departure


@dataclass(frozen=True, slots=True)
class Received:
    """Bytes from a cell.

    `stamp_s` is when the last of them reached the computer that the cell is plugged into, on that
    computer's clock. It is only ever compared with other stamps of the same stream.
    """

    time_s: float
    address: str
    data: bytes
    stamp_s: float


Piece = tuple[int, int, float, float, int, int, int, int, int, int, int, int, int, int]
"""One message of a recording, as a bare tuple for speed:

- its channel and sequence number, `time_s` and `stamp_s`;
- `start` and `end`, between which its bytes lie;
- `size`, `first`, `split`, `last` and `stop`, which are all 0 unless it has been decoded. Then it
  is good frames from end to end, and holds only reports of one size and at most one status. The
  reports lie from `first` to `last`, as rows of `report_dtype`. The status lies from `last` to
  `stop`, and came after the reports up to `split`;
- `cell_us`, `status_us` and `update`, which are all 0 unless it is routine as well (`check.skim`).
  They are the cell's time at its last message and at its last status, and its last update.
"""


@dataclass(frozen=True, slots=True)
class Deframed:
    """Consecutive `Received` of a recording, decoded already. `time_s` is that of the last."""

    time_s: float
    pieces: Sequence[Piece]
    addresses: Mapping[int, str]
    """By channel."""
    data: bytes
    decoded: bytes


@dataclass(frozen=True, slots=True)
class Sent:
    """Bytes to a cell, heartbeats aside."""

    time_s: float
    address: str
    data: bytes


@dataclass(frozen=True, slots=True)
class Placed:
    """Where a cell is known to lie. It anchors the map; wiring is always discovered."""

    time_s: float
    cell_id: str
    pose: Pose


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that the user should hear, such as why a port cannot be opened."""

    time_s: float
    message: str


@dataclass(frozen=True, slots=True)
class Tick:
    """Everything that came in up to `time_s` has been delivered. Silence is judged on ticks."""

    time_s: float


Event = Arrived | Departed | Received | Sent | Placed | Notice | Tick
