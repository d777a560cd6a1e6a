"""Which edges are bad, which are getting worse, and at which end of a link the fault lies.

In one run both ends of a link have the same figures. But tiles are rearranged, so a bad edge fails
with one partner after another, and each partner only with that edge. So the edge with the most
evidence against it is blamed first, and its partners are judged without the runs in which they
touched it. Where two edges have only ever failed together, neither is cleared.
"""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.check import Settings
from bench.fleet import trends
from bench.fleet.runs import Tiles
from bench.fleet.trends import Evidence, Series
from bench.layout import PORTS, Port
from bench.protocol.messages import format_id

RECENT_RUNS = 10
PLOT_POINTS = 20

# Evidence: more than three stray frames in a row give, and more than one stray frame gives.
_SUSPECT, _LEAD = 8.0, 4.0
_SURE = 3.0  # Odds of 20 to 1.
_MENDED_RUNS = 2 * RECENT_RUNS
# A link that broke, and so has no failed frames to show, weighs like this.
_BROKEN_FRAMES, _BROKEN_INCIDENTS = 100, 5


class Edge(NamedTuple):
    cell: str
    port: Port


@dataclass(frozen=True)
class EdgeHealth:
    cell: str
    port: Port
    share: float
    """Of the frames in its recent runs, those that failed, in the worse direction."""
    worsening: bool
    failing: bool
    """Whether its link had a finding in its latest run."""
    suspect: bool
    """Whether it has lately failed more often than chance explains."""
    runs: int
    partners: int
    """With how many edges it has failed."""
    rival: Edge | None
    """The other end, if the fault may as well lie there."""
    trend: tuple[float, ...]

    @property
    def needs_care(self) -> bool:
        return self.failing or self.worsening or self.suspect


class _Series:
    """One edge, in the runs in which it had a link."""

    def __init__(self, records: NDArray[np.void]) -> None:
        frames, failed = (records[name].astype(float) for name in ("frames", "failed"))
        exposures = frames[:, 0] + frames[:, 1]
        used = (exposures > 0) | records["finding"]
        self.findings = records["finding"][used]
        self.partners = records["partner"][used]
        self.partner_ports = records["partner_port"][used]
        self.frames, self.failed, self.exposures = frames[used], failed[used], exposures[used]
        self.incidents = records["incidents"][used].astype(float)
        self.broken = self.findings & (self.failed[:, 0] + self.failed[:, 1] == 0)
        self.frames[self.broken] = self.failed[self.broken] = _BROKEN_FRAMES
        self.exposures[self.broken], self.incidents[self.broken] = _BROKEN_FRAMES, _BROKEN_INCIDENTS
        self.own = np.ones(len(self.findings), bool)
        """The runs that no partner has been blamed for."""
        self.surprises: Series = np.zeros(len(self.own))
        self.expected: Series = np.zeros(len(self.own))

    def weigh(self, usual_rate: float) -> None:
        counts = np.where(self.findings, np.maximum(self.incidents, 1e9), self.incidents)
        self.expected = usual_rate * self.exposures
        self.surprises = trends.surprise(counts, self.expected)
        # An edge that was mended long ago must not take the blame for a new partner's fault.
        failures = np.flatnonzero(self.incidents)
        if len(mended := np.flatnonzero(np.diff(failures) > _MENDED_RUNS)):
            self.surprises[: failures[mended[-1] + 1]] = -1

    def evidence(self, among: NDArray[np.bool_] | bool = True) -> Evidence:
        return trends.evidence(self.surprises[self.own & among])

    def odds(self) -> float:
        return trends.odds_of_wear(self.incidents[self.own], self.expected[self.own])

    def facing(self, edge: Edge) -> NDArray[np.bool_]:
        same: NDArray[np.bool_] = self.partners == int(edge.cell, 16)
        same &= self.partner_ports == edge.port
        return same

    def failed_with(self) -> dict[Edge, float]:
        """The partners that it has failed with, and the evidence from each."""
        found: dict[tuple[int, int], float] = {}
        rows = self.own & (self.incidents > 0) & (self.partners != 0)
        keys = zip(self.partners[rows].tolist(), self.partner_ports[rows].tolist(), strict=True)
        for key, surprise in zip(keys, self.surprises[rows].tolist(), strict=True):
            found[key] = found.get(key, 0.0) + surprise
        return {Edge(format_id(i), PORTS[port % 4]): each for (i, port), each in found.items()}


