"""What a run leaves in the inventory, the migration that makes room for it, and thinning it."""

import contextlib
import csv
import io
import json
import multiprocessing
import os
import shutil
import signal
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from bench import Layout, Program, Swarm, fleet
from bench.cli.main import run
from bench.fleet import Inventory, meter
from bench.fleet.meter import Meter
from bench.layout import Port, Pose
from bench.rigs.emulator import EmulatedRig
from tests_sim.fleet.fleets import made_up_run, tile_id

SAMPLES = Path(__file__).parents[2] / "fixtures/inventory"
A, B = "E6600000000000A1", "E6600000000000B2"
CHECK = ["check", "--emulate", "grid:2x1", "--seconds", "0.3", "--history"]


def version_of(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def contents(path):
    return Inventory(path).entries(), Inventory(path).history(), Inventory(path).notes()


def _die_while_migrating(path, statements):
    connect, left = sqlite3.connect, iter(range(statements))

    def deadly(*arguments, **options):
        db = connect(*arguments, **options)
        db.execute("PRAGMA cache_size = 0")  # So that changed pages reach the file early.
        db.set_trace_callback(lambda _: next(left, None) is None and os.kill(os.getpid(), 9))
        return db

    sqlite3.connect = deadly
    Inventory(path).add_note(A, "migrated")


@pytest.mark.slow
def test_version_1_survives_a_kill_at_every_step_of_its_migration(tmp_path):
    entries, flashes, _ = contents(SAMPLES / "version-1.sqlite")
    assert ([entry.name for entry in entries], len(flashes)) == (["Zoë", None], 4)
    for statements in range(100):
        path = shutil.copy(SAMPLES / "version-1.sqlite", tmp_path / f"{statements}.sqlite")
        context = multiprocessing.get_context("fork")
        (writer := context.Process(target=_die_while_migrating, args=(path, statements))).start()
        writer.join()
        if writer.exitcode == 0:
            break
        assert writer.exitcode == -signal.SIGKILL
        assert (contents(path), version_of(path)) == ((entries, flashes, []), 1)
        Inventory(path).add_note(A, "at the second try")
        assert (contents(path)[:2], version_of(path)) == ((entries, flashes), 2)
    assert statements > 10
    assert (contents(path)[:2], version_of(path)) == ((entries, flashes), 2)


def test_version_2_opens_whole():
    inventory = Inventory(SAMPLES / "version-2.sqlite")
    first, second = inventory.entries()
    assert (first.name, first.runs, first.failed_runs, first.retired) == ("Zoë", 1, 1, None)
    assert (second.failures, second.retired) == (3, "2026-02-03T04:05:06Z")
    assert [(note.cell, note.text) for note in inventory.notes()] == [(B, "bent pin")]
    (record,) = inventory.runs(A)
    edge = {"partner": B, "partner_port": "W", "frames": [900, 1000], "failed": [9, 2]}
    assert record.to_dict(A) == {
        **{"time": "2026-02-03T04:05:06Z", "kind": "check", "verdict": "fail", "seconds": 10.5},
        **{"emulated": False, "builds": ("86c5b80cdbc6",), "programs": ("firefly",), "tiles": 2},
        "findings": [{"kind": "link", "cell": A, "port": "E", "message": "frames go missing"}],
        "tile": {
            **{"build_id": "86c5b80cdbc6", "program_id": "00000007", "updates": 500},
            **{"restarts": 1, "findings": 0, "missing": False},
            **{"clock_ppm": -12.5, "update_us": 40.0, "edges": {"E": {**edge, "finding": True}}},
        },
    }


@pytest.mark.parametrize("cables", [None, 1])
def test_a_record_has_each_tiles_figures(cables):
    rig = EmulatedRig(Layout.parse("^>^"), 0, Program.load("firefly"), cables=cables)
    left, middle, right = rig.poses()
    rig.world.inject("drift", 1, rate=0.004)
    swarm = Swarm(rig, relay=bool(cables))
    measured = Meter(swarm, "check", True)
    with swarm.start():
        rig.world.inject("drop", 0, Port.E, 0.1)
        swarm.wait(8)
        rig.world.inject("reboot", 2)
        swarm.wait(3)
        compute_us = swarm.cell(left).report.compute_us
    assert measured.keep(swarm.verdict) is None
    (record,) = Inventory().runs()
    assert (record.verdict, record.programs, record.emulated) == ("fail", ("firefly",), True)
    tiles = {cell_id: record.to_dict(cell_id)["tile"] for cell_id in (left, middle, right)}
    assert [tile["restarts"] for tile in tiles.values()] == [0, 0, 1]
    assert tiles[left]["clock_ppm"] == pytest.approx(0, abs=300)
    assert tiles[middle]["clock_ppm"] == pytest.approx(-4000, abs=600)
    assert compute_us > 0
    assert [tile["update_us"] for tile in tiles.values()] == pytest.approx(
        [compute_us] * 3, rel=0.1
    )
    near, far = tiles[left]["edges"]["E"], tiles[middle]["edges"]["S"]
    assert (near["partner"], near["partner_port"], far["partner"]) == (middle, "S", left)
    assert near["failed"][0] / near["frames"][0] == pytest.approx(0.1, rel=0.2)
    assert (far["failed"], far["finding"]) == (near["failed"][::-1], True)


def test_an_edge_is_the_physical_one_whatever_a_test_has_turned():
    swarm = Swarm(EmulatedRig(Layout.parse("^^"), 0, Program.load("firefly")))
    measured = Meter(swarm, "pytest", True)
    with swarm.start():
        swarm.cells[0].control(turn=1)
        swarm.cells[1].control(turn=2)
        swarm.wait(1)
    edges = measured.run("pass").tiles["edges"]
    linked = [
        (port, edge["partner_port"])
        for t in edges
        for port, edge in enumerate(t)
        if edge["partner"]
    ]
    assert sorted(linked) == [(Port.E, Port.W), (Port.W, Port.E)]


def test_a_fault_injected_into_a_real_tile_is_not_held_against_it(monkeypatch):
    swarm = Swarm(EmulatedRig(Layout.parse("^^"), 0, Program.load("firefly")))
    measured = Meter(swarm, "check", True)
    with swarm.start():
        swarm.inject("noise")
        swarm.wait(1)
    assert measured.run("fail").tiles["edges"]["failed"].any()
    monkeypatch.setattr(Swarm, "virtual", False)
    monkeypatch.setattr(meter, "is_emulated", lambda _: False)
    measured.keep("fail")
    assert not Inventory().runs()[0].tiles["edges"]["failed"].any()
    assert [(entry.runs, entry.failed_runs) for entry in Inventory().entries()] == [(1, 0)] * 2


def test_a_record_that_cannot_be_written_changes_no_verdict(data_folder, capsys):
    data_folder.write_text("a file, where the folder should be")
    assert run(CHECK) == 0
    out, err = capsys.readouterr()
    assert out.endswith("PASS: no findings\n")
    assert "this run is not in the history" in err


def test_a_bringup_leaves_a_record(tmp_path):
    line = (
        "bringup --emulate grid:1x1 --skip clock --skip flash --require port-N --history --report"
    )
    assert run([*line.split(), str(tmp_path / "report.txt")]) == 1
    (record,) = Inventory().runs()
    assert (record.kind, record.verdict, record.findings[0].kind) == ("bringup", "fail", "port-N")


def test_a_retired_tile_is_named_and_notes_stay_text(capsys):
    run(CHECK)
    cell_id = Inventory().entries()[0].id
    assert run(["fleet", "note", cell_id[-4:], "=1+1", "[red]x[/red]"]) == 0
    assert run(["fleet", "note", cell_id, "\x1b[2J"]) == 2
    assert run(["fleet", "retire", cell_id, "\x07"]) == 2
    assert not fleet.retired([cell_id])
    assert run(["fleet", "retire", cell_id, "bent pin"]) == 0
    capsys.readouterr()
    assert run(CHECK) == 0
    assert f"tile {cell_id} was retired on" in capsys.readouterr().out
    run(["fleet", "history", cell_id])
    assert "=1+1 [red]x[/red]" in capsys.readouterr().out
    run(["fleet", "export"])
    row = next(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert row["notes"][11:].startswith("=1+1")  # After the date.
    assert (row["runs"], bool(row["retired"])) == ("2", True)
    assert run(["fleet", "retire", cell_id, "--undo"]) == 0
    assert not fleet.retired([cell_id])


def test_old_runs_can_be_thinned_and_the_file_shrinks(capsys):
    dice, row = np.random.default_rng(0), [Pose(x, 0) for x in range(50)]
    for day in range(1, 10):
        Inventory().add_run(made_up_run(dice, row, lambda *_: 0, time=f"2020-01-0{day}T00:00:00Z"))
    Inventory().set_name(tile_id(0), "Ada")
    size = Inventory().path.stat().st_size
    for wrong in (["--before", "2999-01-01"], ["--before", "1/8/2020"], [], [A]):
        assert run(["fleet", "forget", *wrong]) == 2
    assert run(["fleet", "forget", "--before", "2020-01-08"]) == 0
    capsys.readouterr()
    run(["fleet", "history", "Ada", "--json"])
    assert [r["time"][:10] for r in json.loads(capsys.readouterr().out)["runs"]] == [
        "2020-01-08",
        "2020-01-09",
    ]
    assert Inventory().path.stat().st_size < 0.6 * size
