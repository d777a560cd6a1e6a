"""Checkpoints: Ctrl-C and resuming, the sample of version 1, and damaged files."""

import pickle
import random
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from bench.errors import InputError

pytestmark = pytest.mark.train

SAMPLE = Path(__file__).parents[2] / "fixtures" / "checkpoints" / "version-1.checkpoint"


def load(path):
    from bench.train.checkpoint import Checkpoint

    return Checkpoint.load(path)


def test_after_ctrl_c_a_run_resumes_to_the_very_same_program(cellbench, tmp_path):
    whole, broken = tmp_path / "whole.nca", tmp_path / "broken.nca"
    command = ["train", "polyomino-4", "--iterations", "150", "--seed", "3", "-o"]
    with subprocess.Popen(
        [sys.executable, "-m", "bench", *command, broken], stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stderr if line.startswith("15/150"))
        process.send_signal(signal.SIGINT)
        assert "--resume" in process.stderr.read()
    assert process.returncode == 130
    assert not broken.exists()
    assert 15 <= load(tmp_path / "broken.checkpoint").history.shape[1] < 150

    assert "pass --resume" in cellbench(*command, broken)[2]
    assert "differs in hidden" in cellbench(*command, broken, "--resume", "--hidden", 9)[2]
    assert "differs in dataset" in cellbench("train", "digits", "-o", broken, "--resume")[2]
    status, _, err = cellbench("train", "polyomino-4", "-o", broken, "--resume")
    assert status == 0
    assert not err.startswith("15/150")
    assert cellbench(*command, whole)[0] == 0
    assert broken.read_bytes() == whole.read_bytes()


def test_the_sample_of_version_1_opens_whole_and_trains_on(cellbench, tmp_path):
    saved = load(SAMPLE)
    assert (saved.dataset.name, saved.seed, saved.history.shape) == ("polyomino-4", 7, (2, 5))
    assert (saved.recipe.channels, saved.recipe.hidden, saved.recipe.iterations) == (3, 4, 10)
    assert saved.arrays["model.w1"].shape == (15, 4)
    assert saved.arrays["adam.w1.step"].tolist() == [5]
    (tmp_path / "p.checkpoint").write_bytes(SAMPLE.read_bytes())
    status, _, err = cellbench("train", "polyomino-4", "-o", tmp_path / "p.nca", "--resume")
    assert status == 0
    assert err.startswith("6/10")


def test_a_newer_version_is_refused(tmp_path):
    path = tmp_path / "new"
    path.write_bytes(SAMPLE.read_bytes().replace(rb"\"version\": 1", rb"\"version\": 2"))
    with pytest.raises(InputError, match="format 2 is newer"):
        load(path)


def test_a_pickle_is_refused(tmp_path):
    (tmp_path / "old").write_bytes(pickle.dumps({"version": 1}))
    with pytest.raises(InputError, match="not a checkpoint"):
        load(tmp_path / "old")


def test_tensors_that_do_not_fit_the_recipe_are_refused(cellbench, tmp_path):
    saved = load(SAMPLE)
    replace(saved, recipe=replace(saved.recipe, hidden=5)).save(tmp_path / "p.checkpoint")
    status, _, err = cellbench("train", "polyomino-4", "-o", tmp_path / "p.nca", "--resume")
    assert status == 2
    assert "do not fit" in err


def test_every_truncated_or_mutated_file_is_refused(tmp_path):
    rng, good, path = random.Random(0), SAMPLE.read_bytes(), tmp_path / "bad"
    for attempt in range(2000):
        data = bytearray(good)
        place = rng.randrange(len(data))
        if attempt % 4:
            data[place] ^= 1 << rng.randrange(8)
        else:
            del data[place:]
        path.write_bytes(data)
        with pytest.raises(InputError):
            load(path)
