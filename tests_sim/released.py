"""The release that must go on working with this tree, from the project's history."""

import subprocess
from pathlib import Path

RELEASE = "a3d35cb"


def release(folder):
    """Unpack it into this folder. `python -m bench`, run from there, is the release's."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder
