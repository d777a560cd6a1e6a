"""Old hosts with new cells, new hosts with old cells, and old cells among new ones."""

import json
import shutil

import pytest

from bench import Layout, Program, Swarm, UnsupportedError
from bench.rigs.emulator import EmulatedRig
from bench.wasm.loading import cell_path
from tests_sim.compat.two_cores import OWN, ROOT
from tests_sim.relay.winding import FAR, WINDING

pytestmark = pytest.mark.compat

SHIPPED = sorted(path.stem for path in (ROOT / "programs").glob("*.nca"))


@pytest.fixture
def in_the_field(released_cells, monkeypatch):
    monkeypatch.setenv("CELLBENCH_WASM", str(released_cells))


@pytest.mark.parametrize(("host", "cells"), [("new", "new"), ("old", "new"), ("new", "old")])
def test_the_releases_acceptance_suite_passes(host, cells, release_tree, tmp_path, request):
    for folder in ("tests_hil", "tests_sim"):
        shutil.copytree(release_tree / folder, tmp_path / folder)
    shutil.copy(release_tree / "pyproject.toml", tmp_path)
    if cells == "new":
        # One sample stands for a version that no cell knows. That was 2, which new cells know, so
        # they refuse that sample for its size instead.
        samples = tmp_path / "tests_hil.wire.program_files.py"
        samples.write_text(samples.read_text().replace("file(version=2)", "file(version=255)"))
    module, command = cell_path(), ["-m", "pytest", "-q", "tests_hil"]
    if cells != host:
        module = request.getfixturevalue("released_cells" if cells == "old" else "current_cells")
        # To inject `upset`, the world writes to the RAM of its own core, which is not running.
        command += ["-k", "not test_a_cell_reports_a_flipped_bit_in_its_program"]
    runner = request.getfixturevalue(host)
    summary = runner.python(*command, CELLBENCH_WASM=module)
    assert " passed" in summary
    assert "skipped" not in summary
    if cells != host:
        listed = runner.cellbench("list", "--emulate", "grid:1x1", "--json", CELLBENCH_WASM=module)
        assert ('"released"' if cells == "old" else '"current"') in listed


@pytest.mark.parametrize(("host", "server"), [("old", "new"), ("new", "old")])
def test_a_host_lists_loads_and_checks_the_others_cells_over_serial_ports(host, server, request):
    host, server = map(request.getfixturevalue, (host, server))
    with server.serving("grid:2x1", 2) as paths:
        ports = [word for path in paths for word in ("--port", path)]
        host.cellbench("flash", *ports, "--program", "digits", "--yes")
        report = json.loads(host.cellbench("check", *ports, "--seconds", "2", "--tap", "--json"))
        assert host.cellbench("list", *ports).count("digits") == 2
    assert (len(report["cells"]), report["findings"]) == (2, [])
    assert report["checked"] > 40


@pytest.mark.usefixtures("in_the_field")
@pytest.mark.parametrize("name", SHIPPED)
def test_released_cells_run_a_shipped_program_or_are_told_what_it_needs(name):
    program = Program.load(name)
    with Swarm.emulate("digit:4") as swarm:
        assert {cell.firmware.build_id for cell in swarm.cells} == {"released"}
        if program.version > 1:
            with pytest.raises(UnsupportedError, match="firmware"):
                swarm.load(program)
            return
        swarm.load(program)
        swarm.run(3)
    assert swarm.findings == []
    assert swarm.totals.checked == swarm.totals.updates > 9 * 50


def mixed(layout, released_at, program, cables=None):
    rig = EmulatedRig(Layout.parse(layout), 1, Program.load(program), cables=cables)
    for cell_id, pose in rig.poses().items():
        if f"{pose.x},{pose.y}" == released_at:
            old = cell_id
        else:
            rig.world.set_firmware(rig.index_of(cell_id), "next", OWN)
    return Swarm(rig, seed=1, relay=cables is not None).start(), old


@pytest.mark.usefixtures("in_the_field")
def test_old_and_new_cells_step_and_run_as_one_swarm():
    swarm, old = mixed("digit:4", "0,1", "firefly")
    with swarm:
        assert [cell.id for cell in swarm.cells if cell.firmware.build_id == "released"] == [old]
        swarm.load("digits")
        swarm.tap()
        swarm.step(10)
        swarm.wait_for(lambda: all(cell.label == "4" for cell in swarm.cells))
        swarm.wait(2)
    assert swarm.findings == []


@pytest.mark.usefixtures("in_the_field")
@pytest.mark.parametrize("program", ["firefly", "digits"])
def test_a_released_cell_is_a_wall_that_the_relay_does_not_disturb(program):
    swarm, wall = mixed(WINDING, FAR, program, cables=1)
    with swarm:
        swarm.wait(10)
        assert (len(swarm.cells), [ghost.id for ghost in swarm.ghosts]) == (11, [wall])
        [why] = [excuse for excuse in swarm.checker.excuses if excuse.kind == "wall"]
        assert why.cell == wall
        assert "firmware has no relay" in why.message

        # Only its own cable can say what it has counted since it started.
        swarm.tiles.tether(wall)
        swarm.wait_for(lambda: len(swarm.cells) == 12)
        assert swarm.cell(wall).firmware.build_id == "released"
        ports = swarm.cell(wall).status.ports
    assert [(port.bad, port.missed) for port in ports] == [(0, 0)] * 4
    # Both neighbours sent it their states, and one of them the relay's frames too.
    states_only, with_relay = sorted(port.good for port in ports)[2:]
    assert with_relay > states_only + 10 > 200
    assert swarm.findings == []


def test_a_released_cell_on_the_only_cable_is_checked_alone_and_the_verdict_says_why(
    new, released_cells
):
    command = ("check", "--emulate", "grid:3x1", "--cables", "1", "--seconds", "5")
    verdict = new.cellbench(*command, CELLBENCH_WASM=released_cells)
    assert "its firmware has no relay" in verdict
    assert "1 ghost without a cable went unchecked" in verdict
