"""Faults far from the cable are found where they are, live and in a replay."""

import json
import shutil
from pathlib import Path

import pytest

from bench import Swarm
from bench.cli.main import run
from bench.wasm.build import build
from tests_sim.mutants.catalogue import Mutant
from tests_sim.relay.winding import FAR, WINDING

KINDS = {
    "noise": "link",
    "drop": "link",
    "oneway": "link",
    "delay": "link",
    "drift": "timing",
    "upset": "program",
    "freeze": "silent",
    "reboot": "silent",
    "flip": "silent",
}


def strike(kind, seed, program, record=None):
    with Swarm.emulate(WINDING, seed, program=program, cables=1, record=record) as swarm:
        swarm.wait(2)
        cell = swarm.cell(FAR)
        port = cell.view.parent if KINDS[kind] == "link" else None
        swarm.inject(f"{kind}:{cell.id}" + ("" if port is None else f":{port.name}"))
        swarm.wait(2)
    places = {(f.kind, f.cell, f.port) for f in swarm.findings}
    assert (KINDS[kind], cell.id, port) in places, swarm.findings
    # A slow link shows at both of its ends, and nothing else shows anywhere else.
    others = {(f.kind, f.cell) for f in swarm.findings if f.cell != cell.id}
    assert others <= ({("link", cell.neighbours[port])} if kind == "delay" else set())
    return swarm


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_eleven_hops_away_is_found_at_its_cell_and_again_in_a_replay(
    kind, tmp_path, capsys
):
    swarm = strike(kind, 1, "firefly", tmp_path / "run.mcap")
    assert run(["replay", str(tmp_path / "run.mcap"), "--json"]) == 1
    replayed = json.loads(capsys.readouterr().out)["findings"]
    assert [(f["cell"], f["update"], f["message"]) for f in replayed] == [
        (f.cell, f.update, f.message) for f in swarm.findings
    ]


@pytest.mark.slow
@pytest.mark.parametrize("program", ["firefly", "digits"])
@pytest.mark.parametrize("kind", KINDS)
def test_faults_are_found_on_other_seeds(kind, program):
    for seed in range(2, 5):
        strike(kind, seed, program)


@pytest.mark.parametrize(
    "seed", [2, *(pytest.param(s, marks=pytest.mark.slow) for s in range(3, 15))]
)
def test_a_replay_convicts_as_the_live_run_did(seed, tmp_path, capsys):
    path = str(tmp_path / "run.mcap")
    options = ["--cables=1", "--seconds=3", f"--seed={seed}", "--fault=upset:2,1", "--json"]
    assert (
        run(["check", "--emulate=grid:3x2", "--program=firefly", *options, "--record", path]) == 1
    )
    live = json.loads(capsys.readouterr().out)["findings"]
    assert run(["replay", path, "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["findings"] == live
    assert len({finding["cell"] for finding in live}) == 1


def test_the_stored_sample_of_a_relayed_run_replays(capsys):
    sample = Path(__file__).parents[2] / "fixtures/recordings/relayed-version-1.mcap"
    assert run(["replay", str(sample), "--json"]) == 1
    verdict = json.loads(capsys.readouterr().out)
    assert [cell["hops"] for cell in verdict["cells"]] == [0, 1, 2, 1, 2, 3]
    assert [
        (f["kind"], f["cell"][-4:], f["update"], f["channel"]) for f in verdict["findings"]
    ] == [
        ("program", "67CF", 49, None),
        ("display", "67CF", 41, 53),
    ]


def planted(tmp_path, monkeypatch, file, old, new):
    for folder in ("core", "emulator"):
        source = Path(__file__).parents[2] / "firmware" / folder
        shutil.copytree(source, tmp_path / folder)
    Mutant("planted", file, old, new).apply(tmp_path / "core")
    build(tmp_path, tmp_path / "cell.wasm")
    monkeypatch.setenv("CELLBENCH_WASM", str(tmp_path / "cell.wasm"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def far_id(seed):
    with Swarm.emulate(WINDING, seed) as swarm:
        return swarm.cell(FAR).id


@pytest.mark.slow
def test_one_wrong_bit_is_named_with_its_cell_update_and_channel(tmp_path, monkeypatch):
    culprit = far_id(1)
    keep = "copy_bytes(runner->state, cell->arena, program_state_bytes(&runner->program));"
    flip = "((uint8_t *)cell->arena)[8] ^= runner->update == 70"
    planted(
        tmp_path,
        monkeypatch,
        "runner.c",
        keep,
        f"{flip} && cell->boot.chip_id == 0x{culprit};{keep}",
    )
    for program in ("digits", "selftest"):
        with Swarm.emulate(WINDING, 1, program=program, cables=1) as swarm:
            swarm.load(program)
            swarm.run(20)
        found = [f for f in swarm.findings if f.time_s > 0]
        assert [(f.kind, f.cell, f.update, f.channel) for f in found] == [
            ("compute", culprit, 70, 2)
        ]
        assert all(cell.totals.checked > 0.8 * cell.totals.updates for cell in swarm.cells)


@pytest.mark.slow
def test_a_journal_that_misdescribes_its_updates_is_a_finding(tmp_path, monkeypatch):
    old = "at = put_u32(put_u32(at, report->update), report->seed);"
    planted(tmp_path, monkeypatch, "journal.c", old, old.replace("report->seed", "77"))
    with Swarm.emulate("grid:2x1", program="selftest", cables=1) as swarm:
        swarm.wait(3)
    assert any("disagree about the seed" in finding.message for finding in swarm.findings)


@pytest.mark.slow
def test_firmware_without_the_relay_is_a_wall_and_the_verdict_says_why(tmp_path, monkeypatch):
    wall = far_id(1)
    off = f"cell->boot = boot; cell->boot.relay = boot.chip_id != 0x{wall};"
    planted(tmp_path, monkeypatch, "cell.c", "cell->boot = boot;", off)
    with Swarm.emulate(WINDING, 1, program="firefly", cables=1) as swarm:
        swarm.wait(5)
    assert (len(swarm.cells), [ghost.id for ghost in swarm.ghosts]) == (11, [wall])
    [finding] = swarm.findings
    assert (finding.kind, finding.cell) == ("silent", wall)
    assert "has the relay switched off" in finding.message
    assert swarm.totals.checked == swarm.totals.updates
