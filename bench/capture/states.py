"""Checking the states that cells sent against the reference. See docs/decoding.md."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bench.capture.decoding import Decoding
from bench.capture.doubts import Difference, stand_ins
from bench.capture.updates import Contradiction, Sent, Update, find_updates, runs
from bench.capture.wiring import ALONE, MAX_CELLS, Mask, Reference, Wiring
from bench.check import Finding, FindingKind
from bench.errors import InputError
from bench.program import Code, Program

_BATCH = 256
_WITNESSES = 4

_INCOMPLETE = "the capture lacks a state that they started from"
_MOVED = "they fit another wiring, as when a tile is moved"
_SENSES = "the program reads buttons or the sensor, which no link carries"
_NEIGHBOUR = (
    "they differ from the reference as they would with a neighbour that has no probe; "
    "if there is none, pass --all-links"
)
_SEED = "they differ from the reference as they would with another seed; give it with --seed"


@dataclass
class CellCheck:
    """`checked` counts right and wrong updates, and `unchecked` the others by their reason."""

    cell: str
    checked: int = 0
    unchecked: Counter[str] = field(default_factory=Counter)
    wiring: Wiring = ALONE
    findings: dict[FindingKind, Finding] = field(default_factory=dict)

    @property
    def explained_by(self) -> list[str]:
        """The cells whose states fit as inputs. Another in the same state would fit as well."""
        return sorted({cell for cell in self.wiring if cell})

    @property
    def passed(self) -> bool:
        doubted = self.unchecked[_NEIGHBOUR] or self.unchecked[_SEED]
        return self.checked > 0 and not doubted and not self.findings


def check_states(
    decoding: Decoding,
    program: Program,
    *,
    seed: int | None = None,
    all_links: bool = False,
    on_progress: Callable[[float], None] = lambda _: None,
) -> list[CellCheck]:
    """`all_links` promises that every neighbour of every cell is in the capture."""
    judges: dict[str, _Judge] = {}

    def judge(sent: Sent) -> _Judge:
        on_progress((sent.time_s - decoding.start_s) / (decoding.end_s - decoding.start_s))
        if sent.cell not in judges:
            if len(judges) == MAX_CELLS:
                raise InputError(f"--program can check a capture of {MAX_CELLS} cells at most")
            judges[sent.cell] = _Judge(program, sent.cell, seed, all_links)
        return judges[sent.cell]

    for event in find_updates(decoding, program):
        match event:
            case Update():
                judge(event.after).add(event)
            case Contradiction():
                judge(event.sent).contradict(event)
            case Sent():
                judge(event).skip(event)
    for each in judges.values():
        each.flush()
    return [judges[cell].result for cell in sorted(judges)]


class _Judge:
    """One cell's updates, a batch at a time."""

    def __init__(self, program: Program, cell: str, seed: int | None, all_links: bool) -> None:
        self.result = CellCheck(cell)
        self._reference = Reference(program, cell, seed or 0)
        self._draws = any(operation.code is Code.FILL_RAND for operation in program.operations)
        self._seed_known = seed is not None or not self._draws
        self._all_links = all_links
        self._batch: list[Update] = []

    def add(self, update: Update) -> None:
        if self._reference.program.senses:
            self.result.unchecked[_SENSES] += 1
            return
        self._batch.append(update)
        if len(self._batch) == _BATCH:
            self.flush()

    def skip(self, sent: Sent) -> None:
        state = sent.state
        if not runs(self._reference.program, state):
            other = f"program {state.program_id:08x}" if state.program_id else "no program"
            known = len(self.result.unchecked) < 16
            self.result.unchecked[f"the cell runs {other if known else 'another program'}"] += 1
        elif state.update:
            self.result.unchecked[_INCOMPLETE] += 1

    def contradict(self, event: Contradiction) -> None:
        message = "it sent two different states under this update number"
        self._find(event.sent, FindingKind.CONTINUITY, message, 1)

    def flush(self) -> None:
        updates, self._batch = self._batch, []
        if not updates:
            return
        complete = np.array([update.complete for update in updates])
        agreed, explained, witnesses = self._fit_wiring(updates, complete)
        self._confirm_seed([updates[row] for row in np.flatnonzero(agreed)])
        result = self.result
        result.checked += int(agreed.sum())
        for reason, rows in ((_INCOMPLETE, ~complete), (_MOVED, complete & explained)):
            result.unchecked += Counter({reason: int((rows & ~agreed).sum())})
        if witnesses:
            self._weigh(updates, witnesses, int((complete & ~explained).sum()))

    def _fit_wiring(
        self, updates: Sequence[Update], complete: Mask
    ) -> tuple[Mask, Mask, list[Update]]:
        """What the best wiring explains, what any explains, and some updates that none does."""
        reference, result = self._reference, self.result
        agreed = reference.agrees(result.wiring, updates)
        explained, tried = agreed.copy(), ~complete
        witnesses: list[int] = []
        while len(witnesses) < _WITNESSES and len(rows := np.flatnonzero(~explained & ~tried)):
            row = int(rows[len(rows) * len(witnesses) // _WITNESSES])
            tried[row] = True
            for rival in reference.rivals(result.wiring, updates[row]):
                theirs = reference.agrees(rival, updates)
                explained |= theirs
                if theirs.sum() > agreed.sum():
                    result.wiring, agreed = rival, theirs
            witnesses = [n for n in (*witnesses, row) if not explained[n]]
        return agreed, explained, [updates[row] for row in sorted(witnesses)]

    def _confirm_seed(self, agreed: Sequence[Update]) -> None:
        if agreed and not self._seed_known:
            other = replace(self._reference, seed=1)
            self._seed_known = not other.agrees(self.result.wiring, agreed).all()

    def _weigh(self, updates: Sequence[Update], witnesses: Sequence[Update], count: int) -> None:
        """Blame the cell if at least half of the witnesses have no innocent explanation."""
        reference, result, others = self._reference, self.result, stand_ins(updates)
        differences = [Difference(reference, result.wiring, w, others) for w in witnesses]
        doubts = [self._doubt(difference) for difference in differences]
        if 2 * doubts.count(None) < len(doubts):
            result.unchecked[next(filter(None, doubts))] += count
            return
        first = doubts.index(None)
        difference = differences[first]
        channel = int(difference.wrong.argmax())
        actual, expected = difference.actual[channel], difference.expected[channel]
        given = f"given inputs from {', '.join(result.explained_by) or 'no neighbour'}"
        given += f" and seed {reference.seed}" if self._draws else ""
        message = (
            f"channel {channel} of the sent state is {actual!s}, but the reference has "
            f"{expected!s} ({given})"
        )
        result.checked += count
        values = {"channel": channel, "expected": float(expected), "actual": float(actual)}
        self._find(witnesses[first].after, FindingKind.COMPUTE, message, count, **values)

    def _doubt(self, difference: Difference) -> str | None:
        if not self._all_links and difference.fits_unseen_neighbour():
            return _NEIGHBOUR
        return _SEED if not self._seed_known and difference.fits_other_seed() else None

    def _find(self, sent: Sent, kind: FindingKind, message: str, count: int, **values: Any) -> None:
        findings = self.result.findings
        if kind in findings:
            findings[kind] = replace(findings[kind], count=findings[kind].count + count)
            return
        findings[kind] = Finding(
            kind=kind,
            message=message,
            time_s=sent.time_s,
            cell=sent.cell,
            update=sent.state.update,
            count=count,
            **values,
        )
