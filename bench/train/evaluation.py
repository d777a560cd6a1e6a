"""How well an exported program classifies: the share of cells that name their shape rightly."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bench.errors import InputError
from bench.layout import Pose
from bench.program import Program
from bench.train.datasets import Dataset
from bench.train.stages import FreeStage, LockstepStage, Stage

MAX_STEPS = 100_000
MAX_TRIALS = 1000
_PROGRESS_EVERY_STEPS = 50
# Enough to make batches pay, and well within what the emulator holds.
_CELLS_PER_STAGE = 1024


@dataclass(frozen=True)
class Score:
    """How many cells gave each answer, by (right label, answer), after some number of steps."""

    dataset: Dataset
    answers: Counter[tuple[str, str | None]]

    def accuracy(self, label: str | None = None, *, merge_twins: bool = False) -> float:
        """Of all cells, or of one class's. `merge_twins` accepts any label of the same shape."""
        dataset = self.dataset
        groups = dataset.first_twin if merge_twins else range(len(dataset.labels))
        group: dict[str | None, int] = dict(zip(dataset.labels, groups, strict=True))
        counted = {pair: n for pair, n in self.answers.items() if label in (None, pair[0])}
        right = sum(n for (truth, said), n in counted.items() if group[truth] == group.get(said))
        return right / sum(counted.values())


def evaluate(
    program: Program,
    dataset: Dataset,
    steps: Iterable[int],
    *,
    trials: int = 20,
    seed: int = 0,
    free_running: bool = False,
    change_every: int | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> dict[int, Score]:
    """Run each shape `trials` times, its cells turned at random, and score it after `steps`.

    With `change_every`, each shape is rebuilt into another one after every so many steps. A score
    that is due at the same step is taken first. A step of a synchronous program is a generation.
    """
    updates = program.generations.updates if program.generations else 1
    due = sorted(set(steps))
    _check(program, dataset, due, trials)
    changes = range(change_every, due[-1], change_every) if change_every else range(0)
    pauses = range(_PROGRESS_EVERY_STEPS, due[-1], _PROGRESS_EVERY_STEPS)
    stage_type: type[Stage] = FreeStage if free_running else LockstepStage
    scores = {step: Score(dataset, Counter()) for step in due}
    rng = np.random.default_rng(seed)
    per_stage = max(1, _CELLS_PER_STAGE // sum(map(len, dataset.shapes)))
    for first in range(0, trials, per_stage):
        scene = _Scene(dataset, range(first, min(first + per_stage, trials)), rng)
        stage = stage_type(program, list(scene.truth), int(rng.integers(2**32)))
        now = 0
        for step in sorted({*due, *changes, *pauses}):
            stage.run((step - now) * updates)
            now = step
            if step in scores:
                said = stage.labels()
                scores[step].answers.update((v, said[pose]) for pose, v in scene.truth.items())
            if step in changes:
                scene.change()
                stage.rearrange(list(scene.truth))
            on_progress((first + len(scene.trials) * step / due[-1]) / trials)
    return scores


class _Scene:
    """A row of all the shapes for each trial. `truth` has the right label for each cell.

    Shapes are not turned as a whole: cells that are turned at random could not tell.
    """

    def __init__(self, dataset: Dataset, trials: range, rng: np.random.Generator) -> None:
        self.trials = trials
        self.truth: dict[Pose, str] = {}
        self._dataset, self._rng = dataset, rng
        self._pitch = 2 + max(max(place) for shape in dataset.shapes for place in shape)
        self._classes = np.tile(np.arange(len(dataset.labels)), (len(trials), 1))
        self._changes = 0
        self._lay_out()

    def change(self) -> None:
        """Each shape becomes another, corner on corner. Any C − 1 trials in a row try all pairs."""
        count = len(self._dataset.labels)
        offsets = 1 + (np.array(self.trials) + self._changes) % (count - 1)
        self._classes = (self._classes + offsets[:, None]) % count
        self._changes += 1
        self._lay_out()

    def _lay_out(self) -> None:
        dataset = self._dataset
        old_turns = {(pose.x, pose.y): pose.turn for pose in self.truth}
        self.truth = {}
        for (row, column), index in np.ndenumerate(self._classes):
            shape = dataset.shapes[index]
            turns = self._rng.integers(dataset.turns, size=len(shape)).tolist()
            for (x, y), turn in zip(shape, turns, strict=True):
                place = (column * self._pitch + x, row * self._pitch + y)
                self.truth[Pose(*place, old_turns.get(place, turn))] = dataset.labels[index]


def _check(program: Program, dataset: Dataset, steps: Sequence[int], trials: int) -> None:
    if not steps or not 1 <= steps[0] <= steps[-1] <= MAX_STEPS:
        raise InputError(f"the steps must be from 1 to {MAX_STEPS:,}")
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"the trials must be from 1 to {MAX_TRIALS:,}, not {trials}")
    scores = program.outputs.get("scores")
    if scores is None or scores.length != len(program.labels):
        raise InputError(
            f"program {program.name} is no classifier: it lacks a score for each of its labels"
        )
    if not set(dataset.labels) & set(program.labels):
        raise InputError(
            f"program {program.name} knows none of the labels of {dataset.name}; "
            "name the dataset that it was trained on"
        )
