"""Where an evaluation runs: in lockstep on the reference engine, or free on the emulator."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from bench.layout import Layout, Pose
from bench.program import Program
from bench.protocol.messages import Floats
from bench.reference import Lockstep
from bench.swarm import Swarm


class Stage(Protocol):
    """Cells that run one program. The smallest x and y of the first poses are 0."""

    def __init__(self, program: Program, poses: Sequence[Pose], seed: int) -> None: ...

    def run(self, steps: int) -> None: ...

    def rearrange(self, poses: Sequence[Pose]) -> None:
        """Cells whose pose is among these stay. The rest go, and new ones fill the gaps."""

    def labels(self) -> dict[Pose, str | None]:
        """What each cell takes its shape for; None if its scores are not numbers."""

    def close(self) -> None: ...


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

    def close(self) -> None:
        pass


class FreeStage:
    """The firmware's own code, each cell on its own clock. A step is one period."""

    def __init__(self, program: Program, poses: Sequence[Pose], seed: int) -> None:
        self._program = program
        self._swarm = Swarm.emulate(Layout.of(poses), seed, program=program)
        self._swarm.load(program)  # They have run since they booted; this starts them afresh.

    def run(self, steps: int) -> None:
        self._swarm.run(steps * self._program.period_ms / 1000)

    def rearrange(self, poses: Sequence[Pose]) -> None:
        tiles, wanted = self._swarm.tiles, set(poses)
        for cell_id, pose in tiles.poses().items():
            if pose not in wanted:
                tiles.remove(cell_id)
        staying = set(tiles.poses().values())
        for pose in poses:
            if pose not in staying:
                tiles.add(pose.x, pose.y, pose.turn)

    def labels(self) -> dict[Pose, str | None]:
        scores = {cell.id: cell.outputs.get("scores") for cell in self._swarm.cells}
        return {
            pose: _label(self._program, scores.get(cell_id))
            for cell_id, pose in self._swarm.tiles.poses().items()
        }

    def close(self) -> None:
        self._swarm.close()


def _label(program: Program, scores: Floats | None) -> str | None:
    if scores is None or not np.isfinite(scores).all():
        return None
    return program.labels[scores.argmax()]
