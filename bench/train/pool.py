"""The training pool: swarms in mid-run, handed out as one flat list of cells."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.layout import Pose, neighbour_table
from bench.train.datasets import Dataset, rotated
from bench.train.recipe import Recipe

_ABSENT = -1


@dataclass(frozen=True)
class Batch:
    """The n cells of some samples. Row n of `states` is all zeros and stands for "no neighbour"."""

    samples: NDArray[np.int64]  # (n,) where in the pool each cell belongs
    slots: NDArray[np.int64]  # (n,) which cell of its shape it is
    classes: NDArray[np.int64]  # (n,)
    states: NDArray[np.float32]  # (n + 1, c)
    inputs: NDArray[np.int64]  # (n + 1, 5) the rows that it reads: own, N, E, S, W


class Pool:
    """A sample is a class, with a turn and a state for each cell of that class's shape."""

    def __init__(self, dataset: Dataset, recipe: Recipe, rng: np.random.Generator) -> None:
        self._dataset = dataset
        self._recipe = recipe
        self._sizes = np.array([len(shape) for shape in dataset.shapes])
        self._neighbours = _neighbour_slots(dataset)
        self._initial = np.eye(1, recipe.channels, dtype=np.float32)[0]
        slots = self._sizes.max()
        self.classes = np.zeros(recipe.pool, np.int64)
        self.turns = np.zeros((recipe.pool, slots), np.int64)
        self.states = np.zeros((recipe.pool, slots, recipe.channels), np.float32)
        self._restart(np.arange(recipe.pool), rng)

    def draw(self, rng: np.random.Generator) -> Batch:
        """Choose samples; start some afresh, and give some of the others a new shape."""
        recipe = self._recipe
        chosen = rng.choice(recipe.pool, recipe.batch, replace=False)
        fresh = round(recipe.fresh * recipe.batch)
        self._restart(chosen[:fresh], rng)
        for sample in chosen[fresh:][: round(recipe.replacement * recipe.batch)]:
            self._reshape(sample, rng)
        return self._flatten(chosen)

    def put_back(self, batch: Batch, states: NDArray[np.float32]) -> None:
        self.states[batch.samples, batch.slots] = states

    def _restart(self, samples: NDArray[np.int64], rng: np.random.Generator) -> None:
        self.classes[samples] = rng.integers(len(self._sizes), size=len(samples))
        self.turns[samples] = rng.integers(self._dataset.turns, size=self.turns[samples].shape)
        self.states[samples] = self._initial

    def _reshape(self, sample: int, rng: np.random.Generator) -> None:
        """Target replacement: cells that both shapes cover keep their state, the rest are new."""
        old = self._dataset.shapes[self.classes[sample]]
        old_states, old_turns = self.states[sample].copy(), self.turns[sample].copy()
        self._restart(np.array([sample]), rng)
        new = self._dataset.shapes[self.classes[sample]]
        dx = dy = 0
        # Corner on corner gives the near misses, such as 8 to 0, that are hardest to notice.
        if rng.random() < 0.5:
            old = rotated(old, int(rng.integers(self._dataset.turns)))
            (old_x, old_y), (x, y) = old[rng.integers(len(old))], new[rng.integers(len(new))]
            dx, dy = old_x - x, old_y - y
        keep_turns = rng.random() < 0.5
        old_slots = {position: slot for slot, position in enumerate(old)}
        for slot, (x, y) in enumerate(new):
            if (old_slot := old_slots.get((x + dx, y + dy))) is not None:
                self.states[sample, slot] = old_states[old_slot]
                if keep_turns:
                    self.turns[sample, slot] = old_turns[old_slot]

    def _flatten(self, chosen: NDArray[np.int64]) -> Batch:
        sizes = self._sizes[self.classes[chosen]]
        count = sizes.sum()
        samples = np.repeat(chosen, sizes)
        first_rows = np.repeat(np.cumsum(sizes) - sizes, sizes)
        slots = np.arange(count) - first_rows
        classes = self.classes[samples]
        directions = (np.arange(4) + self.turns[samples, slots][:, None]) % 4
        neighbours = self._neighbours[classes[:, None], slots[:, None], directions]
        inputs = np.full((count + 1, 5), count)
        inputs[:count, 0] = np.arange(count)
        inputs[:count, 1:] = np.where(
            neighbours == _ABSENT, count, first_rows[:, None] + neighbours
        )
        states = np.pad(self.states[samples, slots], ((0, 1), (0, 0)))
        return Batch(samples, slots, classes, states, inputs)


def _neighbour_slots(dataset: Dataset) -> NDArray[np.int64]:
    """By class, slot and compass direction: the slot of the cell that lies there."""
    table = np.full((len(dataset.shapes), max(map(len, dataset.shapes)), 4), _ABSENT)
    for index, shape in enumerate(dataset.shapes):
        table[index, : len(shape)] = neighbour_table([Pose(x, y) for x, y in shape])
    return table
