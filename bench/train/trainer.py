"""The training loop.

An iteration's random numbers depend only on the seed and its number, so a run that is resumed
from a checkpoint ends with the same program as one that never stopped.
"""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from bench.errors import BenchError, InputError
from bench.program import Program
from bench.train.checkpoint import Checkpoint
from bench.train.datasets import Dataset
from bench.train.export import export
from bench.train.model import Model
from bench.train.pool import Batch, Pool
from bench.train.recipe import Recipe

_WARM_UP_SHARE = 0.03
_MAX_GRADIENT_NORM = 1.0
# No gradient passes a clamp that bites. Without this penalty most channels stick at ±1.
_OVERFLOW_PENALTY = 5.0


class Trainer:
    """One run. `losses` and `accuracies` have an entry for each iteration so far."""

    def __init__(self, dataset: Dataset, recipe: Recipe, seed: int) -> None:
        # More threads gain nothing at this size, and would make sums depend on their number.
        torch.set_num_threads(1)
        self.dataset, self.recipe, self.seed = dataset, recipe, seed
        self.losses: list[float] = []
        self.accuracies: list[float] = []
        rng = np.random.default_rng([seed, 0])
        self.model = Model(recipe, len(dataset.labels), rng)
        self._pool = Pool(dataset, recipe, rng)
        self._adam = torch.optim.Adam(self.model.parameters())
        for parameter in self.model.parameters():
            self._adam.state[parameter] = {
                "step": torch.zeros(()),
                "exp_avg": torch.zeros_like(parameter),
                "exp_avg_sq": torch.zeros_like(parameter),
            }
        self._targets = np.array(
            dataset.first_twin if recipe.merge_twins else range(len(dataset.labels))
        )

    @property
    def iteration(self) -> int:
        return len(self.losses)

    @property
    def finished(self) -> bool:
        return self.iteration >= self.recipe.iterations

    def step(self) -> None:
        rng = np.random.default_rng([self.seed, self.iteration + 1])
        batch = self._pool.draw(rng)
        unclamped = self._roll_out(batch, rng)
        states = self.model.clamp(unclamped[-self.recipe.loss_steps :, :-1])
        scores = states @ self.model.head()
        targets = torch.from_numpy(self._targets[batch.classes])
        loss = self._loss(scores, targets)
        if self.recipe.clamp:
            loss = loss + _OVERFLOW_PENALTY * functional.softshrink(unclamped, 1.0).abs().mean()
        if not loss.isfinite():
            raise BenchError(
                f"training diverged at iteration {self.iteration + 1}; try another --seed"
            )

        self._adam.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(self.model.parameters(), _MAX_GRADIENT_NORM)
        self._adam.param_groups[0]["lr"] = self._learning_rate()
        self._adam.step()

        self._pool.put_back(batch, states[-1].detach().numpy())
        self.losses.append(loss.item())
        self.accuracies.append((scores[-1].argmax(1) == targets).float().mean().item())

    def program(self) -> Program:
        return export(self.model.weights(), self.dataset, self.recipe)

    def checkpoint(self) -> Checkpoint:
        arrays = {name: array.copy() for name, array in self._live_arrays().items()}
        history = np.array([self.losses, self.accuracies], np.float32)
        return Checkpoint(self.dataset, self.recipe, self.seed, history, arrays)

    def restore(self, checkpoint: Checkpoint, source: str) -> None:
        """Go on from a checkpoint of this dataset, recipe and seed. Errors call it `source`."""
        live, saved = self._live_arrays(), checkpoint.arrays
        if _outline(live) != _outline(saved) or not (
            np.isin(saved["pool.classes"], range(len(self.dataset.labels))).all()
        ):
            raise InputError(f"{source}: its tensors do not fit its recipe; train afresh")
        for name, array in live.items():
            array[...] = saved[name]
        self.losses, self.accuracies = checkpoint.history.tolist()

    def _live_arrays(self) -> dict[str, NDArray[Any]]:
        """Everything that training changes, as views that can be written to."""
        pool = self._pool
        arrays = {
            "pool.classes": pool.classes,
            "pool.turns": pool.turns,
            "pool.states": pool.states,
        }
        for name, parameter in self.model.named_parameters():
            arrays[f"model.{name}"] = parameter.detach().numpy()
            for part, tensor in self._adam.state[parameter].items():
                arrays[f"adam.{name}.{part}"] = np.atleast_1d(tensor.numpy())
        return arrays

    def _roll_out(self, batch: Batch, rng: np.random.Generator) -> Tensor:
        recipe = self.recipe
        steps = int(rng.integers(recipe.min_steps, recipe.max_steps, endpoint=True))
        dropout = rng.uniform(recipe.min_dropout, recipe.max_dropout, recipe.pool)[batch.samples]
        updates = np.zeros((steps, len(batch.states), 1), np.float32)
        updates[:, :-1, 0] = rng.random((steps, len(dropout)), np.float32) >= dropout
        generator = torch.Generator().manual_seed(int(rng.integers(2**32)))
        noise = torch.randn((steps, *batch.states.shape), generator=generator) * recipe.noise
        noise[:, -1] = 0
        return self.model.forward(
            torch.from_numpy(batch.states),
            torch.from_numpy(batch.inputs),
            torch.from_numpy(updates),
            noise,
        )

    def _loss(self, scores: Tensor, targets: Tensor) -> Tensor:
        if self.recipe.loss == "mse":
            return (scores - functional.one_hot(targets, scores.shape[-1])).square().sum(-1).mean()
        return functional.cross_entropy(scores.transpose(1, 2), targets.expand(len(scores), -1))

    def _learning_rate(self) -> float:
        if not self.recipe.schedule:
            return self.recipe.learning_rate
        done = (self.iteration + 0.5) / self.recipe.iterations
        warm_up, decay = min(1.0, done / _WARM_UP_SHARE), (1 + math.cos(math.pi * done)) / 2
        return self.recipe.learning_rate * warm_up * decay


def _outline(arrays: dict[str, NDArray[Any]]) -> dict[str, object]:
    return {name: (array.dtype, array.shape) for name, array in arrays.items()}
