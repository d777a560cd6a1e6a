"""Turns the agents' batches into one rig's events. No I/O, and no clock but the client's.

Ticks follow the slowest agent, and only as far as that agent's own clock has moved. So when an
agent or the network stalls, time stands still for the checker and no cell seems silent. If the
stall lasts, the agent's cells depart as unreachable and time goes on without them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from bench.events import Arrived, Departed, Departure, Notice, Received, Sent
from bench.lab.messages import Batch, qualify, split
from bench.rigs.backlog import Backlog

ROUND_S = 0.05
UNREACHABLE_S = 3.0
# After a stall, Ticks may run this much faster than the agent's clock. A cell speaks every
# 0.25 s, so a gap still looks well short of the checker's 1.5 s.
_CATCH_UP = 3.0


@dataclass
class _Feed:
    followed: set[str] = field(default_factory=set)
    open: dict[str, int] = field(default_factory=dict)
    latest: Batch | None = None
    complete_s: float = 0.0
    quiet_rounds: int = 0


class Feeds:
    def __init__(self, backlog: Backlog, now: Callable[[], float]) -> None:
        self.unreachable: frozenset[str] = frozenset()
        """Agents that fell silent while we followed them."""
        self._backlog = backlog
        self._now = now
        self._feeds: dict[str, _Feed] = {}

    @property
    def agents(self) -> set[str]:
        return set(self._feeds)

    def follow(self, addresses: Iterable[str]) -> None:
        """Follow just these. Any other that is open has been taken from us."""
        followed: dict[str, set[str]] = {}
        for agent, local in map(split, addresses):
            followed.setdefault(agent, set()).add(local)
        for agent in self._feeds.keys() | followed.keys():
            feed = self._feeds.setdefault(agent, _Feed())
            feed.followed = followed.get(agent, set())
            self._depart(agent, feed.open.keys() - feed.followed, Departure.UNREACHABLE)
            if not feed.followed:
                del self._feeds[agent]
        self.unreachable &= self._feeds.keys()

    def let_go(self, addresses: Iterable[str]) -> None:
        for address in addresses:
            agent, local = split(address)
            feed = self._feeds.get(agent)
            if feed and local in feed.followed:
                feed.followed.remove(local)
                self._depart(agent, [local], Departure.RELEASED)

    def hear(self, agent: str, batch: Batch) -> None:
        feed, now = self._feeds.get(agent), self._now()
        if feed is None:
            return
        if feed.latest and feed.latest.run != batch.run:
            self._lose(agent, "has restarted")
        if feed.latest is None:
            feed.complete_s = now
        else:
            moved_s = max(batch.drained_s - feed.latest.drained_s, 0.0)
            feed.complete_s = min(now, feed.complete_s + _CATCH_UP * moved_s)
            if (missed := batch.number - feed.latest.number - 1) > 0:
                self._notify(f"{missed:,} batches from agent {agent} were lost on the way")
        if agent in self.unreachable:
            self.unreachable -= {agent}
            self._notify(f"agent {agent} is back")
        feed.latest, feed.quiet_rounds = batch, 0

        streams = {local: n for local, n in batch.streams.items() if local in feed.followed}
        if streams != feed.open:
            ended = [local for local, n in feed.open.items() if streams.get(local) != n]
            self._depart(agent, ended, Departure.UNPLUGGED)
            opened = sorted(streams.keys() - feed.open.keys())
            self._backlog.put(*(Arrived(now, qualify(agent, local)) for local in opened))
            feed.open = streams
        events = [
            Sent(now, qualify(agent, chunk.address), chunk.data)
            if chunk.stamp_s is None
            else Received(now, qualify(agent, chunk.address), chunk.data, chunk.stamp_s)
            for chunk in batch.chunks
            if chunk.address in streams
        ]
        self._backlog.put(*events, complete_s=self._complete_s())
        for message in batch.notices:
            self._notify(f"agent {agent}: {message}")
        if batch.last:
            self._lose(agent, "has stopped")

    def count_round(self, *, connected: bool = True) -> None:
        """Call every ROUND_S. Counting rounds, not seconds, blames no agent for our own stall."""
        for agent, feed in self._feeds.items():
            feed.quiet_rounds = feed.quiet_rounds + 1 if connected else 0
            if agent not in self.unreachable and feed.quiet_rounds * ROUND_S >= UNREACHABLE_S:
                self._lose(agent, f"has said nothing for {UNREACHABLE_S:g} s")
        self._backlog.put(complete_s=self._complete_s())

    def lose_all(self) -> None:
        for agent, feed in self._feeds.items():
            self._depart(agent, feed.open, Departure.UNREACHABLE)
            feed.latest = None

    def _lose(self, agent: str, what_happened: str) -> None:
        feed = self._feeds[agent]
        self.unreachable |= {agent}  # First, since another thread may act on the events at once.
        self._notify(f"agent {agent} {what_happened}; its cells go unchecked until it is back")
        self._depart(agent, feed.open, Departure.UNREACHABLE)
        feed.latest = None

    def _depart(self, agent: str, locals_: Iterable[str], cause: Departure) -> None:
        for local in sorted(locals_):
            self._feeds[agent].open.pop(local, None)
            self._backlog.put(Departed(self._now(), qualify(agent, local), cause))

    def _complete_s(self) -> float:
        waited_for = (feed.complete_s for feed in self._feeds.values() if feed.open)
        return min(waited_for, default=self._now())

    def _notify(self, message: str) -> None:
        self._backlog.put(Notice(self._now(), message))
