"""Holding what crossed each link against what its sender reported.

A *claim* says that a state, named by sender, epoch and update number, had certain values when it
passed some port. It comes from a report or from the tap. The sender's own report may arrive later,
on another stream, so a claim waits for it. If a journal skips that state, the update that used it
does not count as checked. Whether a state was stale when used shows only in the sender's *next*
report, so that question waits likewise.
"""

import enum
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from bench.check.cells import Cells
from bench.check.reports.batch import Batch, Indices, Keys, Mask, first_of_each, state_keys
from bench.check.reports.compare import differing
from bench.check.reports.history import History
from bench.check.reports.tapped import TappedBatch
from bench.check.verdict.findings import Finding, FindingKind, FindingLog
from bench.layout import Port
from bench.program import Program
from bench.protocol import LinkFrame
from bench.protocol.link import TIMEOUT_MS, frame_ms
from bench.protocol.messages import AGE_UNIT_MS, PEER_PRESENT, Floats, ReportFlag

_PATIENCE_S = 4.0
# A journal can be held up, and then wait for its neighbours', for 20 s each.
_RELAYED_PATIENCE_S = 60.0
# Room for a cell to notice a frame, at both ends of a link.
_SLACK_MS = 20.0
_STALE = "used a stale state: the neighbour had moved on, or the link is slow either way"


class Uncompared(NamedTuple):
    """Updates of one cell that used a state whose own update has just proved to be lost."""

    slot: int
    updates: int
    time_s: float


class Witness(enum.IntEnum):
    USED = 0
    RECEIVED = 1
    SENT = 2


@dataclass(frozen=True)
class _Sightings:
    """In columns: which cell saw which state of which sender, where and when."""

    slots: Indices
    ports: Indices
    updates: NDArray[np.uint32]
    times_s: NDArray[np.float64]
    senders: Indices
    keys: Keys

    def only(self, rows: Mask) -> Self:
        chosen = np.flatnonzero(rows)
        return type(self)(*(column.take(chosen, 0) for column in vars(self).values()))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))


@dataclass(frozen=True)
class _Claims(_Sightings):
    witnesses: Indices
    states: Floats


@dataclass(frozen=True)
class _Uses(_Sightings):
    """States that went into free-running updates."""

    epochs: NDArray[np.uint32]
    facing: NDArray[np.uint8]
    periods_ms: Indices
    allowed_ms: NDArray[np.float64]


_Waiting = TypeVar("_Waiting", bound=_Sightings)


def _still_waiting(
    parts: list[_Waiting], settle: Callable[[_Waiting], _Waiting], cells: Cells, now_s: float
) -> list[_Waiting]:
    if not parts:
        return []
    left = settle(parts[0].joined(parts))
    fresh = left.times_s > now_s - _PATIENCE_S
    if not fresh.all():
        relayed = np.isin(left.senders, [slot for slot, v in cells.views.items() if v.gateway])
        left = left.only(fresh | (relayed & (left.times_s > now_s - _RELAYED_PATIENCE_S)))
    return [left] if len(left.slots) else []


