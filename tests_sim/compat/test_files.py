"""Files that the release writes here and now open whole in this tree.

A simulator link needs a browser, so the `browser` tier opens the sample in fixtures/links.
"""

import csv
import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from bench import Layout, Program, Recording, Swarm
from bench.rigs.emulator import EmulatedRig

pytestmark = pytest.mark.compat

FAULTY = ("check", "--emulate", "digit:4", "--program", "digits", "--seconds", "4", "--tap")
FAULTY += ("--fault", "noise", "--fault", "upset", "--record", "run.mcap", "--json")


def test_the_shipped_programs_keep_every_byte(release_tree):
    paths = list(release_tree.glob("programs/*.nca"))
    assert len(paths) == 8
    for path in paths:
        assert Program.load(path.stem).data == Program.load(path).data == path.read_bytes()


BUILD = """
from bench import Builder
b = Builder("mine", initial=[0.5, 0.0], period_ms=40)
b.next_state((b.own * 0.5 + b.north - b.random(2)).relu())
b.build().save("mine.nca")
"""


def test_each_runs_a_program_that_the_other_built(old, new):
    for builder, runner in ((old, new), (new, old)):
        builder.python("-c", BUILD)
        runner.cellbench("check", "--emulate", "grid:2x2", "--program", "mine.nca")


@pytest.mark.parametrize(("writer", "reader"), [("old", "new"), ("new", "old")])
def test_a_replay_finds_what_the_other_found_live(writer, reader, request):
    writer, reader = map(request.getfixturevalue, (writer, reader))
    live = json.loads(writer.cellbench(*FAULTY, status=1))
    replayed = json.loads(reader.cellbench("replay", "run.mcap", "--json", status=1))

    def gist(report):
        findings = {(f["kind"], f["cell"], f["port"]) for f in report["findings"]}
        cells = [[c[k] for k in ("id", "x", "y", "turn", "label")] for c in report["cells"]]
        return findings, cells, report["updates"], report["checked"], report["lost"]

    assert {"link", "program"} <= {finding["kind"] for finding in live["findings"]}
    assert gist(replayed) == gist(live)


def test_a_recording_exports_every_column_as_it_did(old, new, tmp_path):
    live = json.loads(old.cellbench(*FAULTY, status=1))
    for host, name in ((old, "old"), (new, "new")):
        host.cellbench("replay", "run.mcap", f"--npz={name}.npz", f"--csv={name}.csv", status=1)
    table = Recording(tmp_path / "run.mcap").table()
    assert len(table["cell"]) == live["checked"]
    with np.load(tmp_path / "old.npz") as before, np.load(tmp_path / "new.npz") as now:
        for column in before.files:
            np.testing.assert_array_equal(now[column], before[column], strict=True)
            np.testing.assert_array_equal(table[column], before[column], strict=True)
    before, now = (
        list(csv.reader((tmp_path / name).read_text().splitlines()))
        for name in ("old.csv", "new.csv")
    )
    assert [row[: len(before[0])] for row in now] == before


STOCK = """
from bench.fleet.inventory import Inventory
stock = Inventory()
stock.saw("00000000000000A1", "0.1.0", "a3d35cb", "firefly")
stock.set_name("00000000000000A1", "Zoë")
for ok in (True, False, False, False):
    stock.begin_flash("00000000000000B2")
    stock.end_flash("00000000000000B2", ok=ok, build_id="a3d35cb", detail="worn")
"""


def test_the_inventory_is_shared(old, new, tmp_path, monkeypatch):
    monkeypatch.setenv("CELLBENCH_DATA_DIR", str(tmp_path))
    old.python("-c", STOCK)
    for command, word in (("export", "Zoë"), ("history", "worn")):
        before = old.cellbench("fleet", command)
        assert word in before
        assert new.cellbench("fleet", command) == before
    new.cellbench("fleet", "name", "00000000000000B2", "corner")
    assert "corner" in old.cellbench("fleet", "list")


STORE = """
from pathlib import Path
from bench import Layout, Swarm
with Swarm.emulate("grid:1x1") as swarm:
    swarm.load("firefly", store=True)
    swarm.load("digits", store=True)
    Path("slots.bin").write_bytes(swarm.rig.world.flash(0))
Path("hook.txt").write_text(Layout.from_text("^>#\\n..v").to_text())
"""


def test_a_cell_keeps_its_stored_program_through_an_upgrade_and_a_layout_its_shape(old, tmp_path):
    old.python("-c", STORE)
    rig = EmulatedRig(Layout.parse("grid:1x1"))
    rig.world.set_flash(0, (tmp_path / "slots.bin").read_bytes())
    with Swarm(rig).start() as swarm:
        swarm.cells[0].reboot()
        assert swarm.cells[0].read_program() == Program.load("digits")
    assert Layout.parse(tmp_path / "hook.txt") == Layout.from_text("^>#\n..v")


def test_training_that_the_release_began_is_finished(old, new, tmp_path):
    command = ["train", "polyomino-4", "-o", "shapes.nca"]
    with subprocess.Popen(
        [old.executable, "-m", "bench", *command, "--iterations", "100"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
    ) as training:
        next(line for line in training.stderr if line.startswith("10/100"))
        training.send_signal(signal.SIGINT)
        assert "--resume" in training.stderr.read()
    assert not Path(tmp_path, "shapes.nca").exists()
    new.cellbench(*command, "--resume")
    assert len(Program.load(tmp_path / "shapes.nca").labels) == 11
