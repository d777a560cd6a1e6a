"""A lab whose one agent has one cable."""

import json

import pytest

from bench import fleet
from tests_sim.flash.conftest import data_folder  # noqa: F401
from tests_sim.flash.samples import binary, uf2
from tests_sim.lab.labs import port_options, run

pytestmark = pytest.mark.lab


def test_a_swarm_is_listed_flashed_named_and_checked_through_it(data_folder, lab):  # noqa: F811
    emulator = lab.cellbench("emulate", "grid:3x1", "--cables=1").wait_for("Serving")
    lab.agents(a=port_options(line for line in emulator.output.splitlines() if line[:1] == "/"))

    def relayed(*arguments):
        done = run(*arguments, "--lab", lab.url, "--relay")
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    flashed = json.loads(relayed("flash", "--program=selftest", "--yes", "--json"))["cells"]
    assert [cell["result"] for cell in flashed] == ["done"] * 3
    assert [entry.program for entry in fleet.Inventory().entries()] == ["selftest"] * 3

    (data_folder / "cell.uf2").write_bytes(uf2(binary(size=2048)))
    for options, build_id in (
        (["--firmware", data_folder / "cell.uf2"], "beef"),
        (["--rollback"], "emulated"),
    ):
        cells = json.loads(relayed("flash", *options, "--yes", "--json"))["cells"]
        assert [(cell["result"], cell["build_id"]) for cell in cells] == [("done", build_id)] * 3

    (far,) = [cell["id"] for cell in flashed if cell["location"] == "2 hops"]
    assert run("fleet", "name", far[-6:], "corner").returncode == 0
    relayed("fleet", "blink", "corner")
    cells = json.loads(relayed("list", "--json"))["cells"]
    assert {(cell["program"], cell["stored"]) for cell in cells} == {("selftest", True)}
    assert {cell["hops"]: cell["name"] for cell in cells} == {0: None, 1: None, 2: "corner"}

    checked = json.loads(relayed("check", "--seconds=2", "--json"))
    assert [cell["checked"] > 0 for cell in checked["cells"]] == [True] * 3
