"""The main job through pyserial and pseudo-terminals, on emulated cells in real time."""

import json

import pytest

from bench import Port, Swarm, UnsupportedError
from bench.cli.main import run
from bench.record import replay
from tests_sim.serving import served

pytestmark = pytest.mark.slow


def check(capsys, ports, *options):
    status = run(["check", *(f"--port={port}" for port in ports), "--json", *options])
    return status, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("seconds", [3, pytest.param(120, marks=pytest.mark.full)])
def test_the_papers_swarm_is_checked_in_real_time(capsys, seconds):
    with served("disc:3", 29) as ports:
        options = ["--program", "firefly", "--seconds", str(seconds), "--expect", "disc:3"]
        status, report = check(capsys, ports, *options)
    assert (status, report["rig"], report["findings"], report["lost"]) == (0, "serial", [], 0)
    assert report["checked"] == report["updates"] > 29 * 25 * seconds


def test_a_link_fault_made_by_test_controls_is_found_live_and_in_replay(tmp_path):
    with served("grid:2x1", 2) as ports, Swarm.connect(ports, record=tmp_path / "r.mcap") as swarm:
        with pytest.raises(UnsupportedError):
            swarm.inject("freeze")
        fault = swarm.inject("noise")
        swarm.wait_for(lambda: swarm.findings, timeout=10)
    assert isinstance(fault.port, Port)
    assert [(f.kind, f.cell, f.port) for f in swarm.findings] == [("link", fault.cell, fault.port)]
    again = replay(tmp_path / "r.mcap").checker
    assert list(map(str, again.findings)) == list(map(str, swarm.findings))


def test_cells_without_a_program_check_nothing_and_exit_3(capsys):
    with served("grid:1x1", 1) as ports:
        with Swarm.connect(ports) as swarm:
            swarm.cells[0].unload()
        status, report = check(capsys, ports, "--seconds", "0.5")
    assert (status, report["checked"], report["findings"]) == (3, 0, [])