def rank(histories: Mapping[str, Tiles]) -> list[EdgeHealth]:
    """From each tile's records, oldest first: every edge that has had a link, worst first."""
    everything = (
        (Edge(cell_id, port), _Series(tiles["edges"][:, port]))
        for cell_id, tiles in histories.items()
        for port in PORTS
    )
    series = {edge: each for edge, each in everything if len(each.own)}
    if not series:
        return []
    rates = [(each.incidents.sum() + 0.5) / each.exposures.sum() for each in series.values()]
    usual_rate = min(float(np.median(rates)), Settings.max_link_errors)
    for each in series.values():
        each.weigh(usual_rate)
    rivals = _blame(series)
    tested = sum(each.incidents[each.own].sum() >= trends.FEWEST_RUNS for each in series.values())
    healths = [_health(edge, each, rivals.get(edge), tested) for edge, each in series.items()]

    shares = {Edge(each.cell, each.port): each.share for each in healths}

    def badness(health: EdgeHealth) -> tuple[float, ...]:
        """Two ends that are in doubt stand together, the likelier first."""
        share = max(health.share, shares.get(health.rival, 0.0) if health.rival else 0.0)
        odds = series[Edge(health.cell, health.port)].odds()
        return health.failing, health.needs_care, share * health.needs_care, share > 0, odds

    return sorted(healths, key=badness, reverse=True)


def _blame(series: Mapping[Edge, _Series]) -> dict[Edge, Edge]:
    """Clear the partners of the edges that are at fault. Returns the pairs that stay in doubt."""
    rivals = {}
    queue = [(-each.evidence().peak, edge) for edge, each in series.items()]
    heapq.heapify(queue)
    while queue and -queue[0][0] >= _SUSPECT:
        _, edge = heapq.heappop(queue)
        own = series[edge]
        peak = own.evidence().peak
        if peak < _SUSPECT or (queue and peak < -queue[0][0]):  # Others have taken its runs.
            heapq.heappush(queue, (-peak, edge))
            continue
        partners = own.failed_with()
        main = max(partners, key=lambda partner: partners[partner], default=None)
        if main and not _is_at_fault(own, series.get(main), own.facing(main)):
            rivals[edge] = main
            del partners[main]
        for partner in partners.keys() & series.keys():
            series[partner].own &= ~series[partner].facing(edge)
    return {edge: rival for edge, rival in rivals.items() if _still_meet(series[edge], rival)}


def _is_at_fault(own: _Series, partner: _Series | None, together: NDArray[np.bool_]) -> bool:
    """Whether an edge is to blame, and not the partner with which it has failed most."""
    if own.evidence(~together).peak >= _SUSPECT:
        return True
    if (
        partner
        and own.odds() - partner.odds() >= _SURE
        and own.incidents[own.own & ~together].any()
    ):
        return True
    theirs = max(own.evidence(together).peak, partner.evidence().peak if partner else 0.0)
    return own.evidence().peak - theirs >= _LEAD


def _still_meet(own: _Series, rival: Edge) -> bool:
    return bool((own.own & own.facing(rival)).any())


def _health(edge: Edge, series: _Series, rival: Edge | None, tested: int) -> EdgeHealth:
    own = series.own
    frames, failed, incidents = series.frames[own], series.failed[own], series.incidents[own]
    if not own.any():
        return EdgeHealth(*edge, 0.0, False, False, False, len(own), 0, None, ())
    failing, is_recent = bool(series.findings[own][-1]), bool(incidents[-RECENT_RUNS:].any())
    starts = np.unique(np.linspace(0, len(frames), PLOT_POINTS, endpoint=False).astype(int))
    trend = _shares(np.add.reduceat(failed, starts), np.add.reduceat(frames, starts))
    share = _shares(failed[-RECENT_RUNS:].sum(axis=0), frames[-RECENT_RUNS:].sum(axis=0))
    suspect = is_recent and series.evidence().current >= _SUSPECT
    worsening = is_recent and trends.has_grown(incidents, series.exposures[own], tested)
    return EdgeHealth(
        *edge,
        share=1.0 if series.broken[own][-1] else float(share),
        worsening=worsening,
        failing=failing,
        suspect=suspect,
        runs=len(own),
        partners=len(np.unique((series.partners + series.partner_ports)[own][incidents > 0])),
        rival=rival if failing or suspect or worsening else None,
        trend=tuple(trend.tolist()),
    )


def _shares(failed: Series, frames: Series) -> Series:
    """In the worse of the two directions."""
    shares: Series = (failed / np.maximum(frames, 1)).max(axis=-1)
    return shares
