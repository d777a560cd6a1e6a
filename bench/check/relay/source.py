"""One relayed cell, as the parts of this package share it."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from bench.check.relay.ledger import Ledger
from bench.check.stream import Stream
from bench.check.view import CellView
from bench.protocol.commands import Command
from bench.protocol.relay import Page

_LATE_S = 0.6
_HELD_S = 20.0
_UNREAD = 16
_EPOCHS_APART = 1000


class Wish(NamedTuple):
    """A command that the checker would like a relayed cell to be sent."""

    gateway: CellView
    address: int
    command: Command


@dataclass(eq=False)
class Source:
    address: int
    gateway: CellView
    heard_s: float
    stream: Stream = field(default_factory=Stream)
    ledger: Ledger = field(default_factory=Ledger)
    base: bytes = b""
    """What the changes in its next status apply to."""
    statuses: int = 0
    in_step: bool = False
    """Whether we have its latest status."""
    told_s: float = 0.0
    """The rig's time up to which it has told of its updates, however late that arrived."""
    returned_s: float = float("-inf")
    """When it was last heard again after having been cut off."""
    unread: deque[tuple[Page, float]] = field(default_factory=lambda: deque(maxlen=_UNREAD))
    """Pages that came on its return, before the status that says whether it has restarted."""
    is_held: bool = False
    """Whether each cell on its way to the gateway says that the next is still in the tree."""
    blamed_s: float = float("-inf")
    asked_s: dict[Command, float] = field(default_factory=dict)
    """When each wish that still stands was last collected."""

    @property
    def view(self) -> CellView | None:
        """None until it has said who it is, and while it has a cable."""
        view = self.stream.view
        return view if view and view.gateway else None

    @property
    def interval_s(self) -> float:
        """The time between two pages of its journal."""
        route = self.gateway.route
        return max(
            route.interval_ms / 1000 if route else 0.0, self.view.interval_s if self.view else 0.0
        )

    def is_quiet(self, time_s: float) -> bool:
        """Whether it has fallen silent, as opposed to waiting its turn on a busy link."""
        silent_s = time_s - self.heard_s
        return silent_s > (_HELD_S if self.is_held else self.interval_s + _LATE_S)

    def will_tell_of(self, epoch: int, update: int, used_s: float, time_s: float) -> bool:
        """Whether a page that is still to come should give this state, which was used by
        `used_s`."""
        if self.view is None or self.is_quiet(time_s):
            return False
        if self.told_s > used_s and self.ledger.gap_s is None:
            return False
        # Epochs start at random, so one that is far from the present one is of another boot.
        same_boot = (self.view.epoch - epoch + _EPOCHS_APART) % 2**32 < 2 * _EPOCHS_APART
        return same_boot and not self.ledger.has_passed(epoch, update)
