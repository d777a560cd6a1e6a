"""Models from the real torch.onnx.export, on emulated cells, against PyTorch itself."""

import json

import numpy as np
import pytest

from bench import Program, Swarm
from bench.cli.main import run
from bench.errors import InputError
from bench.layout import Layout
from bench.reference import Lockstep, run_update

pytestmark = pytest.mark.train

C, HEIGHT, WIDTH = 6, 4, 5
FIRST, LAST = (1, C, 8, 8), (1, 8, 8, C)


@pytest.fixture
def models():
    from tests_sim.onnx_import import torch_models

    torch_models.torch.manual_seed(0)
    return torch_models


@pytest.fixture
def export(models, tmp_path):
    def export(model, shape=FIRST, **options):
        model = model if isinstance(model, models.nn.Module) else models.Step(model)
        (tmp_path / "model.onnx").write_bytes(
            models.exported(model, shape, **{"dynamo": False} | options)
        )
        return tmp_path / "model.onnx"

    return export


def torch_step(models, model, shape, grid):
    """One step of a (height, width, channels) grid."""
    x = models.torch.tensor(grid)
    with models.torch.no_grad():
        if shape == FIRST:
            return model(x.permute(2, 0, 1)[None])[0].permute(1, 2, 0).numpy()
        if shape == LAST:
            return model(x[None])[0].numpy()
        p = models.functional.pad(x, (0, 0, 1, 1, 1, 1))
        five = models.torch.stack([x, p[:-2, 1:-1], p[1:-1, 2:], p[2:, 1:-1], p[1:-1, :-2]], dim=2)
        return model(five.reshape(-1, *shape[1:])).reshape(grid.shape).numpy()


def assert_agrees(models, model, shape, program, tmp_path, *, updates=20, free=False):
    grid = np.random.default_rng(0).uniform(-1, 1, (HEIGHT, WIDTH, C)).astype(np.float32)
    (tmp_path / "upright.txt").write_text(("^" * WIDTH + "\n") * HEIGHT)
    expected = [grid]
    for _ in range(updates):
        expected.append(torch_step(models, model, shape, expected[-1]))
    assert expected[-1].std() > 0.01
    with Swarm.emulate(tmp_path / "upright.txt") as swarm:
        swarm.load(program)
        places = {cell: swarm.tiles.poses()[cell.id] for cell in swarm.cells}
        for cell, at in places.items():
            cell.set_state([*grid[at.y, at.x], *cell.state[C:]])
        for update in range(1, 2 if free else updates + 1):
            swarm.run(0.8) if free else swarm.step()
            for cell, at in places.items():
                generation = int(cell.state[-1]) - 1 if free else update
                assert generation >= (8 if free else 1)
                assert abs(cell.state[:C] - expected[generation][at.y, at.x]).max() < 1e-4
        assert not swarm.findings


@pytest.mark.parametrize("dynamo", [False, True])
@pytest.mark.parametrize(
    ("kind", "shape"),
    [("Growing", FIRST), ("ChannelsLast", LAST), ("Dense", (1, 5, C)), ("Dense", (1, 5 * C))],
)
def test_twenty_lockstep_updates_agree_with_torch(models, export, tmp_path, kind, shape, dynamo):
    model = getattr(models, kind)()
    program = Program.from_onnx(export(model, shape, dynamo=dynamo), initial=[0.0] * C)
    assert program.version == (1 if kind == "Growing" else 2)
    assert_agrees(models, model, shape, program, tmp_path)


def test_a_synchronous_import_agrees_on_free_clocks(models, export, tmp_path):
    model = models.Growing()
    program = Program.from_onnx(export(model), synchronous=True)
    assert_agrees(models, model, FIRST, program, tmp_path, free=True)


