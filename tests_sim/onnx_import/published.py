"""Six published architectures at their published sizes, each written here from its description.

`padding` is how the authors pad. With "constant", a model reads zeros beyond the edges.
"""

import math

import torch
from torch import nn
from torch.nn import functional

SMOOTH, SLOPE = torch.tensor([1.0, 2, 1]), torch.tensor([-1.0, 0, 1])
SOBEL_X, SOBEL_Y = torch.outer(SMOOTH, SLOPE), torch.outer(SLOPE, SMOOTH)
IDENTITY = torch.outer(1 - SLOPE.abs(), 1 - SLOPE.abs())
LAPLACE = torch.outer(SMOOTH, SMOOTH) - 16 * IDENTITY


class Model(nn.Module):
    channels, padding, channels_last = 16, "constant", False
    dice_stage = 1  # The update of a generation in which a cell draws its random number.

    def pad(self, x):
        return functional.pad(x, (1, 1, 1, 1), self.padding)

    def each_channel(self, x, *kernels):
        """Every kernel on every channel, with the channels as a batch."""
        planes = self.pad(x.reshape(-1, 1, *x.shape[2:]))
        return functional.conv2d(planes, torch.stack(kernels)[:, None]).reshape(1, -1, *x.shape[2:])


def depthwise(x, kernel):
    return functional.conv2d(x, kernel.repeat(x.shape[1], 1, 1, 1), padding=1, groups=x.shape[1])


def two_layers(inputs, hidden, outputs, layer=lambda *n, **k: nn.Conv2d(*n, 1, **k)):
    return nn.Sequential(layer(inputs, hidden), nn.ReLU(), layer(hidden, outputs, bias=False))


class Growing(Model):
    """Mordvintsev et al. 2020, as it is usually ported: channels last, and transposed inside."""

    channels_last, dice_stage = True, 0

    def __init__(self):
        super().__init__()
        self.net = two_layers(48, 128, 16, nn.Linear)

    def forward(self, grid):
        def lives(x):
            return functional.max_pool2d(x[:, 3:4], 3, 1, 1) > 0.1

        x = grid.transpose(1, 3)
        seen = torch.cat([x, depthwise(x, SOBEL_X / 8), depthwise(x, SOBEL_Y / 8)], 1)
        change = self.net(seen.transpose(1, 3)) * (torch.rand(*grid.shape[:3], 1) > 0.5).float()
        new = x + change.transpose(1, 3)
        return (new * (lives(x) & lives(new)).float()).transpose(1, 3)


class Texture(Model):
    """Niklasson et al. 2021, "Self-Organising Textures"."""

    channels, padding = 12, "circular"

    def __init__(self):
        super().__init__()
        self.net = two_layers(48, 96, 12)

    def forward(self, x):
        change = self.net(self.each_channel(x, IDENTITY, SOBEL_X, SOBEL_Y, LAPLACE))
        return x + change * (torch.rand(1, 1, *x.shape[2:]) + 0.5).floor()


class Micro(Model):
    """Mordvintsev and Niklasson 2021, "μNCA", with 588 weights. It also returns the change."""

    channels, padding = 12, "circular"

    def __init__(self):
        super().__init__()
        self.net = nn.Conv2d(48, 12, 1)

    def forward(self, x):
        kernels = torch.stack([LAPLACE, SOBEL_X, SOBEL_Y]).repeat_interleave(4, 0)[:, None]
        seen = torch.cat([x, functional.conv2d(self.pad(x), kernels, groups=12)], 1)
        change = self.net(torch.cat([seen, seen.abs()], 1))
        return x + change, change


class Isotropic(Model):
    """Mordvintsev et al. 2022 and Randazzo et al. 2023: isotropic and steerable automata."""

    padding = "circular"

    def __init__(self, variant):
        super().__init__()
        self.variant = variant
        seen = self.perceive(torch.zeros(1, 16, 3, 3)).shape[1]
        self.net = two_layers(seen, -(-(8192 // (seen + 16)) // 32) * 32, 16)

    def perceive(self, x):
        state = x[:, :-1] if self.variant == "steerable" else x
        parts = [state, self.each_channel(state, LAPLACE)]
        slopes = self.each_channel(state, SOBEL_X, SOBEL_Y)
        if self.variant == "gradient":
            slopes, way = slopes[:, :-2], slopes[:, -2:]
            cos, sin = (way / way.norm(dim=1, keepdim=True).clip(1.0)).split(1, 1)
        else:
            cos, sin = x[:, -1:].cos(), x[:, -1:].sin()
        across, down = slopes[:, ::2], slopes[:, 1::2]
        if self.variant == "norm":
            parts.append((across * across + down * down + 1e-8).sqrt())
        elif self.variant != "laplacian":
            parts += [across * cos + down * sin, down * cos - across * sin]
        return torch.cat(parts, 1)

    def forward(self, x):
        alive = self.each_channel((x[:, 3:4] > 0.1).float(), torch.ones(3, 3)) > 0.5
        x = x + self.net(self.perceive(x)) * (torch.rand(1, 1, *x.shape[2:]) + 0.5).floor()
        if self.variant == "steerable":
            return torch.cat([x[:, :-1] * alive, x[:, -1:] % (2 * math.pi)], 1)
        return x * alive


class Medical(Model):
    """Kalkhof et al. 2023, the backbone of Med-NCA: two learned 3×3 layers, and a fixed input."""

    padding, channels_last = "reflect", True

    def __init__(self):
        super().__init__()
        self.kernels = nn.ModuleList(nn.Conv2d(16, 16, 3) for _ in range(2))
        self.net = two_layers(48, 128, 16, nn.Linear)

    def forward(self, grid):
        x = grid.transpose(1, 3)
        seen = torch.cat([x, *(kernel(self.pad(x)) for kernel in self.kernels)], 1)
        change = self.net(seen.transpose(1, 3)) * (torch.rand(*grid.shape[:3], 1) > 0.5).float()
        return torch.cat([grid[..., :1], (grid + change)[..., 1:]], 3)


class Lab(Model):
    """NCALab's fixed perception, with the Laplacian, and its rule of two layers."""

    def __init__(self):
        super().__init__()
        self.net = two_layers(64, 128, 16)

    def forward(self, x):
        seen = [x, *(depthwise(x, kernel) for kernel in (SOBEL_X / 8, SOBEL_Y / 8, LAPLACE))]
        return x + self.net(torch.cat(seen, 1)) * (torch.rand(1, 1, *x.shape[2:]) < 0.5).float()


def made(kind):
    """With random weights, small enough for the states to stay near 1 for ten steps."""
    name, *variant = kind.split("-")
    torch.manual_seed(0)
    model = globals()[name](*variant).eval()
    last = model.net if name == "Micro" else model.net[-1]
    last.weight.data *= 0.1
    return model
