"""Which cells a swarm holds: taking them in, keeping up with them, and letting them go."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bench.check import CellView, Checker
from bench.check.liveness import SILENCE_S
from bench.errors import BenchError
from bench.events import Arrived, Closing, Placed
from bench.program import Program
from bench.protocol import Controls, Fault, commands
from bench.rigs.base import ShortCuts
from bench.swarm import holdings, programs
from bench.swarm.connect import greet
from bench.swarm.relay import Relay
from bench.swarm.session import Session

# Before a relayed cell is asked again for its firmware.
_INFO_S = 1.0
FINDING_S = 2.0
"""How long a fault can take to become a finding."""
_RELAYED_FINDING_S = 7.0
_LONGEST_END_S = 5.0
_LONGEST_LAG_S = 20.0
_LOOK_S = 0.25


class Replaced(NamedTuple):
    """What a cell ran. `program` is None if it had none, or did not give it back."""

    program_id: int
    program: Program | None
    seed: int


class Members:
    def __init__(self, session: Session, tree: int | None = None) -> None:
        """With `tree`, a number that no other host uses, cells without a cable are members too."""
        self.leased: set[str] = set()
        self.relay = None if tree is None else Relay(session, self.leased, tree)
        self._asked_s: dict[CellView, float] = {}
        self.replaced: dict[str, Replaced] = {}
        self.adopts = False
        """Whether tiles that are put on the table join by themselves."""
        self._session = session
        self._fetcher = programs.Fetcher(session)
        self._let_go: set[str] = set()
        self._changes_seen = -1

    def preload(self, addresses: Sequence[str], program: Program) -> None:
        """Load a program out of the checker's sight, so that what ran before is not judged."""
        session, rig = self._session, self._session.rig
        if isinstance(rig, ShortCuts) and rig.preload(addresses, program):
            session.add_program(program)
            return
        unwatched = Session(rig, Checker())
        views = greet(unwatched, addresses)
        if self.relay:
            relay = Relay(unwatched, addresses, self.relay.tree)
            relay.discover()
            views += relay.relayed
        if not rig.virtual:
            programs.Fetcher(unwatched).fetch(views, addresses)
            self.replaced = {
                view.id: Replaced(view.status.program_id, view.program, view.status.seed)
                for view in views
            }
        programs.load(unwatched, views, program, store=False)
        session.add_program(program)
        session.feed(
            [
                *unwatched.checker.notices,
                *(Placed(rig.now(), *anchor) for anchor in unwatched.checker.anchors.items()),
                *(Arrived(rig.now(), address) for address in addresses),
            ]
        )

    def attach(self, addresses: Sequence[str], timeout_s: float = 0.0) -> list[CellView]:
        if timeout_s > 0:
            holdings.refuse_own(self._session.rig, addresses)
        self._session.rig.acquire(addresses, timeout_s)
        self.leased.update(addresses)
        try:
            views = greet(self._session, addresses)
        except BenchError:
            self.detach(addresses)
            raise
        holdings.note(self._session, self.leased, views)
        self._fetcher.fetch(views, self.leased)
        return views

    def reach_out(self) -> None:
        """Find the cells behind those attached, and start their journals."""
        if self.relay:
            self.relay.discover()
            self.relay.greet()
            self._fetcher.fetch(self.relay.relayed, self.leased)
            self.relay.start_journals()

    def detach(self, addresses: Sequence[str]) -> None:
        self.restore(addresses)
        self.leased.difference_update(addresses)
        self._let_go.update(addresses)
        self._session.rig.release(addresses)
        self._session.pump(0.0)

    def keep_up(self) -> None:
        """After any change: take in new tiles, and ask for firmware and programs not yet known."""
        checker, rig = self._session.checker, self._session.rig
        if self._changes_seen == checker.changes:
            return
        self._changes_seen = checker.changes
        if self.adopts and (new := set(rig.addresses()) - self.leased - self._let_go):
            self.attach(sorted(new))
        views = [view for view in checker.cells if view.present]
        for view in views:
            patience_s = _INFO_S + view.interval_s if view.gateway else 0.0
            is_due = rig.now() >= self._asked_s.get(view, -math.inf) + patience_s
            if view.firmware is None and view.cable in self.leased and is_due:
                self._asked_s[view] = rig.now()
                self._session.send(view, commands.INFO)
        self._fetcher.fetch(views, self.leased)

    def call_roll(self) -> None:
        """Wait until each cell has spoken once more, or has been found silent."""
        session, checker = self._session, self._session.checker
        asked = {v: v.status for v in checker.cells if v.present and v.address in self.leased}
        for view in asked:
            session.rig.send(view.address, commands.INFO.encode(0))

        def accounted_for(view: CellView) -> bool:
            return view.status is not asked[view] or not view.present or checker.is_missing(view)

        session.pump_until(lambda: all(map(accounted_for, asked)), 2 * SILENCE_S)
        if self.relay:
            self.relay.catch_up()

    def hear_out(self, injected: Sequence[Fault]) -> None:
        """Wait for late trouble to become a finding: one round trip, if nothing is amiss."""
        session, checker, rig = self._session, self._session.checker, self._session.rig
        if session.closed or checker.finished:
            return
        finding_s = _RELAYED_FINDING_S if self.relay else FINDING_S

        def is_open() -> bool:
            session.flush()
            young = {f.cell for f in injected if rig.now() < (f.at_s or 0.0) + finding_s}
            return bool(young - {finding.cell for finding in checker.findings} or checker.unsettled)

        session.feed([Closing(checker.time_s)])
        self.call_roll()
        deadline_s = rig.now() + _LONGEST_END_S + finding_s - FINDING_S
        while rig.now() < deadline_s and is_open():
            session.pump_until(lambda: False, _LOOK_S)
            self.keep_up()
            self.call_roll()
        # A deep or busy relay runs seconds behind, which is no fault of any cell.
        session.pump_until(lambda: not checker.is_behind, _LONGEST_LAG_S, longest_wait_s=_LOOK_S)
        self.keep_up()
        session.flush()

    def restore(self, addresses: Sequence[str]) -> None:
        """Nothing waits for the replies: what does not get through lapses with the heartbeat."""
        undo = commands.control(Controls()).encode(0) + commands.pause(False).encode(0)
        for address in addresses:
            view = self._session.checker.cell_at(address)
            if view and (view.status.paused or view.status.controls != Controls()):
                self._session.rig.send(address, undo)
            if view and view.status.senses_forced:
                self._session.rig.send(address, commands.sense(None, None).encode(0))
