"""The operator's finger and the tilt of the table, which reach the cells as test controls."""

import math
from collections.abc import Iterable

from bench.check import CellView
from bench.layout import Port
from bench.protocol import commands
from bench.swarm import Swarm

_PRESS_S = 0.3
_SLOPE = math.radians(30)
# East and north, in a cell's own frame.
_OUTWARDS = {Port.N: (0, 1), Port.E: (1, 0), Port.S: (0, -1), Port.W: (-1, 0)}

_Sensed = tuple[tuple[int, ...] | None, tuple[float, float, float] | None]
_OWN: _Sensed = (None, None)


class Senses:
    """Call `keep_up` often: it ends presses, and tilts tiles that have come or been turned."""

    def __init__(self, swarm: Swarm) -> None:
        self.downhill: Port | None = None
        """The lower side of the map, with N for its top; None while the table is level."""
        self._swarm = swarm
        self._pressed_until_s: dict[str, float] = {}
        self._told: dict[CellView, tuple[int, _Sensed]] = {}
        """With the boot in which it was told."""
        self._basis: tuple[object, ...] = ()

    def press(self, views: Iterable[CellView]) -> None:
        for view in views:
            # Long enough for two updates to read it, however slow the program.
            period_s = view.program.period_ms / 1000 if view.program else 0.0
            self._pressed_until_s[view.id] = self._swarm.now + max(_PRESS_S, 2 * period_s)

    def keep_up(self) -> None:
        swarm = self._swarm
        self._pressed_until_s = {i: s for i, s in self._pressed_until_s.items() if swarm.now < s}
        if not (self._told or self._pressed_until_s or self.downhill is not None):
            return
        leased = swarm.leased
        basis = (self.downhill, set(self._pressed_until_s), swarm.changes, leased)
        if basis == self._basis:
            return
        self._basis = basis
        wanted = {
            view: (view.status.boot, self._sensed_by(view))
            for view in swarm.answering
            if view.cable in leased
        }
        jobs = {
            view: [commands.sense(*sensed)]
            for view, (boot, sensed) in wanted.items()
            if self._told.get(view, (boot, _OWN)) != (boot, sensed)
        }
        self._told = {view: told for view, told in wanted.items() if told[1] != _OWN}
        swarm.attempt(jobs)

    def _sensed_by(self, view: CellView) -> _Sensed:
        buttons = (0,) if view.id in self._pressed_until_s else None
        if self.downhill is None:
            return buttons, None
        # An accelerometer at rest points uphill.
        east, north = _OUTWARDS[Port((self.downhill + 2 - view.turn) % len(Port))]
        return buttons, (east * math.sin(_SLOPE), north * math.sin(_SLOPE), math.cos(_SLOPE))
