"""Models from the real exporters of JAX, TensorFlow and Keras, against each framework's results."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bench import Program
from bench.reference import run_update

pytestmark = [pytest.mark.train, pytest.mark.full]

C = 6
STEPS = [
    *(f"tensorflow-{size}-{n}" for size in ("fixed", "open") for n in ("growing", "activations")),
    *("keras-residual", "keras-dense", "jax-growing", "jax-plain", "jax-keeping"),
]


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """The frameworks take gigabytes, so they get an environment that goes with the test's files."""
    folder = tmp_path_factory.mktemp("frameworks")
    python = folder / "venv/bin/python"
    for command in (
        [sys.executable, "-m", "venv", "venv"],
        [python, "-m", "pip", "install", "-q", "jax2onnx", "tensorflow-cpu", "tf2onnx"],
        [python, Path(__file__).with_name("other_frameworks.py")],
    ):
        subprocess.run(command, cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", STEPS)
def test_an_update_agrees_with_the_framework(exported, name):
    program = Program.from_onnx(exported / f"{name}.onnx", [0] * C)
    with np.load(exported / f"{name}.npz") as step:
        five, expected = step["x"], step["y"].reshape(-1, C)
    if five.ndim == 4:
        p = np.pad(five[0], [(1, 1), (1, 1), (0, 0)])
        five = np.stack([five[0], p[:-2, 1:-1], p[1:-1, 2:], p[2:, 1:-1], p[1:-1, :-2]], axis=2)
    assert expected.std() > 0.01
    assert abs(run_update(program, five.reshape(-1, 5, C)).state - expected).max() < 1e-5


@pytest.mark.parametrize("name", ["tensorflow-fixed-mask", "tensorflow-open-mask", "jax-mask"])
def test_a_random_mask_updates_whole_cells_at_its_rate(exported, name):
    program = Program.from_onnx(exported / f"{name}.onnx", [0] * C)
    states = run_update(program, np.zeros((4000, 5, C)), cell_id=range(4000)).state
    assert (states == states[:, :1]).all()
    assert states.mean() == pytest.approx(0.3, abs=0.03)
