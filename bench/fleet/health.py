"""The fleet's health, from its history: tiles and edges, worst first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bench.fleet import edges, trends
from bench.fleet.edges import PLOT_POINTS, RECENT_RUNS, EdgeHealth
from bench.fleet.inventory import Entry, Inventory
from bench.fleet.runs import Run, Tiles, ids_of, number
from bench.fleet.trends import Series

# Ten times what a crystal may be off, and more than a short run's error of measurement.
_CLOCK_MARGIN_PPM = 500.0
_UPDATE_MARGIN = 0.2


@dataclass(frozen=True)
class TileHealth:
    """The counts are those of its recent runs."""

    cell: str
    runs: int
    findings: int
    restarts: int
    missed_runs: int
    """Those that expected it, and did not hear it."""
    clock_ppm: float | None
    update_us: float | None
    worsening_in: tuple[str, ...]
    """Of faults, clock and update time."""
    trend: tuple[float, ...]
    """Of the first of those that worsens, or else of its faults."""

    @property
    def needs_care(self) -> bool:
        return bool(self.worsening_in or self.findings or self.restarts)


@dataclass(frozen=True)
class Health:
    """Without the retired tiles."""

    runs: int
    emulated_runs: int
    edges: tuple[EdgeHealth, ...]
    tiles: tuple[TileHealth, ...]
    entries: Mapping[str, Entry]
    spare: str | None
    """A tile of the latest runs that has nothing against it, to swap a doubtful one for."""

    def name_of(self, cell_id: str) -> str | None:
        return self.entries[cell_id].name if cell_id in self.entries else None


def assess(inventory: Inventory) -> Health:
    runs, entries = inventory.runs(), {entry.id: entry for entry in inventory.entries()}
    retired = {entry.id for entry in entries.values() if entry.retired}
    histories = _by_tile(runs)
    # A retired tile still takes the blame for the runs in which its partners failed with it.
    ranked = tuple(edge for edge in edges.rank(histories) if edge.cell not in retired)
    tested = sum(_faults(each).sum() >= trends.FEWEST_RUNS for each in histories.values())
    tiles = sorted(
        (_tile(i, each, tested) for i, each in histories.items() if i not in retired),
        key=lambda t: (bool(t.worsening_in), t.findings + t.restarts, abs(t.clock_ppm or 0)),
        reverse=True,
    )
    unfit = retired | {edge.cell for edge in ranked if edge.needs_care}
    unfit |= {tile.cell for tile in tiles if tile.needs_care}
    # From the bottom of the map, since the tile with the cable lies at its top.
    latest = (i for run in runs[: -RECENT_RUNS - 1 : -1] for i in ids_of(run.tiles[::-1]))
    spare = next((cell_id for cell_id in latest if cell_id not in unfit), None)
    emulated = sum(run.emulated for run in runs)
    return Health(len(runs), emulated, ranked, tuple(tiles), entries, spare)


def _by_tile(runs: Sequence[Run]) -> dict[str, Tiles]:
    if not runs:
        return {}
    dtype = runs[0].tiles.dtype
    # As plain bytes, which numpy moves many times as fast as records.
    rows = np.frombuffer(b"".join(run.tiles.data for run in runs), f"V{dtype.itemsize}")
    rows = rows[np.argsort(rows.view(dtype)["id"], kind="stable")].view(dtype)
    groups = np.split(rows, np.flatnonzero(np.diff(rows["id"])) + 1)
    return {cell_id: group for group in groups for cell_id in ids_of(group[:1])}


def _faults(tiles: Tiles) -> Series:
    """1 for each run in which it had a finding of its own, or restarted."""
    faults: Series = ((tiles["findings"] > 0) | (tiles["restarts"] > 0)).astype(float)
    return faults


def _tile(cell_id: str, tiles: Tiles, tested: int) -> TileHealth:
    recent, faults = tiles[-RECENT_RUNS:], _faults(tiles)
    clocks = tiles["clock_ppm"][np.isfinite(tiles["clock_ppm"])].astype(float)
    # Update times compare only between runs of one program on one build.
    timed = np.flatnonzero(np.isfinite(tiles["update_us"]))
    setups = tiles["program_id"][timed], tiles["build"][timed]
    alike = (setups[0] == setups[0][-1:]) & (setups[1] == setups[1][-1:])
    times = tiles["update_us"][timed[alike]].astype(float)
    slack_us = _UPDATE_MARGIN * float(np.median(times)) if len(times) else 0.0
    worsening = {
        name: series
        for name, series, has_worsened in (
            ("faults", faults, trends.has_grown(faults, np.ones(len(faults)), tested)),
            ("clock", abs(clocks), trends.has_risen(abs(clocks), _CLOCK_MARGIN_PPM)),
            ("update time", times, trends.has_risen(times, slack_us)),
        )
        if has_worsened
    }
    plotted = next(iter(worsening.values()), faults)
    parts = np.array_split(plotted, min(PLOT_POINTS, len(plotted)))
    return TileHealth(
        cell_id,
        len(tiles),
        int(recent["findings"].sum()),
        int(recent["restarts"].sum()),
        int(recent["missing"].sum()),
        _lately(clocks),
        _lately(times),
        tuple(worsening),
        tuple(float(part.sum()) / len(part) for part in parts),
    )


def _lately(values: Series) -> float | None:
    return number(float(np.median(values[-RECENT_RUNS:]))) if len(values) else None
