"""Holds every cell that nobody else wants, and lets go of each as soon as somebody does."""

import math
import time

from bench.errors import BenchError, LeaseError
from bench.rigs.base import Rig
from bench.swarm import Swarm

# Tests lease cells one after another; taking them back in between would only slow those down.
_COURTESY_S = 1.0
_RETRY_S = 30.0


class Follower:
    def __init__(self, swarm: Swarm, rig: Rig) -> None:
        self.holders: dict[str, str] = {}
        """Who has each cell that we do not, by address."""
        self.problems: dict[str, str] = {}
        """Why a port cannot be attached, by address."""
        self.notices: list[str] = []
        self._swarm, self._rig = swarm, rig
        self._not_before_s: dict[str, float] = {}

    def follow(self) -> list[str]:
        """Look at the rig once. Returns the addresses that were attached."""
        swarm, rig, now_s = self._swarm, self._rig, time.monotonic()
        if wanted := sorted(address for address in swarm.leased if rig.wanted(address)):
            swarm.detach(wanted)
        others = sorted(set(rig.addresses()) - swarm.leased)
        holders = {}
        for address in others:
            holder = rig.holder(address)
            if holder or address in wanted or rig.wanted(address):
                holders[address] = holder or "somebody who is waiting for it"
                self._not_before_s[address] = now_s + _COURTESY_S
            elif address in self.holders and now_s < self._not_before_s.get(address, 0.0):
                holders[address] = self.holders[address]
        if lent := sorted(holders.keys() - self.holders.keys()):
            rig.watch(lent)
        self.holders = holders
        self.problems = {a: self.problems[a] for a in others if a in self.problems}
        self._not_before_s = {a: self._not_before_s.get(a, -math.inf) for a in others}

        free = [address for address in others if now_s >= self._not_before_s[address]]
        fresh = [address for address in free if address not in self.problems]
        if fresh and self._attach(fresh):
            return fresh
        # One bad port must not keep the others out.
        suspects = fresh if len(fresh) > 1 else [a for a in free if a not in fresh][:1]
        return [address for address in suspects if self._attach([address])]

    def _attach(self, addresses: list[str]) -> bool:
        try:
            self._swarm.attach(addresses)
        except LeaseError:
            return False
        except BenchError as error:
            if len(addresses) == 1:
                self._give_up(addresses[0], str(error))
            return False
        self.problems = {a: text for a, text in self.problems.items() if a not in addresses}
        return True

    def _give_up(self, address: str, problem: str) -> None:
        if self.problems.get(address) != problem:
            self.notices.append(problem)
        self.problems = {**self.problems, address: problem}
        self._not_before_s[address] = time.monotonic() + _RETRY_S
