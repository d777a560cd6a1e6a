"""Takes from a live swarm what the history keeps of a run."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bench.check import CellView, Checker, Finding, FindingKind, News
from bench.errors import BenchError
from bench.fleet import runs
from bench.fleet.census import remember_views
from bench.fleet.inventory import Inventory
from bench.fleet.runs import Found, Run, Tiles
from bench.layout import PORTS, Port
from bench.layout.wiring import End, touching
from bench.protocol import ResetCause
from bench.protocol.messages import format_id

if TYPE_CHECKING:
    from bench.swarm import Swarm

# USB delivers in frames of 1 ms, so a clock is measured to about 200 ppm in the shortest span.
_WINDOW_S, _SHORTEST_SPAN_S = 1.0, 5.0
_MOST = 2**32 - 1


def is_emulated(view: CellView) -> bool:
    """Also behind a port. Whatever is on a pseudo-terminal counts as emulated."""
    on_terminal = os.path.realpath(view.cable).startswith(("/dev/pts/", "/dev/ttys"))
    firmware = view.firmware
    return on_terminal or bool(firmware and "emulat" in firmware.version + firmware.build_id)


class _Clock:
    """A message's delay is never negative, so the least offset in a window follows the clocks."""

    def __init__(self, boot: int, cell_s: float, offset_s: float) -> None:
        self.boot = boot
        self._opened_s, self._lowest = cell_s, (offset_s, cell_s)
        self._first: tuple[float, float] | None = None
        self._last = self._lowest

    def read(self, cell_s: float, offset_s: float) -> None:
        if cell_s - self._opened_s >= _WINDOW_S:
            self._first, self._last = self._first or self._lowest, self._lowest
            self._opened_s, self._lowest = cell_s, (offset_s, cell_s)
        else:
            self._lowest = min(self._lowest, (offset_s, cell_s))

    @property
    def error_ppm(self) -> float:
        grown_s, span_s = np.subtract(self._last, self._first or self._last)
        is_enough = min(span_s, span_s + grown_s) >= _SHORTEST_SPAN_S
        return -1e6 * grown_s / (span_s + grown_s) if is_enough else np.nan


