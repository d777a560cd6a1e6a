"""Puts every cell's own time on the run's clock.

A cell's clock starts again at each boot, and is fitted to the stamps of the computer that it is
plugged into. In a lab that computer has a clock of its own, which is fitted to the run's from the
messages of all its cells together. A relayed cell is timed by its gateway's fitted clock, since its
own stamps are few, and each has the delay of one of the gateway's messages.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bench.analysis.offsets import Fit, Samples, Seconds, fit
from bench.check.news import ClockReading
from bench.check.relay.clocks import unwrapped

# Stamps that fall back further than this come from an agent that has started again.
_RESTART_S = 1.0


@dataclass(eq=False)
class _Host:
    samples: Samples = field(default_factory=Samples)
    latest_s: float = 0.0

    @cached_property
    def fit(self) -> Fit:
        return fit(*self.samples.pairs())


@dataclass(eq=False)
class _Boot:
    epoch: int = 0
    """One of its epochs. They count up from a random number, so the nearest tells a row's boot."""
    latest_us: int = 0
    cabled: defaultdict[_Host | None, Samples] = field(default_factory=lambda: defaultdict(Samples))
    relayed: "defaultdict[_Boot, Samples]" = field(default_factory=lambda: defaultdict(Samples))

    @cached_property
    def fit(self) -> Fit:
        parts = []
        if self.cabled:
            own_s = self.cabled_fit.own_s
            parts.append((own_s, self.cabled_fit.other(own_s)))
        for gateway, samples in self.relayed.items():
            gateway_s = np.array(samples.gateway_s)
            parts.append((samples.pairs()[0], gateway.cabled_fit.other(gateway_s)))
        own_s, run_s = _in_order(parts)
        return Fit(own_s, run_s - own_s)

    @cached_property
    def cabled_fit(self) -> Fit:
        """Rests on no other cell's, for two cells can take turns as each other's gateway."""
        parts = []
        for host, samples in self.cabled.items():
            sent_s, stamps_s = samples.pairs()
            parts.append((sent_s, host.fit.other(stamps_s) if host else stamps_s))
        return fit(*_in_order(parts))


def _in_order(parts: list[tuple[Seconds, Seconds]]) -> tuple[Seconds, Seconds]:
    own_s, other_s = np.concatenate(parts, axis=1)
    own_s, order = np.unique(own_s, return_index=True)
    return own_s, other_s[order]


class Clocks:
    """Give it all samples first, and ask for times afterwards."""

    def __init__(self) -> None:
        self._hosts: dict[str, _Host] = {}
        self._boots: dict[str, dict[int, _Boot]] = defaultdict(lambda: defaultdict(_Boot))
        self._cabled: dict[int, _Boot] = {}

    def sample(self, reading: ClockReading, agent: str | None) -> None:
        """Without an `agent`, the stamp is on the run's clock already."""
        view, number, epoch, cell_us, time_s, stamp_s, through = reading
        boot = self._boots[view.id][number]
        boot.epoch, boot.latest_us = epoch, cell_us
        if through:
            gateway = self._cabled[through[0]]
            gateway_us = unwrapped(through[1], gateway.latest_us)
            boot.relayed[gateway].add(cell_us / 1e6, stamp_s, gateway_us / 1e6)
            return
        host = None
        if agent is not None:
            host = self._hosts.get(agent)
            if host is None or stamp_s < host.latest_s - _RESTART_S:
                host = self._hosts[agent] = _Host()
            host.latest_s = max(host.latest_s, stamp_s)
            host.samples.add(stamp_s, time_s)
        self._cabled[number] = boot
        boot.cabled[host].add(cell_us / 1e6, stamp_s)

    def knows(self, cell_id: str) -> bool:
        return cell_id in self._boots

    def times_s(
        self, cell_id: str, epochs: NDArray[np.uint32], times_us: NDArray[np.uint64]
    ) -> Seconds:
        """The run's time at some updates of one cell."""
        own_s, boots = times_us / 1e6, list(self._boots[cell_id].values())
        if len(boots) == 1:
            return boots[0].fit.other(own_s)
        known = np.array([boot.epoch for boot in boots], np.uint32)
        apart = (epochs[:, None] - known).view(np.int32).astype(np.int64)
        nearest = np.abs(apart).argmin(axis=1)
        for number in np.unique(nearest).tolist():
            rows = nearest == number
            own_s[rows] = boots[number].fit.other(own_s[rows])
        return own_s
