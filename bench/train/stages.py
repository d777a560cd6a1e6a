"""Where an evaluation runs: in lockstep on the reference engine, or free on the emulator."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from bench.check.reports.compare import expected_of
from bench.layout import Pose
from bench.program import Program
from bench.program.traits import START_WAIT_S
from bench.protocol.framing import Deframer
from bench.protocol.messages import REPORT, Floats, Reports, report_row
from bench.reference import Lockstep
from bench.rigs.emulator.world import World

_LISTENING_STEPS = 2  # Long enough to hear a cell whose clock is slow.


class Stage(Protocol):
    """Cells that run one program."""

    def __init__(self, program: Program, poses: Sequence[Pose], seed: int) -> None: ...

    def run(self, steps: int) -> None: ...

    def rearrange(self, poses: Sequence[Pose]) -> None:
        """Cells whose pose is among these stay. The rest go, and new ones fill the gaps."""

    def labels(self) -> dict[Pose, str | None]:
        """What each cell takes its shape for; None if its scores are not numbers."""


class LockstepStage:
    def __init__(self, program: Program, poses: Sequence[Pose], seed: int) -> None:
        self._poses = poses
        self._cells = Lockstep(program, poses, range(len(poses)), seed)

    def run(self, steps: int) -> None:
        self._cells.step(steps)

    def rearrange(self, poses: Sequence[Pose]) -> None:
        old = self._cells
        kept = dict(zip(self._poses, old.states, strict=True))
        self._poses = poses
        self._cells = Lockstep(old.program, poses, range(len(poses)), old.seed)
        self._cells.states = [kept.get(pose, old.program.initial) for pose in poses]
        self._cells.update = old.update

    def labels(self) -> dict[Pose, str | None]:
        outcome = self._cells.outcome
        rows = outcome.outputs["scores"] if outcome else [None] * len(self._poses)
        return {
            pose: _label(self._cells.program, scores)
            for pose, scores in zip(self._poses, rows, strict=True)
        }


class FreeStage:
    """The firmware's own code, each cell on its own clock. A step is one period.

    Reading reports costs far more than emulating the updates, so the cells have no host but for
    the last periods before they are scored.
    """

    def __init__(self, program: Program, poses: Sequence[Pose], seed: int) -> None:
        self._program = program
        self._world = World(seed, roughness=0)  # A score is the model's, not the table's.
        self._indices: dict[Pose, int] = {}
        self._reports: dict[int, Reports] = {}
        self._steps_owed = 0
        self.rearrange(poses)
        if program.generations:
            self._world.advance(round(START_WAIT_S * 1e6))

    def run(self, steps: int) -> None:
        self._steps_owed += steps
        self._catch_up(but_for=_LISTENING_STEPS)

    def rearrange(self, poses: Sequence[Pose]) -> None:
        self._catch_up()
        wanted = set(poses)
        for pose in [pose for pose in self._indices if pose not in wanted]:
            index = self._indices.pop(pose)
            self._world.remove(index)
            self._reports.pop(index, None)
        for pose in poses:
            if pose not in self._indices:
                self._indices[pose] = self._world.add(pose.x, pose.y, pose.turn)
                self._world.install(self._indices[pose], self._program.data)

    def labels(self) -> dict[Pose, str | None]:
        self._listen()
        labels: dict[int, str | None] = {}
        if self._reports:
            # As everywhere, the host works a cell's outputs out from the inputs that it reports.
            reports = np.concatenate(list(self._reports.values()))
            chip_ids = np.array([self._world.cell_id(i) for i in self._reports], np.uint64)
            outcome = expected_of(self._program, reports, chip_ids)
            for index, scores in zip(self._reports, outcome.outputs["scores"], strict=True):
                labels[index] = _label(self._program, scores)
        return {pose: labels.get(index) for pose, index in self._indices.items()}

    def _listen(self) -> None:
        for index in self._indices.values():
            self._world.set_host(index, True)
        self._catch_up()
        for index, data, _ in self._world.drain():
            for message in Deframer().feed(data):
                if message[0] == REPORT:
                    self._reports[index] = report_row(message)
        for index in self._indices.values():
            self._world.set_host(index, False)

    def _catch_up(self, but_for: int = 0) -> None:
        steps = max(0, self._steps_owed - but_for)
        self._world.advance(steps * self._program.period_ms * 1000)
        self._steps_owed -= steps


def _label(program: Program, scores: Floats | None) -> str | None:
    if scores is None or not np.isfinite(scores).all():
        return None
    return program.labels[scores.argmax()]
