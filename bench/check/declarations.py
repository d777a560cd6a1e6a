"""What the checker has been told about the table, and so may excuse: where tiles lie, which were
moved and when, and which cells were asked to do something that breaks their links for a moment."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import chain

from bench.check.cells import CellView
from bench.events import Moved, Placed
from bench.layout import PORTS, Pose

# What a move costs a journal shows in the pages from this long before it to this long after it.
_BEFORE_S, _AFTER_S = 3.0, 6.0


class Declarations:
    def __init__(self) -> None:
        self.places: dict[str, Pose] = {}
        """Of the tiles that are known to lie on the table."""
        self.moved_s: dict[str, float] = {}
        """When a hand last moved each tile."""
        self._at: dict[tuple[int, int], str] = {}
        self._disturbed_s: dict[str, float] = {}
        self._breaks_s: list[float] = []
        self._moves_s: list[float] = []
        self._restarts: dict[str, list[tuple[float, float]]] = {}
        """For each cell with a cable: when it was asked to restart, and when it was back."""

    def place(self, event: Placed) -> None:
        self._lift(event.cell_id)
        self.places[event.cell_id] = event.pose
        self._at[event.pose.x, event.pose.y] = event.cell_id

    def move(self, event: Moved) -> None:
        if event.removed:
            self._lift(event.cell_id)
        self.moved_s[event.cell_id] = event.time_s
        self.disturb(event.cell_id, event.time_s)
        self.take_way(event.time_s)

    def disturb(self, cell_id: str, until_s: float) -> None:
        """The cell's links may break up to this time, as they do while it restarts on request."""
        self._disturbed_s[cell_id] = until_s

    def take_way(self, time_s: float) -> None:
        """A tile was moved or a cable let go of, which may cut relayed cells off for good."""
        self._breaks_s.append(time_s)
        self._moves_s.append(time_s)

    def restart(self, view: CellView, time_s: float, limit_s: float) -> None:
        """The cell has been asked to restart, and must be back by the limit."""
        self.disturb(view.id, limit_s)
        self._breaks_s.append(time_s)
        if not view.gateway:
            self._restarts.setdefault(view.id, []).append((time_s, limit_s))

    def restarted(self, cell_id: str, time_s: float) -> None:
        self.disturb(cell_id, time_s)
        if spans := self._restarts.get(cell_id):
            spans[:] = [(asked_s, min(back_s, time_s)) for asked_s, back_s in spans]

    def was_moved(self, cell_id: str, since_s: float) -> bool:
        return self.moved_s.get(cell_id, -math.inf) >= since_s

    def is_disturbed(self, cell_id: str | None, since_s: float) -> bool:
        return self._disturbed_s.get(cell_id or "", -math.inf) >= since_s

    @property
    def latest_s(self) -> float:
        """When anything was last declared that may break a link."""
        return max([*self._disturbed_s.values(), *self._breaks_s[-1:]], default=-math.inf)

    def broke_ways(self, start_s: float, end_s: float) -> bool:
        return _any_within(self._breaks_s, start_s, end_s)

    def explains_loss(self, told_s: float, time_s: float) -> bool:
        """Whether updates that were told of then may have gone unchecked for a declared reason.

        A cable that is silent for a restart explains that time, and as long again on either side.
        """
        for asked_s, back_s in chain(*self._restarts.values()):
            away_s = (end_s := min(back_s, time_s)) - asked_s
            if asked_s - min(away_s, _BEFORE_S) <= told_s <= end_s + min(away_s, _AFTER_S):
                return True
        return _any_within(self._moves_s, told_s - _AFTER_S, told_s + _BEFORE_S)

    def beside(self, cell_id: str) -> Iterator[str]:
        """The tiles that are known to touch this one."""
        pose = self.places.get(cell_id)
        return filter(None, (self._at.get(pose.beyond(port)) for port in PORTS if pose))

    def _lift(self, cell_id: str) -> None:
        if (pose := self.places.pop(cell_id, None)) and self._at.get((pose.x, pose.y)) == cell_id:
            del self._at[pose.x, pose.y]


def _any_within(times_s: list[float], start_s: float, end_s: float) -> bool:
    at = bisect_left(times_s, start_s)
    return at < len(times_s) and times_s[at] <= end_s
