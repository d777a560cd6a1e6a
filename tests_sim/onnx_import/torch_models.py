"""One step of the automata that people train, written as they write them in PyTorch."""

import io
import warnings

import torch
from torch import nn
from torch.nn import functional

C = 6
# The identity, the slopes to the right and downwards, and the Laplacian.
CROSS = [
    [[0, 0, 0], [0, 1, 0], [0, 0, 0]],
    [[0, 0, 0], [-1, 0, 1], [0, 0, 0]],
    [[0, -1, 0], [0, 0, 0], [0, 1, 0]],
    [[0, 1, 0], [1, -4, 1], [0, 1, 0]],
]
SOBEL = [[[-1, 0, 1], [-2, 0, 2], [-1, 0, 1]], [[-1, -2, -1], [0, 0, 0], [1, 2, 1]]]


class Growing(nn.Module):
    """Fixed depthwise perception, two 1×1 layers, a residual, clipping and an alive mask."""

    def __init__(self, kernels=CROSS, activation=torch.relu, fire_rate=None, pooled=False):
        super().__init__()
        filters = torch.tensor(kernels, dtype=torch.float32).repeat(C, 1, 1)[:, None] / 2
        self.register_buffer("filters", filters)
        self.first, self.second = nn.Conv2d(len(filters), 24, 1), nn.Conv2d(24, C, 1, bias=False)
        self.activation, self.fire_rate, self.pooled = activation, fire_rate, pooled

    def forward(self, x):
        seen = functional.conv2d(x, self.filters, padding=1, groups=C)
        change = self.second(self.activation(self.first(seen)))
        if self.fire_rate:
            change = change * (torch.rand_like(x[:, :1]) <= self.fire_rate).float()
        new = (x + change).clamp(-2, 2)
        alpha = functional.max_pool2d(x[:, 3:4], 3, 1, 1) if self.pooled else x[:, 3:4]
        return new * ((alpha > -0.7) & (new[:, 3:4] > -1.5)).float()


class ChannelsLast(nn.Module):
    """A learned, masked 3×3 kernel after explicit padding, and linear layers on the last axis."""

    def __init__(self):
        super().__init__()
        self.conv = nn.Conv2d(C, 12, 3)
        self.register_buffer("mask", torch.tensor([[0.0, 1, 0], [1, 1, 1], [0, 1, 0]]))
        self.net = nn.Sequential(nn.Linear(12 + C, 16), nn.SiLU(), nn.Linear(16, C - 1))

    def forward(self, x):
        padded = functional.pad(x.permute(0, 3, 1, 2), (1, 1, 1, 1))
        seen = functional.conv2d(padded, self.conv.weight * self.mask, self.conv.bias)
        change = self.net(torch.cat([seen.permute(0, 2, 3, 1), x], dim=-1))
        fixed, rest = x.split([1, C - 1], dim=-1)
        return torch.cat([fixed, torch.tanh(rest + change)], dim=-1)


class Dense(nn.Module):
    """A gated net on the five states, as [1, 5, C] or as [1, 5C]."""

    def __init__(self):
        super().__init__()
        self.net = nn.Sequential(nn.Linear(5 * C, 20), nn.LeakyReLU(0.1), nn.Linear(20, 2 * C))

    def forward(self, states):
        own = states.reshape(states.shape[0], 5, C)[:, 0]
        gate, new = self.net(states.flatten(1)).chunk(2, dim=1)
        return own + torch.sigmoid(gate) * (torch.tanh(new) - own)


class Step(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(x)


def exported(model, shape, **options):
    """The bytes of the model's ONNX file."""
    model, example = model.eval(), (torch.zeros(shape),)
    with warnings.catch_warnings(action="ignore"):
        if options.get("dynamo", True):
            return torch.onnx.export(
                model, example, verbose=False, **options
            ).model_proto.SerializeToString()
        torch.onnx.export(model, example, file := io.BytesIO(), **options)
        return file.getvalue()
