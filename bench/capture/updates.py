"""Pairing each state that a cell sent with its last one, and with what others sent meanwhile."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from bench.capture.decoding import Decoding
from bench.capture.frames import State, Stretch
from bench.program import Program
from bench.protocol.link import TIMEOUT_MS

_HOLD_S = TIMEOUT_MS / 1000
_SLACK_S = 0.001  # Between a frame's end on the wire and in the cell.
_REMEMBERED = 16


@dataclass(frozen=True, slots=True)
class Sent:
    """A cell's state, at the start of the first frame that carried it."""

    cell: str
    time_s: float
    state: State


@dataclass(frozen=True, slots=True)
class Update:
    """The wires do not show when a cell read its inputs: only that it was between two states.

    `heard` has, for each cell of the capture, what a neighbour of it can have read in that time,
    latest first. Unless `complete`, the capture may have missed a frame.
    """

    before: Sent
    after: Sent
    heard: Mapping[str, Sequence[bytes]]
    complete: bool


class _Line:
    """The latest state frames and bad frames of one channel."""

    def __init__(self, start_s: float) -> None:
        self.frames: deque[tuple[float, str, bytes]] = deque(maxlen=_REMEMBERED)
        self._blind_until_s = start_s + _HOLD_S
        self._bad = True  # Whether the last frame was one that the capture does not hold.

    def add_bad(self, stretch: Stretch) -> None:
        self._blind_until_s, self._bad = stretch.end_s + _HOLD_S, True

    def add(self, end_s: float, cell: str, values: bytes) -> None:
        if len(self.frames) == _REMEMBERED:
            self._blind_until_s = max(self._blind_until_s, self.frames[1][0])
        if self._bad:
            self._blind_until_s, self._bad = min(self._blind_until_s, end_s), False
        self.frames.append((end_s, cell, values))

    def saw_all_since(self, time_s: float) -> bool:
        return time_s >= self._blind_until_s

    def held(self, from_s: float, to_s: float, zeros: bytes) -> Iterator[tuple[str, bytes]]:
        """What the receiver's port read as at some time in between, latest first."""
        cell = None
        for end_s, cell, values in reversed(self.frames):
            if end_s > to_s:
                continue
            if to_s > end_s + _HOLD_S - _SLACK_S:
                yield cell, zeros
            if from_s < end_s + _HOLD_S:
                yield cell, values
            if end_s < from_s:
                return
            to_s = end_s
        if cell:
            yield cell, zeros


@dataclass(frozen=True, slots=True)
class Contradiction:
    """A state that differs from an earlier one with the same epoch and update number."""

    sent: Sent


def find_updates(decoding: Decoding, program: Program) -> Iterator[Sent | Update | Contradiction]:
    """Each new state once: as an update if the state before it was seen too."""
    zeros = bytes(4 * program.state_size)
    lines = {
        index: _Line(decoding.start_s)
        for index, channel in enumerate(decoding.channels)
        if channel.good or channel.bad or channel.hidden
    }
    latest: dict[str, Sent] = {}
    for stretch in decoding.stretches_and_gaps():
        if not stretch.good and stretch.channel in lines:
            lines[stretch.channel].add_bad(stretch)
        if not (state := stretch.state):
            continue
        now = Sent(stretch.sender.cell, stretch.start_s, state)
        before = latest.get(now.cell)
        ours = runs(program, state)
        same_epoch = before and before.state.epoch == state.epoch
        steps = state.update - before.state.update if before and same_epoch else None
        if before and steps == 0:
            if before.state != state:
                yield Contradiction(now)
        else:
            latest[now.cell] = now
            if before and steps == 1 and ours and runs(program, before.state):
                yield _update(before, now, list(lines.values()), zeros)
            else:
                yield now
        lines[stretch.channel].add(stretch.end_s, now.cell, state.values if ours else zeros)


def runs(program: Program, state: State) -> bool:
    return state.program_id == program.id and len(state.values) == 4 * program.state_size


def _update(before: Sent, after: Sent, lines: Sequence[_Line], zeros: bytes) -> Update:
    from_s, to_s = before.time_s - _SLACK_S, after.time_s + _SLACK_S / 10
    heard: dict[str, list[bytes]] = {}
    for line in lines:
        for cell, values in line.held(from_s, to_s, zeros):
            if values not in heard.setdefault(cell, []):
                heard[cell].append(values)
    return Update(before, after, heard, all(line.saw_all_since(from_s) for line in lines))
