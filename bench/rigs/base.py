"""The one interface between a swarm and its cells, real or not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, runtime_checkable

if TYPE_CHECKING:
    from bench.boot import BootLoader
    from bench.events import Event
    from bench.layout import Pose
    from bench.program import Program
    from bench.protocol import Fault


class Rig(Protocol):
    """Finds cells, leases them, moves their bytes and keeps the clock.

    One thread calls a rig. A rig opens no stream until `acquire`. From then until `release` it
    drains the stream, reopens it when it comes back, and sends it `bench.protocol.HEARTBEAT` about
    twice a second, whether or not anyone calls `poll`.
    """

    @property
    def kind(self) -> str:
        """ "emulated", "serial" or "lab"."""

    @property
    def virtual(self) -> bool:
        """Whether time passes only inside `poll`, as fast as it can be computed."""

    @property
    def tiles(self) -> Tiles | None:
        """The hands that move tiles and cause faults, where the rig has them."""

    @property
    def boot_loader(self) -> BootLoader: ...

    def now(self) -> float:
        """Seconds on the clock that all timeouts use. It starts near zero."""

    def addresses(self) -> list[str]:
        """The cells that are there now, whoever holds them. Cheap enough for twice a second."""

    def acquire(self, addresses: Sequence[str], timeout_s: float = 0.0) -> None:
        """Lease all of these or none, and open them.

        While it waits, the holders see the cells as `wanted`. Raises LeaseError, naming a holder,
        when the time is up, and CellError when a stream cannot be opened.
        """

    def release(self, addresses: Sequence[str]) -> None:
        """Close the streams and end the leases."""

    def watch(self, addresses: Sequence[str]) -> None:
        """Listen to cells without a lease, where the rig can share a stream; else do nothing."""

    def holder(self, address: str) -> str | None:
        """Who else has leased this cell, in words for the user."""

    def wanted(self, address: str) -> bool:
        """Whether somebody else is waiting in `acquire` for this cell."""

    def send(self, address: str, data: bytes) -> None:
        """Queue bytes for a leased cell. Never blocks; bytes for an absent cell are dropped."""

    def poll(self, timeout_s: float) -> list[Event]:
        """The events since the last call, in order, ending in a Tick.

        A rig in real time returns as soon as it has any, or after the timeout. A virtual rig runs
        for exactly the timeout.
        """

    def close(self) -> None:
        """Release everything. A wedged cell does not hold it up."""


@runtime_checkable
class ShortCuts(Protocol):
    """What some rigs offer besides, to spare a large swarm time."""

    def preload(self, addresses: Sequence[str], program: Program) -> bool:
        """Load a program into these cells, paused, without sending it down each cable. Returns
        whether it did."""

    def run_ahead_until(self, time_s: float) -> None:
        """The caller will poll until then. The cells may therefore run ahead of the polls, and
        what is sent meanwhile may reach them that much later."""


class Tiles(Protocol):
    """What a pair of hands would do to the tiles on a table."""

    def poses(self) -> dict[str, Pose]:
        """Where each tile lies, by cell ID, untethered ones included."""

    def add(self, x: int, y: int, turn: int | None = None, *, tethered: bool | None = None) -> str:
        """Put a new cell down, and return its ID. It has a cable unless the others lack one."""

    def move(self, cell_id: str, x: int, y: int) -> None: ...

    def turn(self, cell_id: str, quarter_turns: int = 1) -> None:
        """Turn a tile clockwise."""

    def remove(self, cell_id: str) -> None: ...

    def tether(self, cell_id: str, tethered: bool = True) -> None:
        """Plug a cell's USB cable in, or take it out on purpose."""

    def power(self, cell_id: str, on: bool) -> None:
        """Switch a cell off, or on and the right way up."""

    def inject(self, fault: Fault) -> None:
        """Cause a fault whose cell, and port if it needs one, are filled in."""

    def heal(self) -> None:
        """End all link and clock faults."""
