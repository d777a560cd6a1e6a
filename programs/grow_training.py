"""Trains `grow`, and writes its file: `python -m programs.grow_training`. Needs the extra `train`.

The method is that of Mordvintsev et al., "Growing Neural Cellular Automata" (Distill, 2020): a pool
of swarms in mid-run, some of them wounded. Here tiles are also lifted off the table, where they run
on alone, and put back; and the picture comes from a head for each tile's 25 LEDs.
"""

from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageDraw
from torch import Tensor, nn

from programs.grow import ALIVE, CHANNELS, LIMIT, SEED, Weights, build

BATCH, POOL = 12, 128


def butterfly(margin: int) -> Tensor:
    """The 75 LED floats of each tile: 7×7 of them, and a dark margin."""
    image = Image.new("RGB", (350, 350))
    draw = ImageDraw.Draw(image)
    draw.line([(175, 110), (140, 25)], "#c0c0c0", 10)
    for box, colour in [
        ((30, 175, 170, 335), "#1040ff"),
        ((65, 235, 125, 300), "#00f0d0"),
        ((2, 30, 165, 205), "#ff4000"),
        ((35, 65, 115, 150), "#ffd000"),
        ((158, 85, 192, 295), "#e0e0e0"),
    ]:
        draw.ellipse(box, colour)
    pixels, side = np.array(image.reduce(10)) / 255, 7 + 2 * margin
    pixels[:, 18:] = pixels[:, 16::-1]
    pixels = np.pad(pixels, [(5 * margin, 5 * margin)] * 2 + [(0, 0)])
    return torch.tensor(pixels.reshape(side, 5, side, 15).swapaxes(1, 2).reshape(-1, 75)).float()


def run(rule: nn.Module, state: Tensor, on_table: Tensor, side: int, steps: int) -> Tensor:
    """All states of some swarms. The kernels are matrices over the cells.

    Each goes along the row first, as on tiles, where a missing one hides the diagonal behind it.
    """
    y, x = torch.arange(side**2) // side, torch.arange(side**2) % side
    linked, own = on_table[:, :, None] & on_table[:, None], torch.eye(side**2)
    north, east, south, west = (
        (linked & (y[:, None] + dy == y) & (x[:, None] + dx == x)).float()
        for dy, dx in ((-1, 0), (0, 1), (1, 0), (0, -1))
    )
    row, column = west + 2 * own + east, north + 2 * own + south
    block = column @ row
    sobel_x, sobel_y = column @ (east - west) / 8, (south - north) @ row / 8
    kernels, states = torch.stack([sobel_x, sobel_y, block / 8 - 2 * own], 2).flatten(1, 2), []
    for _ in range(steps):
        alive = block @ (state[..., :1] > ALIVE).float() > 0
        seen = torch.cat([state, (kernels @ state).reshape(BATCH, side**2, -1)], 2)
        state = (state + rule(seen)).clamp(-LIMIT, LIMIT) * alive
        states.append(state)
    return torch.stack(states)


def teach(
    rule: nn.Module, head: nn.Module, margin: int, iterations: int, rate: float, restraint: float
) -> None:
    """`restraint` weighs against any life outside the picture, even for a moment."""
    side, picture = 7 + 2 * margin, butterfly(margin)
    y, x = torch.arange(side**2) // side, torch.arange(side**2) % side
    shape = (picture.amax(1) > 0).float()
    seed = torch.zeros(side**2, CHANNELS)
    seed[side**2 // 2] = torch.tensor(SEED)
    pool = seed.repeat(POOL, 1, 1)
    # On each side, a table ends anywhere in the margin.
    cuts = ((1 - torch.rand(POOL, 4, 1)) * (margin + 1)).floor().clamp(max=margin)
    tables = (torch.stack([x, y, side - 1 - x, side - 1 - y]) >= cuts).all(1)
    weights = [*rule.parameters(), *head.parameters()]
    optimiser = torch.optim.Adam(weights)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, rate, iterations, pct_start=0.05, cycle_momentum=False
    )

    def blocks(size: int) -> Tensor:
        left, top = torch.randint(side - 1, (2, BATCH, 1))
        width, height = torch.randint(1, size + 1, (2, BATCH, 1))
        inside: Tensor = (left <= x) & (x < left + width) & (top <= y) & (y < top + height)
        return inside

    for iteration in range(iterations):
        picked = torch.randperm(POOL)[:BATCH]
        state, table = pool[picked], tables[picked]
        fresh = (torch.arange(BATCH) < 2) | ((state[..., 0] > ALIVE).sum(1) < 10)
        if iteration > iterations // 10:
            state[2:5] *= ~blocks(3 + margin)[2:5, :, None]
            state[5:7] += 0.1 * torch.randn_like(state[5:7]) * (state[5:7] != 0)
            with torch.no_grad():
                lifted = blocks(3) & (torch.arange(BATCH)[:, None] >= 8)
                state = run(rule, state, table & ~lifted, side, int(torch.randint(1, 30, ())))[-1]
        state[fresh] = seed
        states = run(rule, state, table, side, int(torch.randint(16, 26, ())))
        late = states[-6::5]
        shown = head(late) * late[..., :1].clamp(0, 1)
        loss = ((shown - picture) ** 2).mean() + 0.5 * ((late[..., 0] - shape) ** 2).mean()
        loss = loss + restraint * ((states[..., 0].relu() * (1 - shape)) ** 2).mean()
        optimiser.zero_grad()
        loss.backward()
        for weight in weights:
            assert weight.grad is not None
            weight.grad /= weight.grad.norm() + 1e-8
        optimiser.step()
        schedule.step()
        pool[picked] = states[-1].detach()
        if iteration % 250 == 0:
            print(f"{iteration}/{iterations}: loss {loss.item():.5f}", flush=True)


def train() -> Weights:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    rule = nn.Sequential(nn.Linear(4 * CHANNELS, 80), nn.ReLU(), nn.Linear(80, CHANNELS))
    head = nn.Sequential(nn.Linear(CHANNELS, 96), nn.ReLU(), nn.Linear(96, 75))
    weights = [*rule.parameters(), *head.parameters()]
    weights[2].data *= 0.05
    weights[3].data *= 0
    # A small table is quick to learn on, but there the edge stops the growth, and not the rule.
    teach(rule, head, margin=1, iterations=7000, rate=5e-3, restraint=0)
    torch.manual_seed(1)
    teach(rule, head, margin=2, iterations=2000, rate=2e-3, restraint=1)
    return Weights(*(weight.detach().numpy().T for weight in weights))


if __name__ == "__main__":
    build(train()).save(Path(__file__).with_name("grow.nca"))
