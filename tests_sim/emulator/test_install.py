"""Installed from a wheel or a git URL, cellbench needs neither the checkout nor a compiler."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from tests_sim.installing import install, shell

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
THE_PAPERS_EXPERIMENT = "check --emulate disc:3 --cables 1 --program firefly --seconds 120 --json"


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A new git repository with the project's files as they are now."""
    copy = tmp_path_factory.mktemp("repository")
    listed = shell("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for arguments in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "All"]):
        shell("git", *arguments, cwd=copy)
    return copy


def wheel(repository, scratch):
    """Built by way of the source distribution, so that must be complete too."""
    shell(sys.executable, "-m", "build", "--no-isolation", "--outdir", scratch, cwd=repository)
    (path,) = scratch.glob("*.whl")
    assert path.name.endswith("-py3-none-any.whl")
    return path


def git_url(repository, _scratch):
    return f"git+{repository.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_install_runs_the_papers_experiment_and_exports_the_page(source, repository, tmp_path):
    scripts = install(source(repository, tmp_path), tmp_path / "venv")
    python, cellbench = scripts / "python", scripts / "cellbench"

    where = "from bench.wasm.loading import cell_path; print(cell_path())"
    assert Path(shell(python, "-c", where, cwd=tmp_path).strip()).is_relative_to(tmp_path / "venv")
    report = json.loads(shell(cellbench, *THE_PAPERS_EXPERIMENT.split(), cwd=tmp_path))
    assert (len(report["cells"]), report["findings"]) == (29, [])
    assert [cell["hops"] for cell in report["cells"]].count(0) == 1
    assert report["checked"] == report["updates"] > 29 * 50 * 119
    shell(cellbench, "web", "--export", "site", cwd=tmp_path)
    for name in ("index.html", "app.js", "cell.wasm", "programs/firefly.nca"):
        assert (tmp_path / "site" / name).is_file()
