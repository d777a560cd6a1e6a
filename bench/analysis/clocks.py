"""Puts every cell's own time on the run's clock.

A cell's clock starts again at each boot, and is fitted to the stamps of the computer that it is
plugged into. In a lab that computer has a clock of its own, which is fitted to the run's from the
messages of all its cells together.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bench.analysis.offsets import Fit, Samples, Seconds, fit
from bench.check.news import ClockReading

# Stamps that fall back further than this come from an agent that has started again.
_RESTART_S = 1.0


@dataclass(eq=False)
class _Host:
    samples: Samples = field(default_factory=Samples)
    latest_s: float = 0.0

    @cached_property
    def fit(self) -> Fit:
        return fit(*self.samples.pairs())


@dataclass
class _Boot:
    epoch: int = 0
    """One of its epochs. They count up from a random number, so the nearest tells a row's boot."""
    samples: defaultdict[_Host | None, Samples] = field(
        default_factory=lambda: defaultdict(Samples)
    )

    @cached_property
    def fit(self) -> Fit:
        parts = []
        for host, samples in self.samples.items():
            sent_s, stamps_s = samples.pairs()
            parts.append((sent_s, host.fit.other(stamps_s) if host else stamps_s))
        sent_s, heard_s = np.concatenate(parts, axis=1)
        sent_s, order = np.unique(sent_s, return_index=True)
        return fit(sent_s, heard_s[order])


class Clocks:
    """Give it all samples first, and ask for times afterwards."""

    def __init__(self) -> None:
        self._hosts: dict[str, _Host] = {}
        self._boots: dict[str, dict[int, _Boot]] = defaultdict(lambda: defaultdict(_Boot))

    def sample(self, reading: ClockReading, agent: str | None) -> None:
        """Without an `agent`, the stamp is on the run's clock already.

        A relayed cell's times are worked out afterwards, and say nothing of the agent's clock.
        """
        view, number, epoch, cell_us, time_s, stamp_s = reading
        host = None if agent is None else self._hosts.get(agent)
        if agent is not None and not (view.gateway is not None and host):
            if host is None or stamp_s < host.latest_s - _RESTART_S:
                host = self._hosts[agent] = _Host()
            host.latest_s = max(host.latest_s, stamp_s)
            host.samples.add(stamp_s, time_s)
        boot = self._boots[view.id][number]
        boot.epoch = epoch
        boot.samples[host].add(cell_us / 1e6, stamp_s)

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
