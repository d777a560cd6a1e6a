"""The host's side of the relay: keeps the gateways leading, and sends the checker's requests."""

from collections import Counter
from collections.abc import Collection, Sequence

from bench.check import CellView, Uncertainty
from bench.check.relay import capacity
from bench.check.relay.inbox import Sender
from bench.check.verdict.outcome import Cause
from bench.errors import UndecidedError
from bench.events import Notice
from bench.protocol import Ability, commands, relay
from bench.swarm.session import Session

INTERVAL_S = 0.25
"""Between two pages of a journal, unless the swarm is too large for that."""
# A page with its share of statuses is about 40 bytes, and a link has room for 9,000 a second.
# Half of that stays free, or the link would never catch up with what a moved tile has cost.
_INTERVAL_PER_CELL_S = 0.01
_LONGEST_INTERVAL_S = 2.0
_TEND_S = 0.1
_REPEAT_S = 0.5
# How long a ghost gets to join: one that does not speak the relay, and one that does. The second
# may have to get over the host before.
_SILENT_GHOST_S = 0.7
_SPEAKING_GHOST_S = 4.0
# For the last command to reach a gateway before its port closes.
_CLOSING_S = 0.05
_CATCH_UP_S = 3.0
# A round goes out with the next wave. On a full link, that waits 40 ms for its turn at each hop.
_WAVE_S, _HOP_S, _FULL_HOP_S = 0.25, 0.03, 0.05
# A cell ignores what it has no room to answer, and its archive may last only two seconds, so a
# request is soon repeated: later for each that is open, and for each hop.
_AGAIN_S = 0.02
# So that asking for what an overloaded link has lost does not overload it further.
_OPEN_REQUESTS = 48