def test_other_ways_to_write_a_step_agree_with_torch(models, export, tmp_path):
    torch, nn, f = models.torch, models.nn, models.functional
    cross = torch.tensor(models.CROSS, dtype=torch.float32)[:, None]
    mix, embed, norm = (
        nn.Conv2d(4 * C, C, 1),
        nn.Conv2d(C, C, 1, groups=2),
        nn.BatchNorm2d(C).eval(),
    )
    norm.running_mean += 0.3

    def perceive(x):
        """The channels as a batch, with the size left open."""
        planes = x.reshape(x.shape[0] * C, 1, x.shape[2], x.shape[3])
        return f.conv2d(planes, cross, padding=1).reshape(x.shape[0], -1, x.shape[2], x.shape[3])

    for step in (
        lambda x: mix(perceive(x)),
        lambda x: mix(perceive(x.transpose(2, 3))).transpose(2, 3),
        lambda x: mix(perceive(embed(x).relu())),
        lambda x: mix(perceive(torch.cat([torch.ones_like(x[:, :1]), x[:, 1:]], 1))),
        lambda x: f.pad(x, (1, 1, 1, 1))[..., 2:, 1:-1] - f.pad(x[..., 1:], (0, 1)) / 3,
        lambda x: f.layer_norm(x.transpose(1, 3), [C]).transpose(1, 3).sin() + (3 * x).round(),
        lambda x: torch.maximum(
            *(f.max_pool2d(x, (2 + d, 2 - d), 1, (int(d > 0), int(d < 0))) for d in (1, -1))
        ),
        lambda x: norm(x).softmax(1) + x.mean(1, keepdim=True) - x.amax(1, keepdim=True) ** 2 / 3,
    ):
        model = models.Step(step)
        model.parts = nn.ModuleList([mix, embed, norm])
        path = export(model, input_names=["x"], dynamic_axes={"x": {0: "n", 2: "h", 3: "w"}})
        assert_agrees(models, model, FIRST, Program.from_onnx(path), tmp_path, updates=2)


@pytest.mark.parametrize("opset", [13, 20])
def test_the_usual_activations_agree_with_torch(models, export, opset):
    torch, f = models.torch, models.functional
    x = (
        np.linspace(-30, 30, 100 * 5 * C, dtype=np.float32).reshape(100, C, 5).swapaxes(1, 2) ** 3
        / 300
    )
    names = "relu relu6 leaky_relu elu selu gelu silu mish softplus softsign hardsigmoid hardtanh"
    functions = [getattr(f, name) for name in names.split()]
    functions += [torch.tanh, torch.floor, torch.sign, lambda x: f.gelu(x, approximate="tanh")]
    for function in functions:
        path = export(lambda x, g=function: g(x[:, 0]), (1, 5, C), opset_version=opset)
        actual = run_update(Program.from_onnx(path), x).state
        assert actual == pytest.approx(function(torch.tensor(x[:, 0])).numpy(), rel=2e-6, abs=2e-6)


@pytest.mark.parametrize("way", ["like", "shape", "floor", "bernoulli"])
def test_a_random_mask_updates_whole_cells_at_its_rate(models, export, way):
    torch = models.torch
    mask = {
        "like": lambda x: torch.rand_like(x[:, :1]) < 0.3,
        "shape": lambda x: (torch.rand(1, 1, 8, 8) <= 0.3).float(),
        "floor": lambda x: (torch.rand(1, 1, 8, 8) + 0.3).floor(),
        "bernoulli": lambda x: torch.bernoulli(torch.full_like(x[:, :1], 0.3)),
    }[way]
    program = Program.from_onnx(export(lambda x: x + mask(x)))
    states = run_update(program, np.zeros((4000, 5, C)), cell_id=range(4000)).state
    assert (states == states[:, :1]).all()
    assert states.mean() == pytest.approx(0.3, abs=0.03)


def test_noise_before_a_kernel_is_the_same_for_a_cell_and_its_neighbours(models, export):
    torch, f = models.torch, models.functional

    def step(x):
        noisy = x + 0.5 * torch.randn_like(x)
        return torch.cat([noisy[:, :1], f.pad(noisy[:, :1], (1, 0, 1, 0))[..., :-1, :-1]], 1)

    program = Program.from_onnx(export(step, (1, 2, 8, 8)), [0, 0], synchronous=True)
    cells = Lockstep(program, Layout.parse("grid:30x30:upright").poses(), range(900))
    cells.step(program.generations.updates)
    grid = cells.states.reshape(30, 30, -1)
    assert (grid[1:, 1:, 1] == grid[:-1, :-1, 0]).all()
    assert grid[..., 0].std() == pytest.approx(0.5, abs=0.04)


