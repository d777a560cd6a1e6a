"""Shared by the tests of training and evaluation."""

import pytest

from bench.cli.main import run


@pytest.fixture
def cellbench(capsys):
    """Runs a command line, and returns its status, stdout and stderr."""

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def shapes(tmp_path):
    """A user's dataset of three classes."""
    folder = tmp_path / "shapes"
    folder.mkdir()
    for name, drawing in {"bar": "###\n", "corner": "#.\n##\n", "pair": "##\n"}.items():
        (folder / f"{name}.txt").write_text(drawing)
    return folder