class TrafficJudge:
    """For one state size."""

    def __init__(self, state_size: int, cells: Cells, log: FindingLog) -> None:
        self._history = History(state_size)
        self._cells = cells
        self._log = log
        self._waiting: list[_Claims] = []
        self._undated: list[_Uses] = []
        self._gaps: list[tuple[int, int, int, float]] = []
        """Where a journal has skipped: its slot, the keys before and after, and the time."""
        self._uncompared: dict[tuple[int, int], float] = {}

    def add_tapped(self, tapped: TappedBatch) -> None:
        frames = tapped.frames
        claims = _Claims(
            *(tapped.slots, tapped.ports, tapped.updates, tapped.times_s),
            senders=self._cells.slots_of(frames["chip_id"]),
            keys=state_keys(frames["epoch"], frames["update"]),
            witnesses=tapped.directions + Witness.RECEIVED.value,
            states=frames["state"],
        )
        self._waiting.append(self._settle(claims))

    def add_ghost(self, slot: int, frame: LinkFrame) -> None:
        """A ghost reports nothing, so the tap is the only word on what it sent."""
        keys = np.array([frame.epoch << 32 | frame.update], np.uint64)
        self._history.add(np.array([slot]), keys, frame.state[None])

    def remember(self, batch: Batch) -> None:
        """Note the states that these cells made, for their neighbours' claims."""
        self._history.add_reports(batch)
        now, before = batch.reports, batch.before
        skips = (now["update"] > before["update"] + 1) & (now["epoch"] == before["epoch"])
        for row in np.flatnonzero(skips & (now["flags"] >= ReportFlag.RECOMPUTED.value)).tolist():
            ends = (
                int(each["epoch"][row]) << 32 | int(each["update"][row]) for each in (before, now)
            )
            self._gaps.append((int(batch.slots[row]), next(ends), next(ends), batch.times_s[row]))

    def judge(self, program: Program, batch: Batch) -> None:
        reports, peers, keys = batch.reports, batch.peers, batch.peer_keys
        facing, ages = peers["port"].copy(), peers["age"].copy()
        there = facing >= PEER_PRESENT
        usable = there & (peers["program_id"] == program.id)
        free = (reports["flags"] & ReportFlag.LOCKSTEP.value == 0).repeat(4)
        senders = self._cells.slots_of(peers["chip_id"])
        updates, size = reports["update"].copy(), reports["state"].shape[1]
        inputs = reports["inputs"].view(f"V{4 * size}")[:, 1:, 0].reshape(-1)

        def seen(at: Indices) -> _Sightings:
            rows = at >> 2
            where = batch.slots.take(rows), at & 3, updates.take(rows), batch.times_s.take(rows)
            return _Sightings(*where, senders.take(at), keys.take(at))

        def states(at: Indices) -> Floats:
            return inputs.take(at).view(np.float32).reshape(len(at), size)

        at = np.flatnonzero(~usable)
        if (bits := states(at).view(np.uint32)).any():
            self._flag(seen(at[bits.any(axis=1)]), "used a state from an empty port")
        expired = there & free & (ages > TIMEOUT_MS // AGE_UNIT_MS + 2)
        if expired.any():
            self._flag(seen(np.flatnonzero(expired)), "used a state that was past its timeout")

        at = np.flatnonzero(usable & (senders >= 0))
        used, rows = vars(seen(at)), at >> 2
        claims = _Claims(**used, witnesses=np.full(len(at), Witness.USED), states=states(at))
        self._waiting.append(self._settle(claims))
        round_trip_ms = 2 * program.period_ms + 4 * frame_ms(program.state_size) + _SLACK_MS
        allowed_ms = (round_trip_ms + reports["compute_us"] / 250).take(rows)
        uses = _Uses(
            **used,
            epochs=reports["epoch"].take(rows),
            facing=facing.take(at) & 3,
            periods_ms=np.full(len(at), program.period_ms),
            allowed_ms=allowed_ms + float(AGE_UNIT_MS) * ages.take(at),
        )
        self._undated.append(self._date(uses if free.all() else uses.only(free.take(at))))

    def settle_waiting(self, now_s: float) -> list[Uncompared]:
        self._waiting = _still_waiting(self._waiting, self._settle, self._cells, now_s)
        self._undated = _still_waiting(self._undated, self._date, self._cells, now_s)
        gaps, self._gaps = self._gaps, []
        return [each for gap in gaps for each in self._give_up(*gap)]

    def _give_up(self, sender: int, before: int, after: int, time_s: float) -> Iterator[Uncompared]:
        known = {at: s for at, s in self._uncompared.items() if time_s - s < _RELAYED_PATIENCE_S}
        for claims in self._waiting:
            rows = (claims.senders == sender) & (claims.witnesses == Witness.USED.value)
            rows &= (claims.keys > before) & (claims.keys < after)
            users = zip(claims.slots[rows].tolist(), claims.updates[rows].tolist(), strict=True)
            new = dict.fromkeys(set(users) - known.keys(), time_s)  # Two of its inputs may be lost.
            known |= new
            for slot, count in sorted(Counter(slot for slot, _ in new).items()):
                yield Uncompared(slot, count, time_s)
        self._uncompared = known

    def _date(self, uses: _Uses) -> _Uses:
        """Flag each use long after the neighbour had made a newer state; return those still open.

        No two clocks are compared. The neighbour's next update names the state of *ours* that it
        used, which dates that update in our own update numbers.
        """
        at, known = self._history.find(uses.senders, uses.keys + np.uint64(1))
        at = 4 * at + uses.facing
        ours = self._history.used.take(at).view(np.int64)
        behind = uses.updates - (ours & 2**32 - 1)
        held_ms = AGE_UNIT_MS * self._history.ages.take(at).astype(int)
        stale = known & (behind * uses.periods_ms - held_ms > uses.allowed_ms)
        # The neighbour's clock has measured that age, and may be slow, so a long one dates nothing.
        stale &= held_ms <= uses.allowed_ms
        stale &= ((ours >> 32).astype(np.uint32) == uses.epochs) & (ours != 0)
        if stale.any():
            self._flag(uses.only(stale), _STALE)
        return uses.only(~known)

    def _settle(self, claims: _Claims) -> _Claims:
        """Judge the claims whose sender has reported, and return the others."""
        at, known = self._history.find(claims.senders, claims.keys)
        sent = self._history.states.take(at, axis=0)
        unknown = np.flatnonzero(~known)
        sent[unknown] = claims.states[unknown]
        wrong = differing(sent, claims.states)
        if wrong.any():
            rows = np.flatnonzero(wrong.any(axis=1))
            places = (claims.slots[rows] * 4 + claims.ports[rows]) * 4 + claims.witnesses[rows]
            for first, count in first_of_each(places):
                row = rows[first]
                self._mismatch(claims, row, sent[row], int(wrong[row].argmax()), count)
        return claims.only(~known)

    def _mismatch(self, claims: _Claims, row: int, sent: Floats, channel: int, count: int) -> None:
        verb = Witness(claims.witnesses[row]).name.lower()
        actual, expected = claims.states[row, channel], sent[channel]
        state = f"{int(claims.keys[row]) % 2**32} of cell {self._cells.id_at(claims.senders[row])}"
        message = f"{verb} {actual!s} as channel {channel} of state {state}, which was {expected!s}"
        values = {"channel": channel, "expected": float(expected), "actual": float(actual)}
        self._log.add(verb, self._finding(claims, row, message, count=count, **values))

    def _flag(self, seen: _Sightings, message: str) -> None:
        for row, count in first_of_each(seen.slots * 4 + seen.ports):
            self._log.add(message, self._finding(seen, row, message, count=count))

    def _finding(self, seen: _Sightings, row: int, message: str, **values: Any) -> Finding:
        return Finding(
            kind=FindingKind.LINK,
            message=message,
            time_s=float(seen.times_s[row]),
            cell=self._cells.id_at(seen.slots[row]),
            port=Port(seen.ports[row]),
            update=int(seen.updates[row]),
            **values,
        )
