"""What the cellbench that imports this reads from each sample of a stored format."""

import dataclasses
import hashlib
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

from bench import Layout, Program, Recording, Reference, Swarm
from bench.fleet.inventory import Inventory
from bench.rigs.emulator import EmulatedRig

FIXTURES = Path(__file__).parents[2] / "fixtures"


def digest(array):
    array = np.asarray(array)
    data = json.dumps(array.tolist()).encode()
    return f"{array.dtype.kind}{array.shape} {hashlib.sha256(data).hexdigest()[:16]}"


def program(path):
    found = Program.load(path)
    inputs = np.linspace(-2, 2, 5 * found.state_size, dtype=np.float32)
    result = Reference(found).evaluate(inputs.reshape(5, -1))
    return {
        **{name: getattr(found, name) for name in ("name", "id", "period_ms", "labels")},
        "initial": digest(found.initial),
        "next state": digest(result.state),
        "leds": digest(result.leds),
    }


def recording(path):
    found = Recording(path)
    table = found.table()
    # How the rows of different cells are interleaved depends on the checker's batches.
    order = np.argsort(table["cell"], kind="stable")
    # The times are fitted, so their last bits may depend on the computer.
    times_s = table.pop("time_s")
    return {
        "cells": found.cells,
        "programs": sorted(found.programs),
        "span_s": [round(float(time_s), 2) for time_s in (times_s.min(), times_s.max())],
        **{name: digest(column[order]) for name, column in table.items()},
    }


def inventory(path):
    with tempfile.TemporaryDirectory() as folder:
        found = Inventory(Path(shutil.copy(path, folder)))
        rows = [*found.entries(), *found.history()]
    return {
        f"{number} {name}": value
        for number, row in enumerate(rows)
        for name, value in dataclasses.asdict(row).items()
    }


def flash_slot(path):
    rig = EmulatedRig(Layout.parse("grid:1x1"))
    rig.world.set_flash(0, path.read_bytes())
    with Swarm(rig).start() as swarm:
        swarm.cells[0].reboot()
        return {"program": digest(list(swarm.cells[0].read_program().data))}


def checkpoint(path):
    from bench.train.checkpoint import Checkpoint

    found = Checkpoint.load(path)
    return {
        "dataset": found.dataset.name,
        "seed": found.seed,
        "history": digest(found.history),
        **dataclasses.asdict(found.recipe),
        **{name: digest(array) for name, array in sorted(found.arrays.items())},
    }


def layout(path):
    return {"drawing": Layout.parse(path).to_text()}


def table(path):
    from bench.fleet import table_file

    return {"text": table_file.read(path).to_text()}


UNRELEASED = {"keys", "tables"}
"""The kinds of file that the last release did not have."""
# A simulator link needs a browser, so the `browser` tier opens the sample in fixtures/links.
READERS = {
    "programs/*.nca": program,
    "recordings/*.mcap": recording,
    "inventory/*.sqlite": inventory,
    "flash/*.slot": flash_slot,
    "checkpoints/*.checkpoint": checkpoint,
    "layouts/*.txt": layout,
    "tables/*.toml": table,
}


def read(name):
    """`name` is a path inside fixtures/."""
    [reader] = [reader for pattern, reader in READERS.items() if Path(name).match(pattern)]
    return json.loads(json.dumps(reader(FIXTURES / name)))


def names():
    paths = (path for pattern in READERS for path in FIXTURES.glob(pattern))
    return sorted(path.relative_to(FIXTURES).as_posix() for path in paths)
