"""The fleet's health in words and small plots, alike in `fleet health` and in the monitor."""

from bisect import bisect_right
from collections.abc import Sequence

from bench.check.links.tally import percent
from bench.fleet.edges import EdgeHealth
from bench.fleet.health import Health, TileHealth
from bench.text import counted

_BARS = "▁▂▃▄▅▆▇█"
# The lowest bar is for no failure at all, and each of these shares starts the next.
_SHARES = (1e-12, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1)


def title(health: Health, cell_id: str) -> str:
    """A tile's name, or else the end of its ID, as the map and the monitor show it."""
    return health.name_of(cell_id) or cell_id[-4:]


def summary(health: Health) -> str:
    edges = [edge.worsening for edge in health.edges if edge.needs_care]
    tiles = [bool(tile.worsening_in) for tile in health.tiles if tile.needs_care]
    everything = f"{counted(len(health.edges), 'edge')} and {counted(len(health.tiles), 'tile')}"
    if not (edges or tiles):
        return f"None of {everything} needs care."
    counts = [counted(len(each), noun) for each, noun in ((edges, "edge"), (tiles, "tile")) if each]
    worsening = f"{sum(edges + tiles):,}" if any(edges + tiles) else "none"
    return f"In need of care: {' and '.join(counts)}, of {everything}. Getting worse: {worsening}."


def edge_plot(edge: EdgeHealth) -> str:
    return "".join(_BARS[bisect_right(_SHARES, share)] for share in edge.trend)


def tile_plot(tile: TileHealth) -> str:
    top = max(tile.trend, default=0.0) or 1.0
    return "".join(_BARS[round((len(_BARS) - 1) * value / top)] for value in tile.trend)


def edge_share(edge: EdgeHealth) -> str:
    return percent(edge.share) if edge.share else "0%"


def edge_state(edge: EdgeHealth) -> str:
    states = ["failing"] * edge.failing + ["worsening"] * edge.worsening
    return ", ".join(states) or ("suspect" if edge.suspect else "stray" if edge.share else "ok")


def edge_blame(health: Health, edge: EdgeHealth) -> str:
    if edge.rival:
        return f"this end, or {title(health, edge.rival.cell)} {edge.rival.port.name}"
    if edge.needs_care and edge.partners:
        return f"this end ({counted(edge.partners, 'partner')})"
    return ""


def tile_state(tile: TileHealth) -> str:
    states = [f"worsening in {' and '.join(tile.worsening_in)}"] if tile.worsening_in else []
    states += [f"missing in {counted(tile.missed_runs, 'run')}"] if tile.missed_runs else []
    for count, noun in ((tile.findings - tile.missed_runs, "finding"), (tile.restarts, "restart")):
        states += [counted(count, noun)] if count > 0 else []
    return ", ".join(states) or "ok"


def swap(health: Health, edge: EdgeHealth) -> str | None:
    """What would tell which end of a link is at fault, if that is in doubt."""
    if edge.rival is None:
        return None
    near, far = title(health, edge.cell), title(health, edge.rival.cell)
    other = title(health, health.spare) if health.spare else "another tile"
    return (
        f"Edge {edge.port.name} of {near} and edge {edge.rival.port.name} of {far} have mostly "
        f"failed together. Swap {far} with {other}, so that both edges touch other tiles, and "
        "check again: the one that fails again is at fault."
    )


def swaps(health: Health, edges: Sequence[EdgeHealth]) -> list[str]:
    """One for each doubtful link among these edges."""
    by_link = {
        frozenset({(edge.cell, edge.port), edge.rival}): swap(health, edge) for edge in edges[::-1]
    }
    return [words for words in by_link.values() if words][::-1]