def test_a_model_needs_upright_tiles_only_if_turning_them_matters(models, export):
    assert Program.from_onnx(path := export(models.Growing())).upright
    assert not Program.from_onnx(path, upright=False).upright
    assert not Program.from_onnx(export(models.Growing(models.CROSS[::3]))).upright
    with pytest.raises(InputError, match="diagonal neighbours, which needs upright tiles"):
        Program.from_onnx(export(models.Growing(models.SOBEL)), synchronous=True, upright=False)


def test_a_model_that_does_not_fit_is_told_its_channels(models, export):
    path = export(models.nn.Conv2d(16, 16, 3, padding=1), (1, 16, 8, 8))
    with pytest.raises(InputError, match="65 channels: 16 of its own, 16 kept twice, 32 shared"):
        Program.from_onnx(path, [0] * 16, synchronous=True)


def test_an_imported_classifier_is_evaluated_by_its_last_channels(models, export, tmp_path, capsys):
    def step(x):
        """Channel 1 scores for lying alone, and channel 2 for having a neighbour."""
        there = x[:, :1]
        around = models.functional.conv2d(there, models.torch.ones(1, 1, 3, 3), padding=1)
        return models.torch.cat([there, 1.5 * there, around], 1)

    (tmp_path / "dot.txt").write_text("#")
    (tmp_path / "pair.txt").write_text("##")
    path, out = export(step, (1, 3, 8, 8)), str(tmp_path / "m.nca")
    assert (
        run(["program", "import", str(path), "-o", out, "--labels=dot,pair", "--synchronous"]) == 0
    )
    assert "takes 2 updates, and 5 channels for the rule's 3" in capsys.readouterr().out
    path.unlink()
    assert run(["evaluate", out, "--dataset", str(tmp_path), "--steps=1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["accuracy"] == {"1": 1}


def test_what_a_swarm_cannot_do_is_refused_with_the_node_and_the_reason(models, export):
    torch, f = models.torch, models.functional
    plus = torch.tensor(models.CROSS[3:], dtype=torch.float32).repeat(C, 1, 1)[:, None]

    def blur(x, mode="constant"):
        return f.conv2d(f.pad(x, (1, 1, 1, 1), mode), plus, groups=C)

    for words, model in {
        r"'/Conv' \(Conv\).*diagonal neighbours.*--synchronous": models.Growing(models.SOBEL),
        r"\(MaxPool\).*diagonal neighbours.*--synchronous": models.Growing(pooled=True),
        r"\(Conv\).*--zero-edges": lambda x: blur(x, "circular"),
        r"\(Conv\).*not pad with zeros": lambda x: blur(x, "replicate"),
        r"\(Conv\).*its own neighbours.*--synchronous": lambda x: blur(blur(x)),
        r"\(Conv\).*5×5": models.nn.Conv2d(C, C, 5, padding=2),
        r"\(ReduceMean\).*mixes cells": lambda x: x - x.mean((2, 3), keepdim=True),
        r"\(Add\).*mixes cells": lambda x: x + x.roll(1, 2),
        r"\(Mul\).*from place to place": lambda x: x * torch.arange(64.0).reshape(8, 8),
        r"\(RandomUniform.*share a random number": lambda x: x * torch.rand(1),
        r"\(ReduceProd\).*only on constants": lambda x: x * x.prod(1, keepdim=True),
        r"\(Cast\).*INT": lambda x: x.int().float(),
        "moves states between cells": lambda x: x.flip(3),
        r"shape \[1, 2, 8, 8\]": lambda x: x[:, :2],
    }.items():
        with pytest.raises(InputError, match=f"model.onnx: .*{words}"):
            Program.from_onnx(export(model), initial=[0] * C)


def test_the_command_writes_a_program_and_tells_the_difference(models, export, tmp_path, capsys):
    words = [
        "program",
        "import",
        str(export(models.Growing(fire_rate=0.5))),
        "-o",
        str(tmp_path / "m.nca"),
    ]
    assert run(words) == 0
    out = capsys.readouterr().out
    assert "largest difference" in out
    assert "upright tiles" in out
    assert Program.load(tmp_path / "m.nca").initial.tolist() == [1, 0, 0, 0, 0, 0]
    assert run(words) == 2
    assert (
        run([*words, "--overwrite", "--json", "--initial", "1,2,3,4,5,6", "--period-ms", "30"]) == 0
    )
    report = json.loads(capsys.readouterr().out)
    assert (report["period_ms"], report["name"]) == (30, "model")
    assert 0 < report["largest_difference"] < 1e-5
