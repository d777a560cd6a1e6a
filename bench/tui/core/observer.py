"""Turns a checker, live or replayed, into snapshots."""

import math
import time

from bench.check import CellView, Checker, Finding, News
from bench.check.reports.compare import expected_of
from bench.layout import Port
from bench.protocol import Direction, TapFrame
from bench.tui.core.census import CensusTaker, Ownership
from bench.tui.core.history import History
from bench.tui.core.snapshot import Census, Circumstances, Detail, Focus, Snapshot, Trend
from bench.tui.core.traffic import End, Traffic, pair_up
from bench.tui.core.trend import TrendWatch

_CENSUS_S = 0.5
_CENSUS_S_A_CELL = 0.002
_CROSSINGS_SHOWN = 100


class Observer:
    def __init__(self, checker: Checker) -> None:
        self.checker = checker
        self.behind = 0
        """LEDs and details are shown as they were this many updates before the checker's time."""
        self._history = History()
        self._taker = CensusTaker(checker)
        self._trend = TrendWatch()
        self._cleared: dict[object, int] = {}
        self._census = Census()
        self._views: dict[str, CellView] = {}
        self._census_of: tuple[object, ...] = ()
        self._census_wall_s = self._census_s = -math.inf
        self._old_frames: dict[tuple[End, Direction], TapFrame] = {}

    def hear(self, news: News) -> None:
        for ids, reports in news.reports():
            self._history.add(ids, reports)

    def snapshot(
        self, focus: Focus, ownership: Ownership, circumstances: Circumstances, *, fresh: bool
    ) -> Snapshot:
        """Unless `fresh`, the census may be half a second old, or more in a large swarm."""
        checker, findings = self.checker, self._findings()
        basis = (checker.changes, len(findings), ownership)
        age_s = max(time.monotonic() - self._census_wall_s, checker.time_s - self._census_s)
        patience_s = len(self._views) * _CENSUS_S_A_CELL
        if fresh or basis != self._census_of or age_s >= max(_CENSUS_S, patience_s):
            self._census = self._taker.take(findings, ownership)
            self._census_of = basis
            self._census_wall_s, self._census_s = time.monotonic(), checker.time_s
            self._views = {view.id: view for view in checker.cells if view.present}
        labels, trend = self._readings()
        still = self._history.leds_before(self.behind)
        moving = self._history.brightest if circumstances.playing and not self.behind else still
        leds = {
            cell_id: (still if view.status.paused else moving)[cell_id]
            for cell_id, view in self._views.items()
            if view.update and cell_id in still
        }
        return Snapshot(
            checker.time_s,
            self._census,
            leds,
            labels,
            checker.totals,
            findings,
            trend,
            focus,
            self._detail(focus),
            self._traffic(focus),
            circumstances,
            ready=True,
        )

    def keep_up(self) -> None:
        """Note the trend and the evidence, when much time passes between snapshots."""
        self._findings()
        self._views = {view.id: view for view in self.checker.cells if view.present}
        self._readings()

    def clear_findings(self) -> None:
        """Hide the findings so far. One that happens again comes back."""
        self._cleared = {finding.key: finding.count for finding in self.checker.findings}

    def ends(self, focus: Focus) -> list[End]:
        """The port in focus, then the one that it faces, if there is one."""
        view = self._views.get(focus.cell or "")
        if view is None or focus.port is None:
            return []
        near, peer = End(view.id, focus.port), view.status.ports[focus.port]
        if peer.cell_id:
            return [near, End(peer.cell_id, peer.port)]
        # A dead link is the one worth looking at: find who hears this port, or else go by the map.
        chip_id = view.status.chip_id.to_bytes(8, "little")
        hearing = [
            End(other.id, Port(port))
            for other in self._views.values()
            if chip_id in other.status.packed_peers
            for port, heard in enumerate(other.status.ports)
            if (heard.cell_id, heard.port) == (near.cell, near.port)
        ]
        facing = hearing or [
            End(other.id, Port((focus.port + view.turn + 2 - other.turn) % 4))
            for other in self._views.values()
            if other.position == view.pose.beyond(focus.port)
        ]
        return [near, *facing[:1]]

    def forget_frames(self, ends: list[End]) -> None:
        """Leave out what an earlier tap on these ports saw."""
        self._old_frames = {
            (end, direction): frames[-1]
            for end in ends
            for direction in Direction
            if (view := self._views.get(end.cell))
            and (frames := self.checker.tapped(view, end.port, direction))
        }

    def _findings(self) -> tuple[Finding, ...]:
        findings = self.checker.findings
        for finding in findings:
            self._history.keep_evidence(finding)
        return tuple(f for f in findings if f.count > self._cleared.get(f.key, 0))

    def _readings(self) -> tuple[dict[str, str], Trend]:
        views = [view for view in self._views.values() if not self.checker.is_missing(view)]
        classifiers = {i for i, program in self.checker.programs.items() if program.labels}
        labels = {
            view.id: label
            for view in views
            if view.status.program_id in classifiers and (label := view.label) is not None
        }
        rate_hz = sum(member.rate_hz for member in self._census.members)
        return labels, self._trend.sample(self.checker.time_s, views, labels, rate_hz)

    def _detail(self, focus: Focus) -> Detail | None:
        view = self._views.get(focus.cell or "")
        if view is None and focus.finding:
            view = next((v for v in self.checker.cells if v.id == focus.cell), None)
        if view is None:
            return None
        tolerance = self.checker.settings.tolerance
        if focus.finding and (kept := self._history.evidence(focus.finding)) is not None:
            program = self.checker.programs.get(int(kept["program_id"][-1]))
            return Detail(view.id, view.status, program, kept, focus.finding, tolerance)
        reports = self._history.recent(view.id) if view.update else None
        if reports is not None and reports["program_id"][-1] != view.status.program_id:
            reports = None
        if reports is not None and self.behind:
            reports = reports[: max(1, len(reports) - self.behind)]
        return Detail(view.id, view.status, view.program, reports, tolerance=tolerance)

    def _traffic(self, focus: Focus) -> Traffic | None:
        if not (ends := self.ends(focus)):
            return None
        near, far = ends[0], ends[1] if len(ends) > 1 else None
        sender, receiver = (near, far) if focus.outgoing else (far, near)
        sent = self._frames(sender, Direction.SENT) or []
        crossings = pair_up(sent, self._frames(receiver, Direction.RECEIVED))
        references = self._references(sender.cell) if sender else {}
        return Traffic(sender, receiver, tuple(crossings[-_CROSSINGS_SHOWN:]), references)

    def _frames(self, end: End | None, direction: Direction) -> list[TapFrame] | None:
        view = self._views.get(end.cell) if end else None
        if end is None or view is None or end.port not in view.status.controls.tap:
            return None
        frames, old = list(self.checker.tapped(view, end.port, direction) or ()), self._old_frames
        start = next((i + 1 for i, f in enumerate(frames) if f is old.get((end, direction))), 0)
        return frames[start:]

    def _references(self, cell_id: str) -> dict[int, bytes]:
        view = self._views.get(cell_id)
        reports = self._history.recent(cell_id, count=_CROSSINGS_SHOWN + 10)
        if view is None or view.program is None or reports is None:
            return {}
        reports = reports[reports["epoch"] == view.epoch]
        if not len(reports) or reports["state"].shape[1] != view.program.state_size:
            return {}
        states = expected_of(view.program, reports, view.chip_id).state
        return {int(u): state.tobytes() for u, state in zip(reports["update"], states, strict=True)}
