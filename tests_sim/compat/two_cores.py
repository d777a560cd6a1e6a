"""Builds one tree's emulator with the other's core in it, unchanged, as a guest beside its own.

A host can only drive the emulator of its own age, since the module's exports are not an interface.
"""

import re
import shutil
from pathlib import Path

from bench.wasm.build import CELL

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
OWN = "+own"
"""The build ID that makes a board run the world's own core."""


def build_two_cores(folder, *, world, guest):
    for name in ("core", "emulator"):
        source = world / "firmware" / name
        shutil.copytree(source, folder / name)
    age = "#define GUEST_IS_RELEASED\n" if world == ROOT else ""
    (folder / "emulator/either_core.c").write_text(age + (HERE / "either_core.c").read_text())
    own = folder / "core/cell.c"
    own.write_text(_renaming(["cell_boot", "cell_poll"], "own") + own.read_text())

    core = shutil.copytree(guest / "firmware/core", folder / "guest")
    shutil.copy(HERE / "guest_entry.c", core)
    headers = "".join(path.read_text() for path in core.glob("*.h") if path.name != "hal.h")
    renaming = _renaming(re.findall(r"^\w[\w *]*?(\w+)[(\[]", headers, re.M), "guest")
    for path in core.glob("*.c"):
        wrapper = folder / "core" / f"guest_{path.name}"
        wrapper.write_text(f'{age}{renaming}#include "../guest/{path.name}"\n')
    CELL.build(folder, folder / "cell.wasm")
    return folder / "cell.wasm"


def _renaming(names, prefix):
    return "".join(f"#define {name} {prefix}_{name}\n" for name in names if name[0] != "_")
