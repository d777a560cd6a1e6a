"""What the checker is told, by a rig or by the swarm. A recording is these events.

An *address* names one byte stream: the chip ID for a cell found on USB or emulated, else the path
or URL of its port. `time_s` is on the rig's clock.
"""

import enum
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


@dataclass(frozen=True, slots=True)
class Sent:
    """Bytes to a cell, heartbeats aside."""

    time_s: float
    address: str
    data: bytes


@dataclass(frozen=True, slots=True)
class Placed:
    """Where a cell is known to lie. Tiles that touch must hear each other."""

    time_s: float
    cell_id: str
    pose: Pose


@dataclass(frozen=True, slots=True)
class Moved:
    """A hand has just moved, turned, added or removed this tile, or changed its cable."""

    time_s: float
    cell_id: str
    removed: bool = False


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that the user should hear, such as why a port cannot be opened."""

    time_s: float
    message: str


@dataclass(frozen=True, slots=True)
class Tick:
    """Everything that came in up to `time_s` has been delivered. Silence is judged on ticks."""

    time_s: float


@dataclass(frozen=True, slots=True)
class Flush:
    """Somebody wants results now, so what has come is judged without waiting for a full batch.

    When journals are judged has a bearing on the results. When reports are has none.
    """

    time_s: float
    journals: bool = True


@dataclass(frozen=True, slots=True)
class Closing:
    """The run proper ends here. What follows serves to hear the cells out."""

    time_s: float


@dataclass(frozen=True, slots=True)
class Stopped:
    """The run did not reach its end. `cause` finishes the words "the run was …"."""

    time_s: float
    cause: str


@dataclass(frozen=True, slots=True)
class Finished:
    """The run is over, and gets the checks that need all of it."""

    time_s: float


_FromRigs = Arrived | Departed | Received | Sent | Placed | Moved | Notice | Tick
Event = _FromRigs | Flush | Closing | Stopped | Finished
