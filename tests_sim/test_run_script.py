"""run.py, with a pip that is missing or pretends. CI's default tier runs it with a real one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests_sim.manual import blocks

ROOT = Path(__file__).parents[1]
FAILS = "raise SystemExit(1)"
NOTES_INSTALLS = "import sys\nif 'install' in sys.argv: print('installed')"


@pytest.fixture
def run(tmp_path):
    shutil.copy(ROOT / "run.py", tmp_path)
    (tmp_path / "pyproject.toml").touch()
    (tmp_path / "ensurepip.py").write_text(FAILS)
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "CELLBENCH_VENV": ""}

    def run(*command, pip=NOTES_INSTALLS):
        (tmp_path / "pip.py").write_text(pip)
        command = [sys.executable, "-B", tmp_path / "run.py", *command]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    return run


def test_ci_runs_the_readmes_test_command():
    test_command = blocks(ROOT / "README.md", "sh")[0].splitlines()[1]
    assert test_command == (ROOT / ".ci/tiers/default").read_text().splitlines()[-1]


def test_it_installs_once_and_leaves_output_and_status_to_the_command(run, tmp_path):
    command = ("python", "-c", "import sys; print(sys.prefix); sys.exit(7)")
    first, second = run(*command), run(*command)
    assert (first.returncode, first.stdout) == (7, f"{tmp_path / '.venv'}\n")
    assert ("installed" in first.stderr, second.stderr) == (True, "")
    (tmp_path / "pyproject.toml").write_text("# changed")
    assert "installed" in run(*command).stderr


def test_a_set_up_that_fails_says_why_and_is_tried_again(run):
    assert "apt install python3-venv" in run("pytest", pip=FAILS).stderr
    offline = run("pytest", pip="import sys\nsys.exit('install' in sys.argv)")
    assert (offline.returncode, "the set-up failed" in offline.stderr) == (2, True)
    mistyped = run("celbench")
    assert "installed" in mistyped.stderr
    assert (mistyped.returncode, "no command 'celbench'" in mistyped.stderr) == (2, True)
