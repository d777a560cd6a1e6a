"""What is known of each cell. All parts read it, and only `checker.py` has it changed."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.check.reports.batch import Indices
from bench.check.verdict.findings import Finding, FindingKind
from bench.events import Departure
from bench.layout import PORTS, Port, Pose
from bench.program import Program
from bench.protocol import Firmware, Report, Status
from bench.protocol.messages import REPORT_PROGRESS, Floats, format_id
from bench.reference import Outcome

# A gap between statuses counts for no more than this in `watched_us`.
_LONGEST_STATUS_GAP_US = 300_000
# Twice the largest layout, so that cells can come and go.
MAX_SLOTS = 8192


class Change(enum.Enum):
    """What a status tells of, besides updates and good frames."""

    NONE = enum.auto()
    DETAILS = enum.auto()
    WIRING = enum.auto()


@dataclass(frozen=True)
class Totals:
    """Updates that cells did while watched, how many were judged, and how many never arrived.

    The rest arrived, but their program or a neighbour's state that they used could not be had.
    """

    updates: int = 0
    checked: int = 0
    lost: int = 0

    def __str__(self) -> str:
        unjudged = self.updates - self.checked - self.lost
        rest = f", {unjudged:,} could not be judged" if unjudged > 0 else ""
        return f"{self.updates:,}: {self.checked:,} checked, {self.lost:,} lost{rest}"

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            self.updates + other.updates, self.checked + other.checked, self.lost + other.lost
        )


class CellView:
    def __init__(
        self, address: str, status: Status, slot: int, programs: Mapping[int, Program]
    ) -> None:
        self.chip_id = status.chip_id
        self.id = format_id(status.chip_id)
        self.address = address
        self.slot = slot
        self.gateway: CellView | None = None
        """The tethered cell through which it is reached, if it is relayed."""
        self.spared = 0
        """Of its unchecked updates, those that a declared move or restart cost."""
        self.heard_s = 0.0
        """The rig's time at its last message or, if it is relayed, when it wrote its last page."""
        self.since_s = self._status_s = 0.0
        """What is new in its last status happened after this time."""
        self.time_us = status.time_us
        """Its clock, as of its last status or, if relayed, its last page."""
        self.wave_us = 0
        self.status = status
        self.route = status.route
        """That of `status`, which the relay asks for with every page."""
        self.wiring = status.ports
        """Who is on each port. For the peers' ages, counts and updates, see `status.ports`."""
        self.firmware: Firmware | None = None
        self.departure: Departure | None = None
        self.pose = Pose(0, 0, 0)
        self.island = 0
        self.epoch = status.epoch
        self.update = status.update
        self.watched_us = 0
        """Cell time through which its statuses kept coming."""
        self.checked = 0
        self._judged: tuple[int, Outcome, int] | None = None
        """The epoch, the reference's batch and the row in it, of the last update judged."""
        self._programs = programs
        self._steady: tuple[object, ...] = ()
        self._total = status.total
        self._updates = 0
        self._received = 0
        self._report_message: bytes | None = None
        self._report: Report | None = None
        self._report_is_latest = False
        self._with_state = status

    def hear_status(self, status: Status, gateway: "CellView | None") -> Change:
        before, epoch, total = self.status, status.epoch, status.total
        restarted = status.boot != before.boot
        if restarted:
            self.firmware, self.wave_us = None, 0
        # A relayed cell's updates are counted as its journal is judged, but not those between the
        # loss of its cable and its journal's start.
        if restarted or self.gateway or self.departure is Departure.RELEASED:
            self._total = total  # What it did before it had a host was not ours to check.
        if epoch != self.epoch:
            self._report = self._report_message = None
        if status.extras != before.extras:
            self.route = status.route
        # The status of a running relayed cell may leave the state to the journal.
        if status.packed_state or epoch != self.epoch or not status.program_id:
            self._with_state, self.update, self._report_is_latest = status, status.update, False
        self.status, self.epoch = status, epoch
        self.since_s, self._status_s = self._status_s, self.heard_s
        self.gateway = gateway
        self._watch_until(status.time_us)
        self.departure = None
        self._count_up_to(total)
        steady = status.steady_part()
        if steady == self._steady:
            return Change.NONE
        self._steady, self.wiring = steady, status.ports
        return Change.DETAILS if _wiring_part(status) == _wiring_part(before) else Change.WIRING

    def arrive(self, address: str) -> None:
        self.address, self._steady = address, ()

    def depart(self, cause: Departure) -> None:
        self.departure = cause

    def reach_through(self, gateway: "CellView") -> None:
        self.gateway = gateway

    def hear_firmware(self, firmware: Firmware) -> None:
        self.firmware = firmware

    def place(self, pose: Pose, island: int) -> None:
        self.pose, self.island = pose, island

    def count_checked(self, count: int, epoch: int, outcome: Outcome, row: int) -> None:
        """The last of these updates is of this epoch, and has this row in the reference's batch."""
        self.checked += count
        if epoch == self.epoch:
            self._judged = (epoch, outcome, row)

    def hear_reports(self, last: bytes, count: int) -> int:
        """Take note of some reports, and return the cell's time at the last."""
        time_us, total, _, self.epoch, self.update = REPORT_PROGRESS.unpack_from(last)
        self._report_message, self._report, self._report_is_latest = last, None, True
        self._received += count
        self._count_up_to(total)
        return int(time_us)

    def hear_wave(self, cell_us: int) -> None:
        """A relayed cell was still as its last status says at this time."""
        self.wave_us = max(self.wave_us, cell_us)
        if cell_us > self.time_us:
            self._watch_until(cell_us)

    def hear_relayed_reports(self, last: bytes, count: int) -> None:
        """They come late, so a status may have told of a later state already."""
        _, total, _, epoch, update = REPORT_PROGRESS.unpack_from(last)
        self._updates += count
        self._received += count
        if self.gateway and epoch == self.epoch:
            self._report_message, self._report = last, None
            if total >= self._with_state.total:
                self.update, self._report_is_latest = update, True

    def count_lost(self, count: int, *, spared: bool) -> None:
        self._updates += count
        self.spared += count * spared

    def uncheck(self, count: int, *, spared: bool) -> None:
        self.checked -= count
        self.spared += count * spared

    def hear_at(self, time_s: float) -> None:
        self.heard_s = max(self.heard_s, time_s)

    def _watch_until(self, cell_us: int) -> None:
        gap_us, self.time_us = cell_us - self.time_us, cell_us
        if gap_us > _LONGEST_STATUS_GAP_US:
            gap_us = min(gap_us, _LONGEST_STATUS_GAP_US + round(1e6 * self.interval_s))
        if gap_us > 0:
            self.watched_us += gap_us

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
    def hops(self) -> int:
        """How many links lie between it and a cable."""
        route = self.gateway and self.route
        return route.hops if route else 0

    @property
    def parent(self) -> Port | None:
        """The port that leads towards its gateway."""
        route = self.gateway and self.route
        return route.parent if route else None

    @property
    def interval_s(self) -> float:
        """The time between two pages of its journal, or 0 if it is tethered."""
        route = self.gateway and self.route
        return route.interval_ms / 1000 if route else 0.0

    @property
    def cable(self) -> str:
        """The address through which it is reached, and whose lease therefore covers it."""
        return self.gateway.address if self.gateway else self.address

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
        return {PORTS[p]: peer.cell_id for p, peer in enumerate(self.status.ports) if peer.cell_id}

    @property
    def report(self) -> Report | None:
        """The last update of this epoch."""
        if self._report is None and self._report_message is not None:
            self._report = Report.parse(self._report_message)
        return self._report

    @property
    def state(self) -> Floats:
        report = self.report if self._report_is_latest else None
        return report.state if report else self._with_state.state

    @property
    def leds(self) -> NDArray[np.uint8]:
        """5 rows × 5 columns × RGB, in the cell's own frame."""
        return self.report.leds if self.report else np.zeros((5, 5, 3), np.uint8)

    @property
    def outputs(self) -> dict[str, Floats]:
        """The program's named outputs, computed by the reference from the last inputs reported."""
        if self._judged is None or self._judged[0] != self.epoch:
            return {}
        _, outcome, row = self._judged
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


