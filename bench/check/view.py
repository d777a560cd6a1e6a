"""What the host knows about one cell, put together from its messages."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.check.findings import Finding, FindingKind
from bench.events import Departure
from bench.layout import Port, Pose
from bench.program import Program
from bench.protocol import Direction, Firmware, Report, Status, TapFrame
from bench.protocol.messages import REPORT_PROGRESS, Floats, format_id
from bench.reference import Outcome

# A gap between statuses counts for no more than this in `watched_us`.
_LONGEST_STATUS_GAP_US = 300_000


@dataclass(frozen=True)
class Totals:
    """Updates that cells did while watched, how many were judged, and how many never arrived."""

    updates: int = 0
    checked: int = 0
    lost: int = 0


@dataclass(frozen=True)
class Ghost:
    """A cell without a cable, known only from what a neighbour hears. It is never checked."""

    id: str
    position: tuple[int, int]
    turn: int
    island: int
    program_id: int
    state: Floats | None


class CellView:
    """Only the checker changes a view."""

    def __init__(
        self, address: str, status: Status, slot: int, programs: Mapping[int, Program]
    ) -> None:
        self.id = format_id(status.chip_id)
        self.address = address
        self.slot = slot
        self.status = status
        self.firmware: Firmware | None = None
        self.departure: Departure | None = None
        self.pose = Pose(0, 0, 0)
        self.island = 0
        self.taps: dict[tuple[Port, Direction], deque[TapFrame]] = {}
        self.epoch = status.epoch
        self.update = status.update
        self.watched_us = 0
        """Cell time through which its statuses kept coming."""
        self.checked = 0
        self.judged: tuple[int, Outcome, int] | None = None
        """The epoch, the reference's batch and the row in it, of the last update judged."""
        self._programs = programs
        self._total = status.total
        self._updates = 0
        self._received = 0
        self._report_message: bytes | None = None
        self._report: Report | None = None
        self._report_is_latest = False

    def hear_status(self, status: Status) -> None:
        restarted = status.boot != self.status.boot
        if restarted:
            self.firmware = None
        if restarted or self.departure is Departure.RELEASED:
            self._total = status.total  # What it did before it had a host was not ours to check.
        if status.epoch != self.epoch:
            self._report = self._report_message = None
        gap_us = status.time_us - self.status.time_us
        self.watched_us += max(0, min(gap_us, _LONGEST_STATUS_GAP_US))
        self.status, self.epoch, self.update = status, status.epoch, status.update
        self.departure = None
        self._report_is_latest = False
        self._count_up_to(status.total)

    def hear_reports(self, last: bytes, count: int) -> int:
        """Take note of some reports, and return the cell's time at the last."""
        time_us, total, _, self.epoch, self.update = REPORT_PROGRESS.unpack_from(last)
        self._report_message, self._report, self._report_is_latest = last, None, True
        self._received += count
        self._count_up_to(total)
        return int(time_us)

    def _count_up_to(self, total: int) -> None:
        ahead = (total - self._total) % 2**32
        if ahead < 2**31:
            self._updates += ahead
            self._total = total

    def finding(
        self, kind: FindingKind, message: str, time_s: float, port: Port | None = None
    ) -> Finding:
        """A finding about this cell as it is now."""
        return Finding(
            kind=kind, message=message, time_s=time_s, cell=self.id, port=port, update=self.update
        )

    @property
    def present(self) -> bool:
        return self.departure is None

    @property
    def position(self) -> tuple[int, int]:
        return self.pose.x, self.pose.y

    @property
    def turn(self) -> int:
        return self.pose.turn

    @property
    def totals(self) -> Totals:
        return Totals(self._updates, self.checked, max(0, self._updates - self._received))

    @property
    def program(self) -> Program | None:
        return self._programs.get(self.status.program_id)

    @property
    def neighbours(self) -> dict[Port, str]:
        return {Port(p): peer.cell_id for p, peer in enumerate(self.status.ports) if peer.cell_id}

    @property
    def report(self) -> Report | None:
        """The last update of this epoch."""
        if self._report is None and self._report_message is not None:
            self._report = Report.parse(self._report_message)
        return self._report

    @property
    def state(self) -> Floats:
        report = self.report if self._report_is_latest else None
        return report.state if report else self.status.state

    @property
    def leds(self) -> NDArray[np.uint8]:
        """5 rows × 5 columns × RGB, in the cell's own frame."""
        return self.report.leds if self.report else np.zeros((5, 5, 3), np.uint8)

    @property
    def outputs(self) -> dict[str, Floats]:
        """The program's named outputs, computed by the reference from the last inputs reported."""
        if self.judged is None or self.judged[0] != self.epoch:
            return {}
        _, outcome, row = self.judged
        return {name: values[row] for name, values in outcome.outputs.items()}

    @property
    def label(self) -> str | None:
        scores, program = self.outputs.get("scores"), self.program
        if scores is None or program is None or np.isnan(scores).any():
            return None
        best = int(scores.argmax())
        return program.labels[best] if best < len(program.labels) else None

    @property
    def phase(self) -> float | None:
        phase = self.outputs.get("phase")
        return None if phase is None else float(phase[0])
