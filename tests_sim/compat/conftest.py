"""The release, installed beside this tree, and cells with its firmware."""

import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests_sim.compat.two_cores import ROOT, build_two_cores
from tests_sim.installing import install, shell
from tests_sim.released import release


@dataclass(frozen=True)
class Host:
    """One cellbench, in its own processes."""

    executable: Path
    folder: Path

    def python(self, *arguments, **options):
        return shell(self.executable, *arguments, cwd=self.folder, **options)

    def cellbench(self, *arguments, **options):
        return self.python("-m", "bench", *arguments, **options)

    @contextmanager
    def serving(self, layout, count):
        """Its emulated cells, in real time behind pseudo-terminals."""
        command = [self.executable, "-m", "bench", "emulate", layout]
        with subprocess.Popen(
            command, cwd=self.folder, stdout=subprocess.PIPE, text=True
        ) as server:
            try:
                yield [server.stdout.readline().strip() for _ in range(count)]
            finally:
                server.kill()


@pytest.fixture(scope="session")
def release_tree(tmp_path_factory):
    return release(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="session")
def _installed(release_tree, tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    python = install(release_tree, folder) / "python"
    where = shell(python, "-c", "import bench; print(bench.__file__)", cwd=folder)
    assert Path(where.strip()).is_relative_to(folder)
    return python


@pytest.fixture
def old(_installed, tmp_path):
    return Host(_installed, tmp_path)


@pytest.fixture
def new(tmp_path):
    return Host(Path(sys.executable), tmp_path)


@pytest.fixture(scope="session")
def released_cells(release_tree, tmp_path_factory):
    """For CELLBENCH_WASM: this tree's emulated world, whose cells run the release's core."""
    return build_two_cores(tmp_path_factory.mktemp("cores"), world=ROOT, guest=release_tree)


@pytest.fixture(scope="session")
def current_cells(release_tree, tmp_path_factory):
    """The reverse: the release's emulated world, whose cells run this tree's core."""
    return build_two_cores(tmp_path_factory.mktemp("cores"), world=release_tree, guest=ROOT)
