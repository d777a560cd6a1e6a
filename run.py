"""Runs a command of this checkout, after setting up all that it needs.

    python3 run.py cellbench check --emulate disc:3 --cables 1 --program firefly --seconds 120
    python3 run.py pytest

The first run makes a virtual environment in .venv, or where CELLBENCH_VENV says, and installs the
checkout there with its `test` extra. Later runs install again only if pyproject.toml has changed.
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = Path(os.environ.get("CELLBENCH_VENV") or ROOT / ".venv").absolute()
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = SCRIPTS / ("python.exe" if os.name == "nt" else "python")


def main(command: "list[str]") -> int:
    if not command or command[0].startswith("-"):
        print(__doc__)
        return 0 if command in (["-h"], ["--help"]) else 2
    if sys.version_info < (3, 11):  # noqa: UP036
        raise RuntimeError(f"cellbench needs Python 3.11 or later, not {sys.version.split()[0]}")
    _set_up()
    path = os.pathsep.join([str(SCRIPTS), os.environ.get("PATH", os.defpath)])
    program = shutil.which(command[0], path=path)
    if program is None:
        raise RuntimeError(f"there is no command {command[0]!r}: try cellbench, pytest or python")
    environment = dict(os.environ, PATH=path, VIRTUAL_ENV=str(VENV))
    if os.name != "nt":
        os.execve(program, [program, *command[1:]], environment)
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the command.
    return subprocess.call([program, *command[1:]], env=environment)


def _set_up() -> None:
    stamp = VENV / "cellbench-installed"
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if PYTHON.exists() and stamp.is_file() and stamp.read_text() == wanted:
        return
    print(f"Installing cellbench into {VENV}. This is done once.", file=sys.stderr)
    if not PYTHON.exists():
        _step(sys.executable, "-m", "venv", "--without-pip", str(VENV))
    _step(*_pip(), "install", "--quiet", "--editable", ".[test]")
    stamp.write_text(wanted)


def _pip() -> "list[str]":
    """Debian and Ubuntu ship Python without the part that gives a new environment its own pip."""
    own = [str(PYTHON), "-m", "pip"]
    if _works(*own, "--version") or _works(str(PYTHON), "-m", "ensurepip", "--default-pip"):
        return own
    outer = [sys.executable, "-m", "pip", "--python", str(PYTHON)]
    if _works(*outer, "--version"):
        return outer
    raise RuntimeError("this Python has no pip: on Debian or Ubuntu, `apt install python3-venv`")


def _works(*command: str) -> bool:
    return subprocess.run(command, capture_output=True).returncode == 0


def _step(*command: str) -> None:
    # Standard output belongs to the user's command, which may be writing JSON.
    if subprocess.run(command, cwd=ROOT, stdout=sys.stderr).returncode != 0:
        raise RuntimeError(f"the set-up failed at: {' '.join(command)}")


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except (RuntimeError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
