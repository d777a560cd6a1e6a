"""Installs a cellbench into an environment of its own, without downloading anything."""

import os
import subprocess
import sysconfig
import venv


def shell(*command, cwd, status=0, **variables):
    """What a command printed. It finds nothing of this checkout unless `variables` say so."""
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "CELLBENCH_WASM")}
    environment |= {name: str(value) for name, value in variables.items()}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


def install(source, folder):
    """The new environment borrows this one's libraries and build tools. Returns its `bin`."""
    venv.create(folder)
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    options = ("--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed")
    shell(folder / "bin/python", "-m", "pip", "install", *options, source, cwd=folder)
    return folder / "bin"