class Meter:
    """Make it before the swarm starts. `wanted` says whether the run leaves a record; by default
    it does if any of its cells is real."""

    def __init__(self, swarm: Swarm, kind: str, wanted: bool | None = None) -> None:
        self._swarm, self._kind, self._wanted = swarm, kind, wanted
        self._began = runs.now()
        self._clocks: dict[CellView, _Clock] = {}
        self._restarts: Counter[CellView] = Counter()
        self._spoiling: set[str] = set()
        """The cells that a test control has had spoil their frames."""
        self._timed: Counter[tuple[int, int]] = Counter()
        self._timed_us: Counter[tuple[int, int]] = Counter()
        """Both by slot and program ID."""
        if wanted or (wanted is None and not swarm.virtual):
            swarm.listen(self._hear)

    def keep(self, verdict: str) -> str | None:
        """Write the record, if one is wanted. Returns the words for a failure to do so."""
        run = self.run(verdict)
        return keep(run, self._swarm.views) if run else None

    def keep_tile(self, cell_id: str, verdict: str, failures: Mapping[str, str]) -> str | None:
        """The same for a bring-up. It upsets the links on purpose, so only its steps count."""
        if (run := self.run(verdict, ())) is None:
            return None
        tiles = run.tiles[run.tiles["id"] == int(cell_id, 16)]
        tiles["findings"], tiles["edges"] = len(failures), 0
        findings = tuple(Found(step, cell_id, None, words) for step, words in failures.items())
        return keep(replace(run, tiles=tiles, findings=findings), self._swarm.views)

    def run(self, verdict: str, findings: Sequence[Finding] | None = None) -> Run | None:
        """`findings` are those to hold against the tiles, if not all are."""
        swarm = self._swarm
        views = {view.id: view for view in swarm.views}
        emulated = {i for i, view in views.items() if swarm.virtual or is_emulated(view)}
        if not views or not (len(emulated) < len(views) if self._wanted is None else self._wanted):
            return None
        if not self._wanted:
            views = {i: view for i, view in views.items() if i not in emulated}
        # A fault injected into a real tile says nothing of its health. Into an emulated one, it is
        # the only kind of wear that there is.
        struck = {*(fault.cell for fault in swarm.injected), *self._spoiling} - emulated
        findings = swarm.findings if findings is None else findings
        tiles = self._tiles(views, [] if struck else findings)
        if not struck:
            _fill_edges(tiles, views, swarm.checker, findings)
        return Run(
            self._began,
            self._kind,
            verdict,
            round(swarm.now, 3),
            emulated >= views.keys(),
            tuple(sorted({view.firmware.build_id for view in views.values() if view.firmware})),
            tuple(sorted({view.program.name for view in views.values() if view.program})),
            tuple(map(found, findings[: runs.MAX_FINDINGS])),
            tiles,
        )

    def _hear(self, news: News) -> None:
        for view, boot, _, cell_us, _, stamp_s, _ in news.clocks:
            if any(view.status.controls.corrupt + view.status.controls.drop):
                self._spoiling.add(view.id)
            clock, cell_s = self._clocks.get(view), cell_us / 1e6
            if clock and clock.boot == boot:
                clock.read(cell_s, stamp_s - cell_s)
                continue
            cause = view.status.reset_cause
            by_hand = cause is ResetCause.POWER_ON and self._kind in ("monitor", "bringup")
            self._restarts[view] += bool(clock) and not by_hand and cause != ResetCause.REQUESTED
            self._clocks[view] = _Clock(boot, cell_s, stamp_s - cell_s)
        for batch in news.batches:
            keys = batch.slots.astype(np.int64) << 32 | batch.reports["program_id"]
            unique, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
            sums = np.bincount(which, batch.reports["compute_us"])
            for key, count, total_us in zip(unique.tolist(), counts, sums, strict=True):
                self._timed[divmod(key, 2**32)] += int(count)
                self._timed_us[divmod(key, 2**32)] += int(total_us)

    def _tiles(self, views: dict[str, CellView], findings: Sequence[Finding]) -> Tiles:
        own = Counter(f.cell for f in findings if f.cell and f.kind is not FindingKind.LINK)
        heard = {view.id for view in self._swarm.views}
        ids = [*views, *sorted(own.keys() - heard)]
        tiles = runs.blank_tiles(ids)
        tiles["findings"], tiles["missing"] = [own[i] for i in ids], [i not in views for i in ids]
        programs = Counter(slot for slot, _ in self._timed)
        for tile, view in zip(tiles, views.values(), strict=False):
            tile["build"] = view.firmware.build_id.encode() if view.firmware else b""
            tile["updates"], tile["restarts"] = view.totals.updates, self._restarts[view]
            if clock := self._clocks.get(view):
                tile["clock_ppm"] = clock.error_ppm
            key = view.slot, view.status.program_id
            if programs[view.slot] == 1 and self._timed[key]:
                tile["program_id"] = view.status.program_id
                tile["update_us"] = self._timed_us[key] / self._timed[key]
        return tiles


def keep(run: Run, views: Iterable[CellView] = ()) -> str | None:
    """A record that cannot be written changes no verdict, so this returns the words for that."""
    try:
        inventory, ids = Inventory(), set(runs.ids_of(run.tiles))
        with inventory.at_once():
            inventory.add_run(run)
            remember_views(inventory, [view for view in views if view.id in ids])
    except BenchError as error:
        return f"this run is not in the history: {error}"
    return None


def found(finding: Finding) -> Found:
    port = None if finding.port is None else finding.port.name
    return Found(finding.kind, finding.cell, port, finding.message)


def _fill_edges(
    tiles: Tiles, views: dict[str, CellView], checker: Checker, findings: Sequence[Finding]
) -> None:
    links = {(link.cell, link.port): link for link in checker.links}
    blamed = {(f.cell, f.port) for f in findings if f.kind is FindingKind.LINK}
    # A link that has been dead all along shows its other end only on the map.
    poses = {view.id: view.pose for view in views.values() if view.present}
    partners = touching(poses) if blamed else {}
    for near, link in links.items():
        if link.neighbour and link.neighbour_port is not None:
            partners[near] = link.neighbour, link.neighbour_port

    def edge_of(end: End) -> Port:
        view = views.get(end[0])
        return PORTS[(end[1] + view.status.controls.turn) % len(PORTS)] if view else end[1]

    for tile in tiles:
        for near in ((format_id(tile["id"]), port) for port in PORTS):
            far = partners.get(near)
            is_mutual = far is not None and partners.get(far, near) == near
            ends = [links.get(near), links.get(far) if far and is_mutual else None]
            edge = tile["edges"][edge_of(near)]
            edge["finding"] = near in blamed or (is_mutual and far in blamed)
            if far and (any(ends) or edge["finding"]):
                edge["partner"], edge["partner_port"] = int(far[0], 16), edge_of(far)
                edge["frames"] = [min(link.frames, _MOST) if link else 0 for link in ends]
                edge["failed"] = [min(link.failed, _MOST) if link else 0 for link in ends]
                edge["incidents"] = sum(link.incidents for link in ends if link)
