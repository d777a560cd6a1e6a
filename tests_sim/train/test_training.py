"""`cellbench train`, and the model against the paper's equations and against the cells."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest

from bench.errors import BenchError
from bench.layout import Layout, neighbour_table
from bench.program import Program
from bench.reference import run_update
from bench.swarm import Swarm
from bench.train.datasets import DATASETS
from bench.train.evaluation import evaluate
from bench.train.recipe import RECIPES

pytestmark = pytest.mark.train


def new_trainer(name, recipe="default", **changes):
    from bench.train.trainer import Trainer

    return Trainer(DATASETS[name], replace(RECIPES[recipe], **changes), seed=0)


def torch_lockstep(model, poses, initial, steps):
    """The states and scores that the torch model reaches without dropout or noise."""
    import torch

    rows = len(poses) + 1
    inputs = np.full((rows, 5), len(poses))
    inputs[:-1] = np.column_stack([range(len(poses)), neighbour_table(poses) % rows])
    alive = torch.tensor([[1.0]] * len(poses) + [[0.0]])
    with torch.no_grad():
        history = model(
            alive * torch.tensor(initial),
            torch.tensor(inputs),
            alive.expand(steps, -1, -1),
            torch.zeros(steps, rows, len(initial)),
        )
        states = model.clamp(history[-1, :-1])
        return states.numpy(), (states @ model.head()).numpy()


def assert_cells_agree_with_torch(trainer, layout, steps):
    program = trainer.program()
    with Swarm.emulate(layout, seed=5) as swarm:
        swarm.load(program)
        swarm.step(steps)
        poses = Layout.parse(layout).poses(5)
        states, scores = torch_lockstep(trainer.model, poses, program.initial, steps)
        assert np.ptp(states, axis=0).max() > 0.01  # The cells differ, so their order matters.
        np.testing.assert_allclose([c.state for c in swarm.cells], states, atol=1e-3)
        np.testing.assert_allclose([c.outputs["scores"] for c in swarm.cells], scores, atol=1e-2)
        assert not swarm.findings


def test_a_short_run_classifies_on_emulated_cells_and_agrees_with_torch():
    trainer = new_trainer("polyomino-4", iterations=700)
    dataset = trainer.dataset

    def accuracy():
        return evaluate(trainer.program(), dataset, [50], seed=9, free_running=True)[50].accuracy()

    assert accuracy() < 0.3
    while not trainer.finished:
        trainer.step()
    assert accuracy() >= 0.95
    assert_cells_agree_with_torch(trainer, "polyomino:S4", steps=20)


@pytest.mark.parametrize(
    "changes", [{}, {"head_channels": 0}, {"kernels": ("identity", "von-neumann")}], ids=str
)
def test_each_of_the_papers_models_exports_what_torch_computes(changes):
    trainer = new_trainer("digits", "paper", batch=8, **changes)
    for _ in range(10):
        trainer.step()
    assert_cells_agree_with_torch(trainer, "digit:4", steps=10)


def test_the_papers_recipe_learns():
    trainer = new_trainer("polyomino-4", "paper", batch=64, pool=640)
    for _ in range(250):
        trainer.step()
    # Guessing gets 4 of the 37 cells right.
    assert evaluate(trainer.program(), trainer.dataset, [50], seed=9)[50].accuracy() > 0.4


def test_the_exported_paper_model_follows_the_papers_equations():
    import torch

    trainer, rng = new_trainer("digits", "paper"), np.random.default_rng(0)
    with torch.no_grad():
        for parameter in trainer.model.parameters():
            parameter.copy_(torch.tensor(rng.normal(0, 0.2, parameter.shape)))
    w1, b1, w2, b2, w3 = (p.detach().numpy() for p in trainer.model.parameters())
    assert (w1.shape, w3.shape) == ((3 * 14, 120), (10, 10))
    own, north, east, south, west = inputs = rng.normal(size=(5, 14)).astype(np.float32)
    perception = np.concatenate([own, east - west, south - north])
    expected = own + np.maximum(perception @ w1 + b1, 0) @ w2 + b2
    expected[0] = own[0]
    outcome = run_update(trainer.program(), inputs[None], seed=0, cell_id=0, update=1)
    np.testing.assert_allclose(outcome.state[0], expected, atol=1e-4)
    np.testing.assert_allclose(outcome.outputs["scores"][0], expected[:10] @ w3, atol=1e-4)


def test_a_run_that_diverges_says_so():
    trainer = new_trainer("digits", "paper", batch=8, pool=8, learning_rate=1.0)
    with pytest.raises(BenchError, match="diverged"):  # noqa: PT012
        for _ in range(20):
            trainer.step()


def test_a_users_folder_becomes_a_program_and_a_plot(cellbench, shapes, tmp_path):
    (shapes / "post.txt").write_text("#\n#\n#\n")
    path = tmp_path / "mine.nca"
    status, out, err = cellbench("train", shapes, "-o", path, "--iterations", 200, "--json")
    assert (status, json.loads(out)["iterations"]) == (0, 200)
    assert "bar and post are the same shape" in err
    assert Program.load(path).labels == ("bar", "corner", "pair", "post")
    assert (tmp_path / "mine.loss.png").read_bytes().startswith(b"\x89PNG")
    assert not (tmp_path / "mine.checkpoint").exists()
    _, out, _ = cellbench("evaluate", path, "--dataset", shapes, "--json")
    assert min(json.loads(out)["accuracy_twins_merged"].values()) >= 0.99


def test_the_command_that_it_suggests_runs_as_printed(cellbench, shapes):
    folder = shapes.rename(shapes.with_name("mes formes é"))
    _, out, _ = cellbench("train", folder, "-o", folder / "l'été.nca", "--iterations", 1)
    suggested = shlex.split(out.splitlines()[-1].removeprefix("Next: cellbench "))
    assert cellbench(*suggested, "--steps", 1)[0] == 0


def test_the_seed_decides_the_program(cellbench, tmp_path):
    def trained(seed):
        path = tmp_path / "p.nca"
        cellbench("train", "digits", "-o", path, "--iterations", 3, "--seed", seed, "--overwrite")
        return path.read_bytes()

    assert trained(1) == trained(1) != trained(2)


@pytest.mark.parametrize(
    ("options", "status", "complaint"),
    [
        (["--channels", 65], 2, "channels must be from 2 to 64"),
        (["--replacement", "nan"], 2, "replacement must be from"),
        (["--kernels", "identity,sobel"], 2, "kernels must be some of"),
        (["--head-channels", 0], 2, "need --channels 11"),
        (["--channels", 64, "--hidden", 1024], 2, "program 'digits'"),
        (["--resume"], 2, "cannot read the checkpoint"),
        (["-o", "taken.nca"], 2, "exists already"),
        (["-o", "x.checkpoint"], 2, "the checkpoint needs this name"),
        (["-o", "missing/x.nca"], 2, "cannot write"),
    ],
)
def test_bad_input_is_refused_before_any_training(
    cellbench, tmp_path, monkeypatch, options, status, complaint
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.nca").write_text("mine")
    result = cellbench("train", "digits", "-o", "x.nca", *options)
    assert result[:2] == (status, "")
    assert complaint in result[2].splitlines()[-1]
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"taken.nca": "mine"}


def test_ones_own_digits_are_scored_as_they_were_trained(cellbench, shapes, monkeypatch):
    monkeypatch.chdir(shapes.parent)
    (shapes / "post.txt").write_text("#\n#\n#\n")
    shapes.rename("digits")
    status, _, errors = cellbench("train", "./digits", "-o", "a.nca", "--iterations=2", "--upright")
    assert (status, "same shape" in errors, Program.load("a.nca").upright) == (0, False, True)
    report = json.loads(cellbench("evaluate", "a.nca", "--steps=1", "--trials=1", "--json")[1])
    assert (report["dataset"], report["cells"], report["twins"]) == ("./digits", 11, [])
