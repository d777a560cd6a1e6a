"""`check` and `list`, as a user runs them."""

import json

import pytest

from bench import Program, Swarm
from bench.cli.main import COMMANDS, run


def run_json(capsys, *arguments):
    status = run([*arguments, "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_a_clean_run_exits_0_with_every_update_checked(capsys):
    status, report = run_json(capsys, "check", "--emulate", "disc:1", "--seconds", "2")
    assert (status, report["rig"], report["findings"], report["lost"]) == (0, "emulated", [], 0)
    assert report["checked"] == report["updates"] >= 5 * 100
    assert [(c["x"], c["y"]) for c in report["cells"]] == [(1, 0), (0, 1), (1, 1), (2, 1), (1, 2)]


def test_a_fault_exits_1_and_replay_says_the_same(capsys, tmp_path):
    path = str(tmp_path / "a run é.mcap")
    arguments = ["check", "--emulate", "grid:2x2", "--seconds", "3", "--fault", "drop@0.5"]
    status, live = run_json(capsys, *arguments, "--record", path)
    [injected], [found] = live["injected"], live["findings"]
    assert (status, found["kind"]) == (1, "link")
    assert (found["cell"], found["port"]) == (injected["cell"], injected["port"])
    assert run_json(capsys, "replay", path) == (1, live)
    assert run([*arguments, "--record", path]) == 2
    assert "exists already" in capsys.readouterr().err


def test_one_seed_gives_one_report(capsys):
    arguments = ["check", "--emulate", "grid:2x2", "--seconds", "2", "--fault", "upset", "--seed"]
    first, again, other = (run_json(capsys, *arguments, seed) for seed in "556")
    for _, report in (first, again, other):
        del report["date"]  # The wall clock's, so no seed chooses it.
    assert first == again != other


@pytest.mark.parametrize(("expect", "status"), [("grid:1x3", 0), ("polyomino:L3", 1)])
def test_expect_requires_a_wiring(expect, status):
    assert run(["check", "--emulate", "grid:3x1", "--seconds", "1", "--expect", expect]) == status


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["--seconds", "0"], "--seconds"),
        (["--seconds", "nan"], "--seconds"),
        (["--program", "no-such"], "no-such"),
        (["--fault", "fire"], "the kinds are"),
        (["--fault", "freeze:F00D"], "F00D"),
        (["--fault", "freeze@20"], "after the run"),
        (["--tolerance", "-1"], "tolerance"),
        (["--hil"], "--emulate does not go with"),
    ],
)
def test_bad_usage_is_one_line_and_exit_2(capsys, arguments, says):
    assert run(["check", "--emulate", "grid:2x1", *arguments]) == 2
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)
    assert says in err


def test_a_truncated_program_is_named(capsys, tmp_path):
    path = tmp_path / "cut.nca"
    path.write_bytes(Program.load("firefly").data[:-9])
    assert run(["check", "--emulate", "grid:1x1", "--program", str(path)]) == 2
    assert str(path) in capsys.readouterr().err


@pytest.mark.parametrize("command", ["check", "list"])
def test_no_cells_exits_3_and_mentions_emulate(capsys, monkeypatch, command):
    monkeypatch.setattr("serial.tools.list_ports.comports", list)
    assert run([command]) == 3
    assert "--emulate" in capsys.readouterr().err


def test_list_gives_firmware_program_and_wiring(capsys, tmp_path):
    (tmp_path / "pair.txt").write_text("^v\n")
    status, report = run_json(capsys, "list", "--emulate", str(tmp_path / "pair.txt"))
    left, right = report["cells"]
    assert (status, left["program"], left["firmware"]["build_id"]) == (0, "firefly", "emulated")
    assert left["neighbours"] == {"N": None, "E": right["id"], "S": None, "W": None}
    assert right["neighbours"] == {"N": None, "E": left["id"], "S": None, "W": None}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(capsys, command):
    assert run([command, "--help"]) == 0
    assert f"cellbench {command}" in capsys.readouterr().out


@pytest.mark.parametrize(("fault", "kind"), [("noise@0.9", "link"), ("flip@0.9", "silent")])
def test_a_fault_shortly_before_the_end_is_still_found(capsys, fault, kind):
    arguments = ["check", "--emulate", "grid:2x1", "--seconds", "1", "--fault", fault]
    status, report = run_json(capsys, *arguments)
    assert (status, [finding["kind"] for finding in report["findings"]]) == (1, [kind])


def test_a_cell_that_hangs_by_itself_at_the_very_end_is_found(capsys, monkeypatch):
    waiting = Swarm.waiting

    def wait_then_hang(swarm, seconds):
        yield from waiting(swarm, seconds)
        if swarm.now > 1:
            swarm.rig.world.inject("freeze", 0)

    monkeypatch.setattr(Swarm, "waiting", wait_then_hang)
    status, report = run_json(capsys, "check", "--emulate", "grid:1x1", "--seconds", "1")
    assert (status, [finding["kind"] for finding in report["findings"]]) == (1, ["silent"])


def test_faults_that_hide_each_other_are_no_pass(capsys):
    faults = ["--fault", "oneway:0,0", "--fault", "oneway:1,0"]
    assert run(["check", "--emulate", "grid:2x1", "--seconds", "3", "--moving", *faults]) == 1
    out, err = capsys.readouterr()
    assert "FAIL: no findings" in out
    assert err.count("raised no finding") == 2
