"""What the reference makes of the update that a `Detail` shows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.check.reports.compare import differing, differing_leds, expected_of
from bench.protocol import Report
from bench.protocol.messages import Floats, ReportFlag, Reports
from bench.reference import trace
from bench.tui.core.snapshot import Detail


@dataclass(frozen=True)
class Recomputed:
    """`state` is None while the program is unknown, or is not of the report's size."""

    report: Report
    history: Reports
    state: Floats | None = None
    leds: NDArray[np.uint8] | None = None
    outputs: Mapping[str, Floats] = field(default_factory=dict)
    wrong_channels: frozenset[int] = frozenset()
    wrong_leds: int = 0
    """Both are judged as the checker does, with the run's tolerance."""

    @property
    def from_journal(self) -> bool:
        """Whether the cell sent only a digest of this update, and `report` was made here."""
        return bool(self.report.flags & ReportFlag.RECOMPUTED)


@lru_cache(maxsize=1)
def recompute(detail: Detail) -> Recomputed | None:
    if detail.reports is None:
        return None
    report, program = Report.parse(detail.reports[-1:].tobytes()), detail.program
    if program is None or program.state_size != len(report.state):
        return Recomputed(report, detail.reports)
    outcome = expected_of(program, detail.reports[-1:], detail.status.chip_id)
    state, leds = outcome.state[0], outcome.leds[0].reshape(5, 5, 3)
    outputs = {name: values[0] for name, values in outcome.outputs.items()}
    channels = np.flatnonzero(differing(state, report.state, detail.tolerance))
    wrong_leds = int(differing_leds(leds, report.leds, detail.tolerance).any(axis=2).sum())
    return Recomputed(
        report, detail.reports, state, leds, outputs, frozenset(channels.tolist()), wrong_leds
    )


@lru_cache(maxsize=1)
def intermediates(detail: Detail) -> list[Floats]:
    """What each operation wrote. A cell reports only the last, so these are the reference's."""
    done = recompute(detail)
    if done is None or done.state is None or detail.program is None:
        return []
    report, chip_id = done.report, detail.status.chip_id
    dice: dict[str, Any] = {"seed": report.seed, "update": report.update, "senses": report.senses}
    return trace(detail.program, report.inputs, cell_id=chip_id, **dice)
