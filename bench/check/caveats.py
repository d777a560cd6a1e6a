"""What a verdict must say besides its findings, gathered from the parts of the checker."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from bench.check.coverage import Coverage, Exercise
from bench.check.excuses import Excuse
from bench.check.findings import Finding
from bench.check.frames import FrameWatch
from bench.check.liveness import Liveness
from bench.check.roster import Roster
from bench.check.topology import Topology
from bench.layout import PORTS


@dataclass(frozen=True)
class Caveats:
    _roster: Roster
    _frames: FrameWatch
    _liveness: Liveness
    _topology: Topology
    _exercise: Exercise

    def undecided(self, time_s: float) -> list[Excuse]:
        """Signs of trouble that a little more time would turn into findings, or dispel."""
        liveness = self._liveness
        signs = list(self._topology.undecided(liveness.is_missing))
        for view in self._roster.views.values():
            if view.present and not liveness.is_missing(view):
                signs += [*self._frames.links.undecided(view), *liveness.undecided(view, time_s)]
        return signs

    def excuses(self, time_s: float, findings: Iterable[Finding]) -> list[Excuse]:
        """All that is let go, if the run ends at this time."""
        excuses = [
            replace(sign, message=f"when the run ended, {sign.message}; a longer run would tell")
            for sign in self.undecided(time_s)
        ]
        for view in self._roster.views.values():
            excuses += [*self._frames.excuses(view), *self._liveness.excuses(view)]
        blamed = {(f.cell, f.port) for f in findings if f.port is not None}
        if not blamed:  # Or else a link with a finding may be what splits the map.
            excuses += self._topology.excuses()
        return [excuse for excuse in excuses if (excuse.cell, excuse.port) not in blamed]

    def coverage(self) -> Coverage:
        views, links = self._roster.views.values(), self._frames.links
        programs = self._exercise.programs.values()
        return Coverage(
            cells=frozenset(view.id for view in views),
            cells_checked=frozenset(view.id for view in views if view.checked),
            clocks_checked=frozenset(v.id for v in views if self._liveness.knows_clock_well(v)),
            relaying=frozenset(view.id for view in views if view.route or view.gateway),
            tethered=frozenset(view.id for view in views if not view.gateway),
            neighbours=frozenset(links.cells_heard),
            ports_heard=_named(links.edges_heard),
            ports_tapped=_named(self._frames.edges_tapped),
            operations=frozenset(op.code.name for p in programs for op in p.operations),
            led_bytes=frozenset(np.flatnonzero(self._exercise.brightest).tolist()),
        )


def _named(edges: set[tuple[str, int]]) -> frozenset[str]:
    return frozenset(f"{cell_id}:{PORTS[edge].name}" for cell_id, edge in edges)
