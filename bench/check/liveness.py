"""Whether each cell is there, awake and on time."""

import statistics
from dataclasses import dataclass, field

from bench.check.clock import ClockWatch
from bench.check.findings import FindingKind, FindingLog
from bench.check.settings import Settings
from bench.check.view import CellView
from bench.events import Departure
from bench.protocol import ResetCause, Status

SILENCE_S = 1.5
# Time for a cell to write its flash, or to restart and come back on USB.
EXCUSE_S = 20.0
_STALL_US = 500_000
# At each scale of ClockWatch, time for the other cells to close a window too.
_CATCH_UP_S = (0.24, 4.5)


@dataclass(frozen=True)
class _Suspicion:
    time_s: float
    scale: int
    slope: float


@dataclass
class _Pulse:
    heard_s: float
    progress_us: int
    excused_until_s: float = 0.0
    missing: bool = False
    suspicion: _Suspicion | None = None
    clock: ClockWatch = field(default_factory=ClockWatch)


class Liveness:
    def __init__(self, log: FindingLog, settings: Settings) -> None:
        self._log = log
        self._settings = settings
        self._pulses: dict[CellView, _Pulse] = {}

    def arrived(self, view: CellView, time_s: float) -> None:
        self._pulses[view] = _Pulse(time_s, view.watched_us)

    def excuse(self, view: CellView, until_s: float) -> None:
        self._pulses[view].excused_until_s = until_s

    def is_missing(self, view: CellView) -> bool:
        return self._pulses[view].missing

    def heard(self, view: CellView, time_s: float, stamp_s: float, cell_us: int) -> None:
        pulse = self._pulses[view]
        pulse.heard_s, pulse.missing = time_s, False
        scale = pulse.clock.drifting_scale(stamp_s, cell_us)
        if pulse.suspicion is None:
            if scale is not None:
                pulse.suspicion = _Suspicion(time_s, scale, pulse.clock.scales[scale].slopes[-1])
        elif time_s - pulse.suspicion.time_s >= _CATCH_UP_S[pulse.suspicion.scale]:
            self._judge_drift(view, pulse.suspicion, time_s)
            pulse.suspicion = None

    def _judge_drift(self, view: CellView, suspicion: _Suspicion, time_s: float) -> None:
        """When most cells have lately seemed to drift alike, it was the host that fell behind."""
        others = [
            pulse.clock.scales[suspicion.scale].slopes
            for cell, pulse in self._pulses.items()
            if cell is not view and cell.present
        ]
        alike = [max(slope / suspicion.slope for slope in slopes) for slopes in others if slopes]
        if not others or (alike and statistics.median(alike) < 0.4):
            rate = 1 / (1 + suspicion.slope)
            message = f"its clock runs {abs(rate - 1):.0%} {'slow' if rate < 1 else 'fast'}"
            self._log.add("drift", view.finding(FindingKind.TIMING, message, time_s))

    def status(self, view: CellView, before: Status, away: Departure | None, time_s: float) -> None:
        """Judge the view's new status. `away` is why it was absent until now, if it was."""
        status, program, pulse = view.status, view.program, self._pulses[view]
        if status.boot != before.boot:
            pulse.clock, pulse.excused_until_s = ClockWatch(), 0.0
            cause = status.reset_cause
            left_freely = cause is ResetCause.POWER_ON and not self._settings.departures_are_faults
            if not (away is Departure.RELEASED or left_freely or cause is ResetCause.REQUESTED):
                reason = cause.name.lower().replace("_", " ")
                self._silent(view, "restart", f"restarted unasked (cause: {reason})", time_s)
        if status.total != before.total or status.flags or status.epoch != before.epoch:
            pulse.progress_us = view.watched_us
        elif program and view.watched_us - pulse.progress_us > 2000 * program.period_ms + _STALL_US:
            message = "is running but does no updates"
            self._log.add("stalled", view.finding(FindingKind.TIMING, message, time_s))
        if status.flags > 1:
            self._alarms(view, time_s)

    def _alarms(self, view: CellView, time_s: float) -> None:
        if view.status.program_damaged:
            message = "the program in its memory is damaged: the CRC no longer matches"
            self._log.add("damaged", view.finding(FindingKind.PROGRAM, message, time_s))
        if view.status.safe_mode and not view.status.program_id:
            message = "started without its program, after repeated resets"
            self._silent(view, "safe mode", message, time_s)
        if view.status.powering_off and self._settings.departures_are_faults:
            self._silent(view, "gone", "powered off, because it lies upside down", time_s)

    def departed(self, view: CellView, time_s: float) -> None:
        pulse = self._pulses[view]
        pulse.clock = ClockWatch()
        if view.departure is Departure.UNPLUGGED and time_s >= pulse.excused_until_s:
            self._gone(view, time_s)

    def tick(self, time_s: float) -> None:
        for view, pulse in self._pulses.items():
            if time_s - pulse.heard_s < SILENCE_S or pulse.missing:
                continue
            if time_s >= pulse.excused_until_s and view.departure in (None, Departure.UNPLUGGED):
                self._gone(view, time_s)

    def finish(self, time_s: float) -> None:
        anything_checked = any(view.checked for view in self._pulses)
        for view, pulse in self._pulses.items():
            totals = view.totals
            if view.departure in (Departure.UNPLUGGED, Departure.UNREACHABLE) and not pulse.missing:
                self._gone(view, time_s)
            if totals.checked < self._settings.min_checked * totals.updates:
                message = (
                    f"only {totals.checked:,} of its {totals.updates:,} updates could be checked"
                )
                self._silent(view, "share", message, time_s)
            blank = view.present and not totals.updates and not view.status.program_id
            if blank and anything_checked and self._settings.departures_are_faults:
                self._silent(view, "share", "has no program, so nothing was checked", time_s)

    def _gone(self, view: CellView, time_s: float) -> None:
        self._pulses[view].missing = True
        if view.status.powering_off:
            return
        if view.present:
            self._silent(view, "gone", f"has said nothing for {SILENCE_S:g} s", time_s)
        elif self._settings.departures_are_faults:
            unplugged = view.departure is Departure.UNPLUGGED
            self._silent(view, "gone", "was unplugged" if unplugged else "is out of reach", time_s)

    def _silent(self, view: CellView, topic: str, message: str, time_s: float) -> None:
        self._log.add(topic, view.finding(FindingKind.SILENT, message, time_s))
