"""Holding what crossed each link against what its sender reported.

A *claim* says that a state, named by sender, epoch and update number, had certain values when it
passed some port. It comes from a report or from the tap. The sender's own report may arrive later,
on another stream, so a claim waits a while; one that is never settled is unchecked.
"""

import enum
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.check.batch import Batch, Indices, Mask, first_of_each
from bench.check.findings import Finding, FindingKind, FindingLog
from bench.check.history import History, Keys, state_keys
from bench.check.roster import Roster
from bench.check.updates import differing
from bench.check.view import CellView
from bench.layout import Port
from bench.program import Program
from bench.protocol import Direction, LinkFrame
from bench.protocol.link import TIMEOUT_MS, frame_ms
from bench.protocol.messages import AGE_UNIT_MS, PEER_PRESENT, Floats, ReportFlag

_PATIENCE_S = 4.0
# Room for a cell to notice a frame, at both ends of a link.
_SLACK_MS = 20.0


class Witness(enum.IntEnum):
    USED = 0
    RECEIVED = 1
    SENT = 2


@dataclass(frozen=True)
class _Claims:
    witnesses: Indices
    slots: Indices
    ports: Indices
    updates: NDArray[np.uint32]
    times_s: NDArray[np.float64]
    senders: Indices
    keys: Keys
    states: Floats

    def only(self, rows: Mask) -> "_Claims":
        return _Claims(*(column[rows] for column in vars(self).values()))

    @classmethod
    def joined(cls, parts: list["_Claims"]) -> "_Claims":
        return cls(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))


class TrafficJudge:
    """For one state size."""

    def __init__(self, state_size: int, roster: Roster, log: FindingLog) -> None:
        self.history = History(state_size)
        self._roster = roster
        self._log = log
        self._waiting: list[_Claims] = []
        self._tapped: list[tuple[object, ...]] = []

    def add_frame(
        self, view: CellView, port: Port, direction: Direction, frame: LinkFrame, time_s: float
    ) -> None:
        sender = self._roster.slot_for(int(frame.cell_id, 16))
        if sender is None:
            return
        key = np.uint64(frame.epoch << 32 | frame.update)
        if self._roster.present(frame.cell_id):
            witness = Witness.SENT if direction is Direction.SENT else Witness.RECEIVED
            row = (witness, view.slot, port, view.update, time_s, sender, key, frame.state)
            self._tapped.append(row)
        else:
            # A ghost reports nothing, so the tap is the only word on what it sent.
            self.history.add(np.array([sender]), np.array([key]), frame.state[None])

    def judge(self, program: Program, batch: Batch) -> None:
        reports, peers = batch.reports, batch.reports["ports"]
        inputs = reports["inputs"][:, 1:]
        there = peers["port"] >= PEER_PRESENT
        usable = there & (peers["program_id"] == program.id)
        free = (reports["flags"] & ReportFlag.LOCKSTEP == 0)[:, None]

        rows, ports = np.nonzero(~usable)
        ghostly = inputs[rows, ports].view(np.uint32).any(axis=1)
        self._flag(batch, rows[ghostly], ports[ghostly], "used a state from an empty port")
        expired = there & free & (peers["age"] > TIMEOUT_MS // AGE_UNIT_MS + 2)
        rows, ports = np.nonzero(expired)
        self._flag(batch, rows, ports, "used a state that was past its timeout")

        senders = self._roster.slots_of(peers["chip_id"])
        rows, ports = np.nonzero(usable & (senders >= 0))
        claims = _Claims(
            np.full(len(rows), Witness.USED),
            batch.slots[rows],
            ports,
            reports["update"][rows],
            batch.times_s[rows],
            senders[rows, ports],
            state_keys(peers["epoch"], peers["update"])[rows, ports],
            inputs[rows, ports],
        )
        self._waiting.append(self._settle(claims))
        stale = self._stale(program, batch, rows, claims) & free[rows, 0]
        message = "used a stale state: the neighbour had moved on, or the link is slow either way"
        self._flag(batch, rows[stale], ports[stale], message)

    def settle_waiting(self, now_s: float) -> None:
        if self._tapped:
            self._waiting.append(_Claims(*map(np.array, zip(*self._tapped, strict=True))))
            self._tapped = []
        if self._waiting:
            left = self._settle(_Claims.joined(self._waiting))
            left = left.only(left.times_s > now_s - _PATIENCE_S)
            self._waiting = [left] if len(left.slots) else []

    def _stale(self, program: Program, batch: Batch, rows: Indices, claims: _Claims) -> Mask:
        """Whether the neighbour had made a newer state long before each one was used.

        No two clocks are compared. The neighbour's next update names the state of *ours* that it
        used, which dates that update in our own update numbers.
        """
        reports, peers = batch.reports, batch.reports["ports"]
        at, known = self.history.find(claims.senders, claims.keys + np.uint64(1))
        facing = peers["port"][rows, claims.ports] & 3
        ours = self.history.used[at, facing]
        known &= (ours >> np.uint64(32) == reports["epoch"][rows]) & (ours != 0)
        behind = claims.updates.astype(np.int64) - (ours & np.uint64(2**32 - 1)).astype(np.int64)
        ages = peers["age"][rows, claims.ports].astype(int) + self.history.ages[at, facing]
        allowed_ms = (
            2 * program.period_ms
            + 4 * frame_ms(program.state_size)
            + reports["compute_us"][rows] / 250
            + _SLACK_MS
        )
        stale: Mask = known & (behind * program.period_ms - AGE_UNIT_MS * ages > allowed_ms)
        return stale

    def _settle(self, claims: _Claims) -> _Claims:
        """Judge the claims whose sender has reported, and return the others."""
        at, known = self.history.find(claims.senders, claims.keys)
        sent = self.history.states[at]
        wrong = differing(sent, claims.states)
        wrong[~known] = False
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
        finding = Finding(
            kind=FindingKind.LINK,
            message=f"{verb} {actual!s} as channel {channel} of state "
            f"{int(claims.keys[row]) % 2**32} of cell {self._roster.id_at(claims.senders[row])}, "
            f"which was {expected!s}",
            time_s=float(claims.times_s[row]),
            cell=self._roster.id_at(claims.slots[row]),
            port=Port(claims.ports[row]),
            update=int(claims.updates[row]),
            channel=channel,
            expected=float(expected),
            actual=float(actual),
            count=count,
        )
        self._log.add(verb, finding)

    def _flag(self, batch: Batch, rows: Indices, ports: Indices, message: str) -> None:
        if not len(rows):
            return
        for first, count in first_of_each(batch.slots[rows] * 4 + ports):
            row = rows[first]
            finding = Finding(
                kind=FindingKind.LINK,
                message=message,
                time_s=float(batch.times_s[row]),
                cell=self._roster.id_at(batch.slots[row]),
                port=Port(ports[first]),
                update=int(batch.reports["update"][row]),
                count=count,
            )
            self._log.add(message, finding)
