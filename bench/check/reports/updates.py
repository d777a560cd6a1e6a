"""Judging updates one by one: against the reference, the update before, and the schedule."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.check.cells import Cells
from bench.check.reports.batch import Batch, Mask, first_of_each, last_of_each
from bench.check.reports.compare import differing, differing_leds, expected_of
from bench.check.verdict.findings import Finding, FindingKind, FindingLog
from bench.program import Program
from bench.protocol.messages import ReportFlag
from bench.reference import Outcome


class Checked(NamedTuple):
    """Some updates of one cell. The last is of this epoch, and has this row in `outcome`."""

    slot: int
    updates: int
    epoch: int
    outcome: Outcome
    row: int


class UpdateJudge:
    def __init__(self, cells: Cells, log: FindingLog, tolerance: float) -> None:
        self._cells = cells
        self._log = log
        self._tolerance = tolerance

    def judge(self, program: Program, batch: Batch) -> list[Checked]:
        if batch.reports["state"].shape[1] != program.state_size:
            self._flag(
                batch,
                FindingKind.PROGRAM,
                np.ones(len(batch), bool),
                lambda _: f"its state is not of the size that {program.name} declares",
                "size",
            )
            return []
        self._continuity(program, batch)
        self._schedule(program, batch)
        return self._results(program, batch)

    def _results(self, program: Program, batch: Batch) -> list[Checked]:
        reports = batch.reports
        outcome = expected_of(program, reports, self._cells.chip_ids_at(batch.slots))
        state, leds = reports["state"], reports["leds"]
        wrong_state = differing(outcome.state, state, self._tolerance)
        wrong_leds = differing_leds(outcome.leds, leds, self._tolerance)
        self._values(batch, FindingKind.COMPUTE, wrong_state, outcome.state, state, _COMPUTE)
        self._values(batch, FindingKind.DISPLAY, wrong_leds, outcome.leds, leds, _DISPLAY)
        self._values(batch, FindingKind.PROGRAM, ~np.isfinite(state), None, state, _NOT_FINITE)

        ends = last_of_each(batch.slots)
        columns = batch.slots[ends], np.diff(ends, prepend=-1), reports["epoch"][ends], ends
        return [
            Checked(slot, count, epoch, outcome, row)
            for slot, count, epoch, row in np.column_stack(columns).tolist()
        ]

    def _continuity(self, program: Program, batch: Batch) -> None:
        kind, now, before = FindingKind.CONTINUITY, batch.reports, batch.before
        own = now["inputs"][:, 0]
        same_epoch = (before["update"] != 0) & (now["epoch"] == before["epoch"])
        steps = (now["update"] - before["update"]).astype(np.int32)
        jumped = differing(before["state"], own) & (same_epoch & (steps == 1))[:, None]
        self._values(batch, kind, jumped, before["state"], own, _JUMPED)

        first = (now["update"] == 1) & (now["flags"] & ReportFlag.FROM_INITIAL.value != 0)
        if first.any():
            initial = np.broadcast_to(program.initial, own.shape)
            wrong = differing(initial, own) & first[:, None]
            self._values(batch, kind, wrong, initial, own, _NOT_INITIAL)

        done = (now["total"] - before["total"]).astype(np.int32)
        self._flag(
            batch,
            kind,
            same_epoch & ((steps != done) | (steps <= 0)),
            lambda row: f"its update number jumped here from {before['update'][row]}",
            "number",
        )

    def _schedule(self, program: Program, batch: Batch) -> None:
        now, before = batch.reports, batch.before
        due = (
            (now["flags"] & (ReportFlag.LOCKSTEP | ReportFlag.OFF_SCHEDULE) == 0)
            & (before["update"] != 0)
            & (now["epoch"] == before["epoch"])
            & (now["update"] == before["update"] + 1)
        )
        period_us = 1000 * program.period_ms
        self._flag(
            batch,
            FindingKind.TIMING,
            due & (now["time_us"] // period_us != before["time_us"] // period_us + 1),
            lambda row: (
                f"missed its period of {program.period_ms} ms: this update came "
                f"{(int(now['time_us'][row]) - int(before['time_us'][row])) / 1000:.1f} ms after "
                f"the last, which took {before['compute_us'][row] / 1000:.1f} ms to compute"
            ),
            "period",
        )

    def _values(
        self,
        batch: Batch,
        kind: FindingKind,
        wrong: Mask,
        expected: NDArray[Any] | None,
        actual: NDArray[Any],
        wording: str,
    ) -> None:
        """Raise a finding for the first wrong value of each cell."""
        if not wrong.any():
            return
        rows = np.flatnonzero(wrong.any(axis=1))
        for first, count in first_of_each(batch.slots[rows]):
            row = rows[first]
            channel = int(wrong[row].argmax())
            should = None if expected is None else expected[row, channel]
            does = actual[row, channel]
            message = wording.format(channel=channel, expected=should, actual=does)
            values = {
                "channel": channel,
                "expected": None if should is None else float(should),
                "actual": float(does),
            }
            self._add(batch, row, kind, message, count, wording, **values)

    def _flag(
        self, batch: Batch, kind: FindingKind, wrong: Mask, say: Callable[[int], str], topic: str
    ) -> None:
        if wrong.any():
            rows = np.flatnonzero(wrong)
            for first, count in first_of_each(batch.slots[rows]):
                self._add(batch, rows[first], kind, say(rows[first]), count, topic)

    def _add(
        self,
        batch: Batch,
        row: int,
        kind: FindingKind,
        message: str,
        count: int,
        topic: str,
        **values: Any,
    ) -> None:
        finding = Finding(
            kind=kind,
            message=message,
            time_s=float(batch.times_s[row]),
            cell=self._cells.id_at(batch.slots[row]),
            update=int(batch.reports["update"][row]),
            count=count,
            **values,
        )
        self._log.add(topic, finding)


_COMPUTE = "channel {channel} of the next state is {actual!s}, but the reference has {expected!s}"
_DISPLAY = "LED byte {channel} is {actual!s}, but the reference has {expected!s}"
_NOT_FINITE = "channel {channel} of the state is no longer finite: {actual!s}"
_JUMPED = "channel {channel} started from {actual!s}, but the last update left {expected!s}"
_NOT_INITIAL = "channel {channel} started from {actual!s}, but the initial state has {expected!s}"
