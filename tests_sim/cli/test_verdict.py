"""The verdict shows the worst links, the excuses that were used, and what was not exercised."""

import json
import shlex

import pytest

from bench import Builder, Swarm
from bench.check.verdict.coverage import Coverage
from bench.cli.cells import CellSource
from bench.cli.main import run
from bench.route import Route
from tests_sim.serving import served


@pytest.fixture
def check(capsys):
    def output(line, status=0):
        assert run(shlex.split(line.removeprefix("cellbench "))) == status
        text = capsys.readouterr().out
        return json.loads(text) if "--json" in line else text

    return output


def unseen(coverage, emulated=True):
    return {note.kind: note for note in coverage.unseen(Route("grid:3x1" if emulated else None))}


def test_links_are_listed_and_the_worst_are_printed(check, tmp_path):
    line = "check --emulate grid:3x1 --fault noise=0.02:0,0 --fault drop=0.05:2,0"
    report = check(f"{line} --json --record {tmp_path / 'run.mcap'}", 1)
    left, middle, right = (cell["id"] for cell in report["cells"])
    assert list(report["links"][0]) == [
        "cell",
        "port",
        "neighbour",
        "good",
        "bad",
        "missed",
        "share",
    ]
    counts = {(k["cell"], k["neighbour"]): (k["bad"], k["missed"]) for k in report["links"]}
    # Nine seconds of 50 frames, of which the first is struck.
    assert counts == {
        (left, middle): pytest.approx((9, 9), abs=1),
        (middle, left): (0, 0),
        (middle, right): (0, 0),
        (right, middle): pytest.approx((0, 23), abs=1),
    }
    assert [fault["rate"] for fault in report["injected"]] == [0.02, 0.05]
    assert check(f"replay {tmp_path / 'run.mcap'} --json", 1) == report

    lines = check(line, 1).splitlines()
    at = next(number for number, text in enumerate(lines) if text.startswith("links"))
    assert "frames failed on 2 of them" in lines[at]
    assert (right in lines[at + 1], left in lines[at + 2]) == (True, True)


def test_the_limit_is_an_option(check):
    line = "check --emulate grid:2x1 --fault noise=0.02 --json --max-link-errors"
    assert check(f"{line} 0.03", 1)["findings"] == []
    assert len(check(f"{line} 0.01", 1)["findings"]) == 1
    assert run(shlex.split(f"{line} 2")) == 2


def test_an_excuse_is_in_the_verdict_of_a_pass(check, tmp_path):
    (tmp_path / "apart.txt").write_text("#.#")
    line = f"check --emulate {tmp_path / 'apart.txt'} --seconds 1 --moving"
    assert [excuse["kind"] for excuse in check(f"{line} --json")["excuses"]] == ["pieces"]
    assert "2 separate pieces" in check(line)


def test_the_command_that_a_lone_cells_verdict_names_covers_what_it_missed(check):
    line = "check --emulate grid:1x1 --seconds 1"
    notes = check(f"{line} --json")["not_seen"]
    assert {note["kind"] for note in notes} == {"ports", "operations", "clocks"}
    assert notes[0]["message"] == "4 of 4 ports never heard a neighbour"

    command = check(line).split("to see more: ")[1].splitlines()[0]
    left = [note["command"] for note in check(f"{command} --json")["not_seen"]]
    assert [c for c in left if c and c.startswith("cellbench") and "--tap" not in c] == []


def test_ghosts_taps_idle_cells_and_dark_leds_are_noted():
    b = Builder("corner", initial=[0.0])
    b.show(b.concatenate([b.fill(6, 1.0), b.fill(69, 0.0)]))
    with Swarm.emulate("grid:3x1") as swarm:
        left, middle, _ = swarm.cells
        swarm.load(b.build())
        swarm.tap(cells=[left, middle])
        swarm.tiles.add(3, 0, tethered=False)
        swarm.step(cells=[left])
    notes = unseen(swarm.checker.coverage)
    assert {kind: notes[kind].message for kind in ("ports", "ghosts", "tap", "cells", "leds")} == {
        "ports": "7 of 12 ports never heard a neighbour",
        "ghosts": "1 ghost without a cable went unchecked",
        "tap": "the links into 2 ports were not tapped",
        "cells": "2 cells had no update checked",
        "leds": "23 of 25 LEDs never lit",
    }
    real = unseen(swarm.checker.coverage, emulated=False)
    assert real["tap"].to_dict()["command"] == "cellbench check --tap"


def test_a_relayed_run_says_how_far_it_reached_and_asks_for_nothing_impossible(check):
    text = check("check --emulate grid:3x1 --cables 1 --seconds 1 --tap --verbose")
    assert "3 (emulated): 1 on a cable, 2 relayed over up to 2 hops" in text
    assert "3 ports of relayed cells would need a cable to be tapped" in text
    assert "--tap" not in text


def test_ghosts_are_sent_to_the_relay_only_if_it_is_off():
    heard = {"cells": frozenset("A"), "neighbours": frozenset("B")}
    off = unseen(Coverage(**heard), emulated=False)
    on = unseen(Coverage(**heard, relaying=frozenset("A")), emulated=False)
    assert off["ghosts"].to_dict()["command"] == "cellbench check --relay"
    assert on["ghosts"].to_dict()["command"] is None
    assert on["leds"].to_dict()["command"] == "cellbench check --relay --program selftest"


def test_the_coverage_of_several_runs_adds_up():
    total = Coverage()
    for turn in range(4):
        with Swarm.emulate("grid:2x1", program="selftest") as swarm:
            swarm.cells[0].control(turn=1)  # The edge stays the same.
            swarm.wait(0.2)
            for cell in swarm.cells if turn else ():
                swarm.tiles.turn(cell.id, turn)
            swarm.wait(0.2)
        assert len(swarm.checker.coverage.ports_heard) == (4 if turn else 2)
        total |= Coverage.unpack(swarm.checker.coverage.pack())
    assert "ports" not in unseen(total)


def commands_in(report):
    return {note["command"] for note in report["not_seen"]} - {None}


def test_the_suggested_commands_keep_the_layout_also_in_a_replay(check, tmp_path):
    line = "check --emulate disc:2 --seed 5 --cables 2"
    report = check(f"{line} --seconds 1 --json --record {tmp_path / 'run.mcap'}")
    assert f"cellbench {line} --program selftest" in commands_in(report)
    assert commands_in(check(f"replay {tmp_path / 'run.mcap'} --json")) == commands_in(report)


@pytest.mark.slow
def test_the_suggested_commands_keep_the_port_whoever_made_the_recording(check, tmp_path):
    with served("grid:1x1", 1) as (port,):
        live = check(f"check --port {port} --seconds 0.5 --json")
        with Swarm.connect([port], record=tmp_path / "run.mcap") as swarm:
            swarm.wait(0.5)
    for report in (live, check(f"replay {tmp_path / 'run.mcap'} --json")):
        assert commands_in(report) == {
            f"cellbench check --port {port}",
            f"cellbench check --port {port} --program selftest",
            f"cellbench check --port {port} --seconds 30",
            f"pytest tests_hil/test_operations.py --hil --cell-port={port}",
        }


def test_a_suggested_command_names_the_lab_but_not_its_password():
    route = CellSource(lab="nats://me:secret@127.0.0.1:4333", relay=True).route
    assert route.command("check") == "cellbench check --lab nats://127.0.0.1:4333 --relay"
    assert route.pytest("t") == "pytest t --hil --cell-lab=nats://127.0.0.1:4333 --cell-relay"
