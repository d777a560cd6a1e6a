"""Whether each cell is there, awake and on time."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field

from bench.check.cells import CellView
from bench.check.clock import ClockWatch, RoundTrips
from bench.check.settings import Settings
from bench.check.verdict.crashes import restart_finding, safe_mode_message
from bench.check.verdict.excuses import Excuse, ExcuseKind
from bench.check.verdict.findings import FindingKind, FindingLog
from bench.check.verdict.outcome import Cause, Uncertainty, unsettled
from bench.events import Departure
from bench.program import Program
from bench.program.traits import START_WAIT_S
from bench.protocol import ResetCause, Status

SILENCE_S = 1.5
# Time for a cell to write its flash, or to restart and come back on USB.
EXCUSE_S = 20.0
WRITE_S = 5.0
"""Within this time, a command that writes flash is answered, sent again or given up."""
_STALL_US = 500_000
_WAVE_S = 0.3
# At each scale of ClockWatch, time for the other cells to close a window too.
_CATCH_UP_S = (0.24, 4.5)


@dataclass(frozen=True)
class _Suspicion:
    time_s: float
    scale: int
    slope: float


@dataclass
class _Record:
    heard_s: float
    progress_us: int
    excused_until_s: float = 0.0
    missing: bool = False
    suspicion: _Suspicion | None = None
    clock: ClockWatch = field(default_factory=ClockWatch)
    trips: RoundTrips = field(default_factory=RoundTrips)
    drifts: bool = False
    excused_slope: float = 0.0
    """How it seemed to drift when that was put down to the host."""
    was_cleared: bool = False
    """Whether its clock once seemed off, and a round trip showed that the host had lagged."""
    excuses: dict[ExcuseKind, str] = field(default_factory=dict)

    @property
    def is_host_suspect(self) -> bool:
        return ExcuseKind.CLOCKS in self.excuses

    @property
    def blames_host(self) -> bool:
        return self.is_host_suspect or (self.was_cleared and self.trips.acquit)


def _longest_gap_us(program: Program, status: Status) -> float:
    """Between two updates; or just after a boot, when even a stepped cell may wait."""
    is_starting = not status.total or status.time_us < 2e6 * START_WAIT_S
    waits_s = START_WAIT_S if program.generations and is_starting else 0
    return 2000 * program.period_ms + _STALL_US + 1e6 * waits_s


class Liveness:
    def __init__(self, log: FindingLog, settings: Settings) -> None:
        self._log = log
        self._settings = settings
        self._records: dict[CellView, _Record] = {}
        self._writing_until_s = 0.0

    def arrived(self, view: CellView, time_s: float) -> None:
        """A cell is new, or is reached another way, with other delays."""
        if record := self._records.get(view):
            record.heard_s, record.missing, record.suspicion = time_s, False, None
            record.clock, record.trips = ClockWatch(), RoundTrips()
        else:
            self._records[view] = _Record(time_s, view.watched_us)

    def knows(self, view: CellView) -> bool:
        return view in self._records

    def is_excused(self, view: CellView, time_s: float) -> bool:
        return time_s < self._records[view].excused_until_s

    def begins_restart(self, view: CellView, time_s: float) -> None:
        self._records[view].excused_until_s = time_s + EXCUSE_S

    def begins_write(self, view: CellView, time_s: float) -> None:
        self._records[view].excused_until_s = time_s + EXCUSE_S
        self._writing_until_s = time_s + WRITE_S

    def ends_write(self, view: CellView, time_s: float) -> None:
        self._records[view].excused_until_s = 0.0
        if not any(time_s < record.excused_until_s for record in self._records.values()):
            self._writing_until_s = time_s + _WAVE_S

    def is_missing(self, view: CellView) -> bool:
        return self._records[view].missing

    def knows_clock_well(self, view: CellView) -> bool:
        return bool(self._records[view].clock.scales[-1].slopes)

    def heard(self, view: CellView, time_s: float, stamp_s: float, cell_us: int) -> None:
        record = self._records[view]
        record.heard_s, record.missing = time_s, False
        if view.gateway and time_s < self._writing_until_s:
            return  # A cell that writes its flash takes a wave in late, and passes that error on.
        scale = record.clock.drifting_scale(stamp_s, cell_us)
        if record.suspicion is None:
            if scale is not None:
                record.suspicion = _Suspicion(time_s, scale, record.clock.scales[scale].slopes[-1])
        elif time_s - record.suspicion.time_s >= _CATCH_UP_S[record.suspicion.scale]:
            self._judge_drift(view, record.suspicion, time_s)
            record.suspicion = None

    def answered(self, view: CellView, asked_s: float, time_s: float) -> None:
        """The cell has answered a command, and its last status came with the answer."""
        record = self._records[view]
        record.trips.add(asked_s, time_s, view.status.time_us)
        slope = record.clock.trend or record.excused_slope
        if record.trips.acquit:
            record.was_cleared |= record.excuses.pop(ExcuseKind.CLOCKS, None) is not None
        elif record.trips.confirm(slope) and not record.drifts:
            self._drifts(view, slope, time_s)

    def unsettled(self, view: CellView, time_s: float) -> Iterator[Uncertainty]:
        record = self._records[view]
        if time_s - record.heard_s >= SILENCE_S and not view.gateway:
            yield unsettled(FindingKind.SILENT, "it was silent after a command", view.id)
        elif record.drifts:
            return
        elif record.is_host_suspect:
            if record.clock.trend:
                message = "its clock seemed off, but this computer was too busy to be sure of that"
                yield unsettled(FindingKind.TIMING, message, view.id)
        elif self._records[view.gateway or view].blames_host:
            return
        elif record.suspicion or record.clock.scales[0].has_begun_to_drift():
            yield unsettled(FindingKind.TIMING, "its clock had begun to seem off", view.id)

    def excuses(self, view: CellView) -> Iterator[Excuse]:
        totals = view.totals
        for kind, message in self._records[view].excuses.items():
            yield Excuse(kind, message, view.id)
        if totals.checked < totals.updates and not self._is_short(view):
            left = f"{totals.updates - totals.checked:,} of its {totals.updates:,} updates"
            if view.spared:
                message = f"{left} went unchecked while tiles were moved or restarted"
                yield Excuse(ExcuseKind.CUT_OFF, message, view.id)
            else:
                least = f"at least {100 * self._settings.min_checked:g}% must be checked"
                yield Excuse(ExcuseKind.UNCHECKED, f"{left} went unchecked, and {least}", view.id)

    def uncertainties(self, view: CellView) -> Iterator[Uncertainty]:
        if self._is_short(view):
            totals = view.totals
            message = f"only {totals.checked:,} of its {totals.updates:,} updates could be checked"
            yield Uncertainty(Cause.UNCHECKED, message, view.id, might_be=FindingKind.SILENT)

    def _is_short(self, view: CellView) -> bool:
        totals = view.totals
        spared = view.spared if totals.checked or not view.present else 0
        return totals.checked < self._settings.min_checked * (totals.updates - spared)

    def _judge_drift(self, view: CellView, suspicion: _Suspicion, time_s: float) -> None:
        """When most cells have lately seemed to drift alike, the host may have fallen behind.

        A relayed cell is timed through its gateway, so a lagging host would show there too.
        """
        witnesses = [view.gateway] if view.gateway else [c for c in self._records if not c.gateway]
        others = [
            self._records[cell].clock.scales[suspicion.scale].slopes
            for cell in witnesses
            if cell is not view
            and cell.present
            and not (view.gateway and self._records[cell].drifts)
        ]
        alike = [max(slope / suspicion.slope for slope in slopes) for slopes in others if slopes]
        if not others or (alike and statistics.median(alike) < 0.4):
            self._drifts(view, suspicion.slope, time_s)
        elif not (self._records[view].drifts or view.gateway):
            message = "for a while its clock seemed off like most others, as when the host lags"
            self._records[view].excuses[ExcuseKind.CLOCKS] = message
            self._records[view].excused_slope = suspicion.slope

    def _drifts(self, view: CellView, slope: float, time_s: float) -> None:
        self._records[view].drifts = True
        self._records[view].excuses.pop(ExcuseKind.CLOCKS, None)
        rate = 1 / max(1 + slope, 1e-3)
        message = f"its clock runs {abs(rate - 1):.0%} {'slow' if rate < 1 else 'fast'}"
        self._log.add("drift", view.finding(FindingKind.TIMING, message, time_s))

    def status(self, view: CellView, before: Status, away: Departure | None, time_s: float) -> None:
        """Judge the view's new status. `away` is why it was absent until now, if it was."""
        status, record = view.status, self._records[view]
        if status.boot != before.boot:
            asked = record.excused_until_s > 0 or away is Departure.RELEASED
            record.clock, record.trips, record.excused_until_s = ClockWatch(), RoundTrips(), 0.0
            cause = status.reset_cause
            left_freely = cause is ResetCause.POWER_ON and not self._settings.departures_are_faults
            if not (away is Departure.RELEASED or left_freely or cause is ResetCause.REQUESTED):
                self._log.add("restart", restart_finding(view, time_s))
            elif not asked and self._settings.departures_are_faults:
                self._silent(view, "restart", "restarted on a request from somebody else", time_s)
        if (
            status.total != before.total
            or status.flags
            or status.epoch != before.epoch
            or (view.gateway and before.paused)  # Its statuses are far apart.
        ):
            record.progress_us = view.watched_us
        elif (program := view.program) and (
            view.watched_us - record.progress_us > _longest_gap_us(program, status)
        ):
            message = "is running but does no updates"
            self._log.add("stalled", view.finding(FindingKind.TIMING, message, time_s))
        if status.flags > 1:
            self._alarms(view, time_s)

    def _alarms(self, view: CellView, time_s: float) -> None:
        if view.status.program_damaged:
            message = "the program in its memory is damaged: the CRC no longer matches"
            self._log.add("damaged", view.finding(FindingKind.PROGRAM, message, time_s))
        if view.status.safe_mode and not view.status.program_id:
            self._silent(view, "safe mode", safe_mode_message(view.status), time_s)
        if view.status.powering_off and self._settings.departures_are_faults:
            self._silent(view, "gone", "powered off, because it lies upside down", time_s)

    def departed(self, view: CellView, time_s: float) -> None:
        record = self._records[view]
        record.clock = ClockWatch()
        if view.departure is Departure.UNPLUGGED and time_s >= record.excused_until_s:
            self._gone(view, time_s)

    def tick(self, time_s: float) -> None:
        for view, record in self._records.items():
            if time_s - record.heard_s < SILENCE_S or record.missing or view.gateway:
                continue  # A relayed cell's silence is judged in relay/presence.py.
            if time_s >= record.excused_until_s and view.departure in (None, Departure.UNPLUGGED):
                self._gone(view, time_s)

    def finish(self, time_s: float) -> None:
        anything_checked = any(view.checked for view in self._records)
        for view, record in self._records.items():
            totals = view.totals
            gone = view.departure in (Departure.UNPLUGGED, Departure.UNREACHABLE)
            if gone and not (record.missing or view.gateway):
                self._gone(view, time_s)
            blank = view.present and not totals.updates and not view.status.program_id
            if blank and anything_checked and self._settings.departures_are_faults:
                self._silent(view, "share", "has no program, so nothing was checked", time_s)

    def _gone(self, view: CellView, time_s: float) -> None:
        self._records[view].missing = True
        if not self._settings.departures_are_faults and (
            view.status.powering_off or not view.present
        ):
            message = "it went away, which is no finding in the monitor; `check` makes it one"
            self._records[view].excuses[ExcuseKind.LEFT] = message
        if view.status.powering_off:
            return
        if view.present:
            self._silent(view, "gone", f"has said nothing for {SILENCE_S:g} s", time_s)
        elif self._settings.departures_are_faults:
            unplugged = view.departure is Departure.UNPLUGGED
            self._silent(view, "gone", "was unplugged" if unplugged else "is out of reach", time_s)

    def _silent(self, view: CellView, topic: str, message: str, time_s: float) -> None:
        self._log.add(topic, view.finding(FindingKind.SILENT, message, time_s))
