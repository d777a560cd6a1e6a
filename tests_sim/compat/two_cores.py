"""Builds an emulator that holds the release's core, unchanged, beside this tree's."""

import re
import shutil
from pathlib import Path

from bench.rigs.emulator.build import build

HERE = Path(__file__).parent
CURRENT = "+current"
"""The build ID that makes a board run this tree's core."""


def build_two_cores(release_tree, folder):
    for name in ("core", "emulator"):
        source = HERE.parents[1] / "firmware" / name
        shutil.copytree(source, folder / name, ignore=shutil.ignore_patterns("build"))
    shutil.copy(HERE / "either_core.c", folder / "emulator")
    current = folder / "core/cell.c"
    current.write_text(_renaming(["cell_boot", "cell_poll"], "current") + current.read_text())

    old = shutil.copytree(release_tree / "firmware/core", folder / "released")
    shutil.copy(HERE / "released_entry.c", old)
    headers = "".join(path.read_text() for path in old.glob("*.h") if path.name != "hal.h")
    renaming = _renaming(re.findall(r"^\w[\w *]*?(\w+)[(\[]", headers, re.M), "released")
    for path in old.glob("*.c"):
        wrapper = folder / "core" / f"released_{path.name}"
        wrapper.write_text(f'{renaming}#include "../released/{path.name}"\n')
    build(folder, folder / "cell.wasm")
    return folder / "cell.wasm"


def _renaming(names, prefix):
    return "".join(f"#define {name} {prefix}_{name}\n" for name in names if name[0] != "_")
