"""What the history keeps of one run.

The figures of all its tiles are one array, and one value in the database. A row for each edge would
be 800,000 rows after 2,000 runs of 100 tiles, and reading those takes seconds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.layout import PORTS
from bench.protocol.messages import format_id

# Both are a stored format: a change needs a step in `database.py`.
EDGE = np.dtype(
    [
        ("partner", "<u8"),  # The chip ID across the edge, or 0.
        ("partner_port", "u1"),
        ("frames", "<u4", 2),  # Towards this tile, and away from it.
        ("failed", "<u4", 2),
        ("incidents", "<u4"),  # The failures of one moment count once.
        ("finding", "?"),  # Whether the link had one, at either end.
    ]
)
TILE = np.dtype(
    [
        ("id", "<u8"),
        ("build", "S16"),
        ("program_id", "<u4"),  # 0 if it ran none, or several.
        ("updates", "<u8"),
        ("clock_ppm", "<f4"),  # How fast it ran against the host's clock. NaN if not measured.
        ("update_us", "<f4"),  # Likewise.
        ("restarts", "<u4"),
        ("findings", "<u4"),  # Other than those of its links.
        ("missing", "?"),
        ("edges", EDGE, len(PORTS)),  # By physical edge, whatever the test controls said.
    ]
)
MAX_FINDINGS = 100
"""Of one run, so many are kept in words."""

Tiles = NDArray[np.void]


class Found(NamedTuple):
    kind: str
    cell: str | None
    port: str | None
    message: str


@dataclass(frozen=True, eq=False)
class Run:
    """`kind` is check, bringup, pytest or monitor."""

    time: str
    kind: str
    verdict: str
    seconds: float
    emulated: bool
    builds: tuple[str, ...]
    programs: tuple[str, ...]
    findings: tuple[Found, ...]
    tiles: Tiles

    def to_dict(self, cell_id: str | None = None) -> dict[str, Any]:
        """With the figures and the findings of one tile, or else with all findings."""
        found = [each._asdict() for each in self.findings if cell_id in (None, each.cell)]
        facts = {**vars(self), "findings": found, "tiles": len(self.tiles)}
        if cell_id is not None:
            facts["tile"] = _figures(self.tiles[self.tiles["id"] == int(cell_id, 16)][0])
        return facts


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def blank_tiles(cell_ids: Sequence[str]) -> Tiles:
    tiles = np.zeros(len(cell_ids), TILE)
    tiles["id"] = [int(cell_id, 16) for cell_id in cell_ids]
    tiles["clock_ppm"] = tiles["update_us"] = np.nan
    return tiles


def ids_of(tiles: Tiles) -> list[str]:
    return [format_id(chip_id) for chip_id in tiles["id"].tolist()]


def have_failed(tiles: Tiles) -> NDArray[np.bool_]:
    """Whether each had a finding, of its own or on one of its links."""
    failed: NDArray[np.bool_] = (tiles["findings"] > 0) | tiles["edges"]["finding"].any(axis=1)
    return failed


def joined(parts: Sequence[Run], verdict: str) -> Run:
    """One run from several on the same table, such as the tests of a pytest session."""
    everything = np.concatenate([part.tiles for part in parts])
    tiles = blank_tiles(sorted(set(ids_of(everything))))
    for tile in tiles:
        own = everything[everything["id"] == tile["id"]]
        programs = set(own["program_id"].tolist()) - {0}
        tile["build"], tile["missing"] = max(own["build"].tolist()), own["missing"].any()
        if len(programs) == 1:
            tile["program_id"], tile["update_us"] = programs.pop(), _median(own["update_us"])
        tile["clock_ppm"] = _median(own["clock_ppm"])
        for name in ("updates", "restarts", "findings"):
            tile[name] = own[name].sum()
        for edge, each in zip(tile["edges"], own["edges"].T, strict=True):
            if len(linked := each[each["partner"] != 0]):
                edge["partner"], edge["partner_port"] = linked[["partner", "partner_port"]][-1]
            for name in ("frames", "failed", "incidents", "finding"):
                edge[name] = each[name][each["partner"] == edge["partner"]].sum(axis=0)
    return Run(
        min(part.time for part in parts),
        parts[0].kind,
        verdict,
        sum(part.seconds for part in parts),
        all(part.emulated for part in parts),
        tuple(sorted({build for part in parts for build in part.builds})),
        tuple(sorted({program for part in parts for program in part.programs})),
        tuple(found for part in parts for found in part.findings)[:MAX_FINDINGS],
        tiles,
    )


def number(value: float) -> float | None:
    """JSON has no NaN."""
    return round(float(value), 1) if math.isfinite(value) else None


def _median(values: NDArray[np.float32]) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else math.nan


def _figures(tile: np.void) -> dict[str, Any]:
    return {
        "build_id": tile["build"].decode(errors="replace") or None,
        "program_id": f"{tile['program_id']:08X}" if tile["program_id"] else None,
        **{name: tile[name].item() for name in ("updates", "restarts", "findings", "missing")},
        **{name: number(tile[name]) for name in ("clock_ppm", "update_us")},
        "edges": {
            port.name: {
                "partner": format_id(edge["partner"]) if edge["partner"] else None,
                "partner_port": PORTS[edge["partner_port"] % 4].name if edge["partner"] else None,
                **{name: edge[name].tolist() for name in ("frames", "failed", "finding")},
            }
            for port, edge in zip(PORTS, tile["edges"], strict=True)
            if edge["partner"] or edge["finding"]
        },
    }