def _wiring_part(status: Status) -> tuple[object, ...]:
    """Equal between two statuses if the map and its doubts stay the same."""
    peers = tuple((peer.cell_id, peer.port, peer.program_id) for peer in status.ports)
    return status.boot, status.paused, status.program_id, status.packed_controls[:2], peers


class Cells:
    """The cells seen so far. Each has a slot: its row in the checker's arrays."""

    def __init__(self) -> None:
        self.views: dict[int, CellView] = {}
        """By slot. A ghost has a slot but no view."""
        self.by_id: dict[str, CellView] = {}
        """Of cells that share an ID, the first."""
        self._chip_ids: list[int] = []
        self._slots: dict[int, int] = {}
        self._sorted: tuple[NDArray[np.uint64], Indices] | None = None

    def slot_for(self, chip_id: int, *, duplicate: bool = False) -> int | None:
        """The cell's slot, new if need be, or None if all are taken."""
        if chip_id in self._slots and not duplicate:
            return self._slots[chip_id]
        if len(self._chip_ids) >= MAX_SLOTS:
            return None
        self._slots.setdefault(chip_id, len(self._chip_ids))
        self._chip_ids.append(chip_id)
        self._sorted = None
        return len(self._chip_ids) - 1

    def add(self, view: CellView) -> None:
        self.views[view.slot] = view
        self.by_id.setdefault(view.id, view)

    def present(self, cell_id: str | None) -> CellView | None:
        view = self.by_id.get(cell_id or "")
        return view if view and view.present else None

    def id_at(self, slot: int) -> str:
        return format_id(self._chip_ids[slot])

    def chip_ids_at(self, slots: Indices) -> NDArray[np.uint64]:
        return np.array(self._chip_ids, np.uint64)[slots]

    def slots_of(self, chip_ids: NDArray[np.uint64]) -> Indices:
        """-1 for an unknown cell."""
        if self._sorted is None:
            ids = sorted(self._slots)
            self._sorted = np.array(ids, np.uint64), np.array([self._slots[i] for i in ids])
        known, slots = self._sorted
        at = np.minimum(np.searchsorted(known, chip_ids), len(known) - 1)
        return np.where(known[at] == chip_ids, slots[at], -1)
