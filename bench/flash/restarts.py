"""Restarts many cells that are each other's way to the cable, and follows them until they are back.

A cell that restarts cuts off those behind it. So it is told to restart after a delay, in which the
same command reaches all the others.
"""

import math
from collections.abc import Callable, Collection, Sequence

from bench.check import CellView
from bench.errors import CellError
from bench.protocol import commands, relay, update
from bench.protocol.commands import Command
from bench.swarm import Swarm

PATIENCE_S = update.TRIAL_S + 10.0
"""By then a cell whose new firmware cannot speak is back on the old."""

_TICK_S = 0.1
_EXTEND_S = 2.0
_LEAST_DELAY_S, _DELAY_PER_CELL_S, _DELAY_PER_HOP_S = 0.4, 0.005, 0.03
_REJOIN_S = 1.0


class Restarts:
    def __init__(self, swarm: Swarm) -> None:
        self._swarm = swarm
        self._extended_s = -math.inf
        self._paused: dict[CellView, float] = {}

    def order(
        self, views: Sequence[CellView], command: Callable[[float], Command]
    ) -> dict[CellView, CellError]:
        """Send a command that restarts after a delay. Returns the cells that did not take it."""
        boots = {view: view.status.boot for view in views}
        errors: dict[CellView, CellError] = {}
        for again in (False, True):
            waiting = list(errors) if again else views
            delay_s = self._delay_s(waiting)
            errors = self._swarm.signer.write(waiting, command(delay_s))
            if errors:  # A reply, or the command itself, may have met a cell that was restarting.
                self.wait(delay_s + 2 * _REJOIN_S)
            errors = {v: error for v, error in errors.items() if v.status.boot == boots[v]}
        return errors

    def wait(
        self,
        seconds: float,
        done: Callable[[], object] = lambda: False,
        running: Collection[CellView] = (),
    ) -> None:
        """Meanwhile no trial ends, and cells are paused as they come back, to free the links."""
        swarm = self._swarm
        end_s = swarm.now + seconds
        while not done() and swarm.now < end_s:
            self.extend_trials()
            for view in swarm.views:
                is_due = swarm.now >= self._paused.get(view, -math.inf) + _EXTEND_S
                if (
                    is_due
                    and self._is_ours(view)
                    and not view.status.paused
                    and view not in running
                ):
                    self._paused[view] = swarm.now
                    swarm.send(view, commands.pause(True))
            swarm.idle(_TICK_S)

    def extend_trials(self) -> None:
        if self._swarm.now >= self._extended_s + _EXTEND_S:
            self._extended_s = self._swarm.now
            self._tell_all(update.end_trial_in(update.TRIAL_S))

    def cut_trials_short(self) -> float:
        """Every cell on trial that hears this goes back to its old image. Returns how soon."""
        delay_s = _LEAST_DELAY_S + _DELAY_PER_HOP_S * _depth(self._swarm.views)
        self._tell_all(update.end_trial_in(delay_s))
        return delay_s

    def end_trials(self, views: Sequence[CellView]) -> list[CellView]:
        """Wait until these cells are on trial no more. Returns those that have not said so."""
        swarm, unsure = self._swarm, list(views)
        end_s = swarm.now + PATIENCE_S
        while unsure and swarm.now < end_s:
            swarm.idle(self.cut_trials_short() + _REJOIN_S)
            answered = self.greet(unsure)
            unsure = [view for view in unsure if view not in answered or view.status.on_trial]
        return unsure

    def greet(self, views: Sequence[CellView]) -> Collection[CellView]:
        """Those that answer. Their statuses and their firmware are then up to date."""
        return self._swarm.attempt({view: [commands.INFO] for view in views if view.present})[0]

    def call_roll(self, views: Sequence[CellView], patience_s: float) -> list[CellView]:
        """Returns those that stay away."""
        away, end_s = list(views), self._swarm.now + patience_s
        while True:
            answered = self.greet(away)
            away = [view for view in away if view not in answered]
            if not away or self._swarm.now >= end_s:
                return away
            self.wait(_REJOIN_S)

    def _is_ours(self, view: CellView) -> bool:
        return view.present and view.cable in self._swarm.leased

    def _tell_all(self, command: Command) -> None:
        parcel = relay.pack_down(relay.EVERY_CELL, command, 0, quiet=True)
        for view in self._swarm.views:
            if self._is_ours(view) and not view.gateway:
                for each in (*relay.forward([parcel]), command) if view.route else (command,):
                    self._swarm.send(view, each)

    def _delay_s(self, views: Sequence[CellView]) -> float:
        return _LEAST_DELAY_S + _DELAY_PER_CELL_S * len(views) + _DELAY_PER_HOP_S * _depth(views)


def _depth(views: Sequence[CellView]) -> int:
    return max((view.hops for view in views), default=0)