class Relay:
    """`leased` are the addresses that the swarm holds; the owner keeps them current."""

    def __init__(self, session: Session, leased: Collection[str], tree: int) -> None:
        self.tree = tree
        self.shortest_interval_s = INTERVAL_S
        self._resting_round: int | None = None
        """While no journals are wanted, the last round that there was."""
        self._session = session
        self._leased = leased
        self._round = 0
        self._interval_ms = 0
        self._has_warned = False
        self._tended_s = float("-inf")
        self._told: dict[CellView, tuple[commands.Command, float]] = {}
        self._asked_s: dict[tuple[Sender, commands.Command], float] = {}
        session.after_pump = self.tend

    @property
    def gateways(self) -> list[CellView]:
        views = map(self._session.checker.cell_at, sorted(self._leased))
        return [v for v in views if v and v.present and Ability.RELAY in v.status.abilities]

    @property
    def relayed(self) -> list[CellView]:
        return [view for view in self._session.checker.cells if view.gateway and view.present]

    def discover(self) -> None:
        """Wait until no more cells turn up."""
        session, checker = self._session, self._session.checker
        gateways = self.gateways
        for view in map(checker.cell_at, sorted(self._leased)):
            if view and view not in gateways:
                why = "its firmware has the relay switched off"
                session.feed([Notice(session.rig.now(), f"cell {view.id} cannot relay: {why}")])
        self.tend(now=True)
        self.call_whole_roll()
        found, found_s = -1, session.rig.now()

        def is_over() -> bool:
            nonlocal found, found_s
            if found != checker.changes:
                found, found_s = checker.changes, session.rig.now()
            is_quiet = session.rig.now() - found_s >= self._patience_s()
            return is_quiet or self._busiest() > capacity.MOST_CELLS

        session.pump_until(is_over, _SPEAKING_GHOST_S + 60.0)
        if self._busiest() > capacity.MOST_CELLS:
            raise UndecidedError(
                f"undecided: one cable serves at most {capacity.MOST_CELLS} cells, and this one "
                "has more. Plug in more cables."
            )

    def greet(self) -> None:
        """Ask the cells for their firmware."""
        self._session.attempt({v: [commands.INFO] for v in self.relayed if not v.firmware})

    def start_round(self) -> None:
        """Have every journal start from a snapshot. The first call starts the journals."""
        self._round = self._round % 255 + 1
        self.tend(now=True)

    def start_journals(self) -> None:
        """Start the first round, and wait until it has reached every cell."""
        if self._round == 0 and self._resting_round is None:
            self.start_round()
            deepest = max((view.hops for view in self.relayed), default=0)
            wait_s = _HOP_S * deepest
            if self._session.checker.shortfall:
                wait_s = _WAVE_S + _FULL_HOP_S * deepest
            self._session.pump_until(lambda: False, wait_s)

    def rest_journals(self) -> None:
        """For a job that needs the links for itself, until `wake_journals`."""
        if self._resting_round is None:
            self._resting_round, self._round = self._round, 0

    def wake_journals(self) -> None:
        """Those that had been started go on, from a snapshot."""
        last_round, self._resting_round = self._resting_round, None
        if last_round:
            self._round = last_round
            self.start_round()

    def start_afresh(self) -> None:
        """Have the relayed cells repeat all that a new recording needs to judge them."""
        self.call_whole_roll()
        self._session.attempt({view: [commands.INFO] for view in self.relayed})
        self.start_round()

    def call_whole_roll(self) -> None:
        """For a checker or a recording that has missed what came before."""
        self._session.broadcast(self.gateways, relay.RECALL_WHOLE_STATUS)

    def catch_up(self) -> None:
        """Wait until all that the cells have done so far has been judged."""
        views = self.relayed
        self._hear_from(views)
        await_judgement(self._session, views)

    def close(self) -> None:
        """End the tree, so that the cells run free at once, and the next host can have them.

        If that does not get through, it lapses with the heartbeat.
        """
        rig, gateways = self._session.rig, self.gateways
        self._session.after_pump = None
        for gateway in gateways:
            rig.send(gateway.address, relay.CLOSE.encode(0))
        deadline_s = rig.now() + _CLOSING_S
        while gateways and not rig.virtual and (left_s := deadline_s - rig.now()) > 0:
            rig.poll(left_s)

    def tend(self, *, now: bool = False) -> None:
        session, time_s = self._session, self._session.rig.now()
        if not now and time_s - self._tended_s < _TEND_S:
            return
        self._tended_s = time_s
        if self._round in session.checker.journals.spent:
            self._round = self._round % 255 + 1
        self._pace()
        self._warn(time_s)
        order = relay.lead(self.tree, self._interval_ms, self._round)
        wanted = (self.tree, self._interval_ms, self._round, 0)
        gateways = self.gateways
        for gateway in gateways:
            route = gateway.route
            told, told_s = self._told.get(gateway, (None, 0.0))
            obeys = route and (route.tree, route.interval_ms, route.round, route.hops) == wanted
            if told != order or (not obeys and time_s - told_s >= _REPEAT_S):
                self._told[gateway] = order, time_s
                session.send(gateway, order)
        self._ask(gateways, time_s)

    def _ask(self, gateways: Collection[CellView], time_s: float) -> None:
        """Send the checker's requests. One that stays unanswered is sent again."""
        requests = list(self._session.checker.requests())
        earlier = self._asked_s
        self._asked_s = asked_s = {each: earlier[each] for each in requests if each in earlier}
        for request in requests:
            sender, command = request
            if request in asked_s:
                hops = sender.cell.hops if sender.cell else 0
                waited_s = (
                    time_s - asked_s[request] - self._session.checker.journals.lag_s(sender, time_s)
                )
                is_due = waited_s > 0.2 + _AGAIN_S * (2 * len(asked_s) + hops)
            else:
                is_due = len(asked_s) < _OPEN_REQUESTS
            if is_due and sender.gateway in gateways:
                asked_s[request] = time_s
                self._session.post(sender.gateway, sender.address, command)

    def _pace(self) -> None:
        """Space the pages so that the busiest gateway's link has room for them."""
        interval_s = max(self.shortest_interval_s, self._busiest() * _INTERVAL_PER_CELL_S)
        interval_ms = round(1000 * min(interval_s, _LONGEST_INTERVAL_S))
        if not 0.8 * self._interval_ms <= interval_ms <= 1.02 * self._interval_ms:
            self._interval_ms = interval_ms

    def _busiest(self) -> int:
        """How many cells the gateway with the most has behind it."""
        return max(Counter(view.gateway for view in self.relayed).values(), default=0)

    def _warn(self, time_s: float) -> None:
        if self._round and (words := self._session.checker.shortfall) and not self._has_warned:
            self._has_warned = True
            advice = Uncertainty(Cause.CAPACITY, words).remedy
            self._session.feed([Notice(time_s, f"the run may end undecided: {words}. {advice}")])

    def _patience_s(self) -> float:
        checker = self._session.checker
        there = {view.id for view in checker.cells if view.present}
        # Every neighbour speaks within a keep-alive, so by then all ghosts are known.
        patience_s = 0.15
        for view in checker.cells:
            route = view.route
            if view.present and route and route.speaking - view.neighbours.keys():
                return _SPEAKING_GHOST_S  # The host before may have left it muted.
            for port, cell_id in view.neighbours.items() if view.present else ():
                if cell_id not in there:
                    if route and port in route.speaking:
                        return _SPEAKING_GHOST_S
                    patience_s = _SILENT_GHOST_S + self._interval_ms / 1000
        return patience_s

    def _hear_from(self, views: list[CellView]) -> None:
        session, checker = self._session, self._session.checker
        before = {view: view.status for view in views}
        session.broadcast(self.gateways, relay.RECALL_STATUS)

        def has_answered(view: CellView) -> bool:
            return view.status is not before[view] or checker.is_overdue(view)

        session.pump_until(lambda: all(map(has_answered, views)), _timeout_s(views))


def await_judgement(session: Session, views: Sequence[CellView]) -> None:
    """Wait until the updates that these cells have told of so far have been judged."""
    checker = session.checker
    relayed = [view for view in views if view.gateway]
    totals = {view: checker.journals.latest(view) for view in relayed}

    def has_settled() -> bool:
        session.flush()
        return all(checker.journals.has_settled(view, total) for view, total in totals.items())

    # The last updates used states that the neighbours' next pages will account for.
    session.pump_until(has_settled, _timeout_s(relayed), longest_wait_s=0.25)


def _timeout_s(views: list[CellView]) -> float:
    return _CATCH_UP_S + 0.02 * len(views)
