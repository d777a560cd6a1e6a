"""The paper's neural cellular automaton in PyTorch, over a flat list of cells."""

import numpy as np
import torch
from torch import Tensor, nn

from bench.errors import InputError
from bench.train.export import Weights
from bench.train.recipe import KERNELS, Recipe

# A clamped state needs large head weights to be confident; Adam would be slow to grow them.
_CLAMPED_HEAD_GAIN = 4.0


class Model(nn.Module):
    """s ← s + ReLU(P·W1 + B1)·W2 + B2. Channel 0 says "alive" and never changes."""

    def __init__(self, recipe: Recipe, classes: int, rng: np.random.Generator) -> None:
        super().__init__()
        channels, hidden = recipe.channels, recipe.hidden
        if not recipe.head_channels and channels <= classes:
            raise InputError(f"without a head, {classes} classes need --channels {classes + 1}")
        self._recipe = recipe
        self._classes = classes
        kernels = torch.tensor([KERNELS[name] for name in recipe.kernels], dtype=torch.float32)
        self._perception = torch.kron(kernels.T.contiguous(), torch.eye(channels))
        self._changing = (torch.arange(channels) > 0).float()

        def random(rows: int, columns: int, gain: float = 1.0) -> nn.Parameter:
            values = rng.normal(0, gain / rows**0.5, (rows, columns))
            return nn.Parameter(torch.tensor(values, dtype=torch.float32))

        self.w1 = random(len(kernels) * channels, hidden)
        self.b1 = nn.Parameter(torch.zeros(hidden))
        self.w2 = random(hidden, channels, gain=0.01)
        self.b2 = nn.Parameter(torch.zeros(channels))
        if recipe.head_channels:
            self.w3 = random(min(channels, recipe.head_channels), classes, gain=0.3)

    def forward(self, states: Tensor, inputs: Tensor, updates: Tensor, noise: Tensor) -> Tensor:
        """The result of each step before it is clamped, (steps, rows, c).

        `inputs` (rows, 5) lists the rows that each row reads. `updates` (steps, rows, 1) is 1
        where a row takes its step, and `noise` (steps, rows, c) is added in any case.
        """
        w1, b1, w2, b2 = self._layers()
        sources = inputs.flatten()
        history = []
        for update, jitter in zip(updates, noise * self._changing, strict=True):
            seen = states.index_select(0, sources).view(len(states), -1)
            change = torch.addmm(b2, torch.addmm(b1, seen, w1).relu_(), w2)
            history.append(torch.addcmul(states + jitter, change, update))
            states = self.clamp(history[-1])
        return torch.stack(history)

    def clamp(self, states: Tensor) -> Tensor:
        return nn.functional.hardtanh(states) if self._recipe.clamp else states

    def head(self) -> Tensor:
        """The matrix from a whole state to the class scores. Its row 0 acts as a bias."""
        channels = self._recipe.channels
        if not self._recipe.head_channels:
            return torch.eye(channels)[:, 1 : self._classes + 1]
        gain = _CLAMPED_HEAD_GAIN if self._recipe.clamp else 1.0
        return nn.functional.pad(self.w3 * gain, (0, 0, 0, channels - len(self.w3)))

    def weights(self) -> Weights:
        return Weights(*(part.detach().numpy().copy() for part in (*self._layers(), self.head())))

    def _layers(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """W1, B1, W2 and B2 as a cell uses them: kernels and the alive channel are folded in."""
        changing = self._changing
        return self._perception @ self.w1, self.b1, self.w2 * changing, self.b2 * changing
