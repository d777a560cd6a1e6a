"""Published architectures from the exporter, free-running on emulated cells, against PyTorch."""

import numpy as np
import pytest

from bench import Builder, Program, Swarm
from bench.reference import run_update
from tests_sim.program.reports import logged

pytestmark = pytest.mark.train

HEIGHT, WIDTH, GENERATIONS = 4, 6, 10
# The channels, and the updates of a generation, as the manual lists them.
COSTS = {
    "Growing": (53, 4),
    "Texture": (37, 2),
    "Micro": (25, 2),
    "Isotropic-laplacian": (34, 2),
    "Isotropic-norm": (50, 2),
    "Isotropic-gradient": (50, 2),
    "Isotropic-steerable": (48, 2),
    "Medical": (64, 2),
    "Lab": (49, 2),
}
_VARIANTS = ("laplacian", "norm", "gradient")  # CI takes one of each architecture.


def drawn(reports, cell_id, stage):
    """The random number of each generation, from the updates in which the cell left that stage."""
    before, after = (
        np.array([r["inputs"][0, -1] for r in reports]),
        [r["state"][-1] for r in reports],
    )
    updates = np.array([r["update"] for r in reports])[
        (before != after) & (before % 1 == stage / 16)
    ]
    b = Builder("dice", [0.0])
    b.next_state(b.random())
    inputs = np.zeros((len(updates), 5, 1))
    return run_update(b.build(), inputs, cell_id=int(cell_id, 16), update=updates).state[:, 0]


@pytest.mark.parametrize("dynamo", [False, pytest.param(True, marks=pytest.mark.full)])
@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.full] * k.endswith(_VARIANTS)) for k in COSTS]
)
def test_ten_generations_agree_with_torch(kind, dynamo, tmp_path, monkeypatch):
    import torch

    from tests_sim.onnx_import import published, torch_models

    model = published.made(kind)
    c, last = model.channels, model.channels_last
    path = tmp_path / "model.onnx"
    shape = (1, 8, 7, c) if last else (1, c, 8, 7)
    path.write_bytes(torch_models.exported(model, shape, dynamo=dynamo))
    program = Program.from_onnx(
        path, [0] * c, 25, synchronous=True, zero_edges=model.padding != "constant"
    )
    assert (program.state_size, program.generations.updates) == COSTS[kind]

    grid = np.random.default_rng(0).uniform(-0.3, 0.6, (HEIGHT, WIDTH, c)).astype(np.float32)
    grid[:, 3:, :-1] = 0  # For the alive masks to have something to do.
    with Swarm.emulate(f"grid:{WIDTH}x{HEIGHT}:upright", jitter_us=5000) as swarm:
        swarm.load(program)
        log, poses = logged(swarm), swarm.tiles.poses()
        for cell in swarm.cells:
            cell.set_state(grid[poses[cell.id].y, poses[cell.id].x])
        swarm.wait_for(lambda: swarm.states[:, -1].min() > GENERATIONS + 1)
    assert not swarm.findings

    dice, states = (
        np.zeros((GENERATIONS, HEIGHT, WIDTH), "f4"),
        np.zeros((GENERATIONS, *grid.shape)),
    )
    for cell_id, at in poses.items():
        dice[:, at.y, at.x] = drawn(log[cell_id], cell_id, model.dice_stage)[:GENERATIONS]
        by_count = {report["state"][-1]: report["state"][:c] for report in log[cell_id]}
        states[:, at.y, at.x] = [by_count[2 + generation] for generation in range(GENERATIONS)]
    model.padding, x, largest = "constant", torch.tensor(grid)[None], 0
    for numbers, actual in zip(dice, states, strict=True):
        monkeypatch.setattr(torch, "rand", lambda *shape, n=numbers: torch.tensor(n).reshape(shape))
        with torch.no_grad():
            result = model(x if last else x.permute(0, 3, 1, 2))
        result = result[0] if isinstance(result, tuple) else result
        x = result if last else result.permute(0, 2, 3, 1)
        largest = max(largest, abs(actual - x[0].numpy()).max())
    print(f"{kind}: largest difference {largest:.1e}")  # The manual's figure.
    assert largest < 1e-4
    assert abs(states[-1] - grid).max() > 0.05
