"""A check that does not reach its end says what it found, and never passes, live or replayed."""

import json

import pytest

from bench import MachineError, Recording, Swarm
from bench.cli.main import run

ENDINGS = {130: KeyboardInterrupt(), 2: MachineError("the disk is full"), 70: ZeroDivisionError()}


@pytest.fixture
def end_with(monkeypatch):
    def plant(error, method="take_notices", after_s=3):
        original = getattr(Swarm, method)

        def ending(swarm):
            if swarm.now > after_s:
                raise error
            return original(swarm)

        monkeypatch.setattr(Swarm, method, ending)

    return plant


@pytest.mark.parametrize("status", ENDINGS)
@pytest.mark.parametrize(("faults", "verdict"), [([], "undecided"), (["--fault=noise@0"], "fail")])
def test_its_json_is_whole_and_equals_its_replay(
    end_with, capsys, tmp_path, status, faults, verdict
):
    end_with(ENDINGS[status])
    path = str(tmp_path / "run.mcap")
    line = ["check", "--emulate=grid:2x1", "--seconds=1000", *faults, "--record", path, "--json"]
    assert run(line) == status
    live = json.loads(capsys.readouterr().out)
    assert (live["verdict"], len(live["findings"])) == (verdict, len(faults))
    assert [each["cause"] for each in live["undecided"]] == ["stopped"]
    assert live["checked"] > 100
    assert run(["replay", path, "--json"]) == (1 if faults else 3)
    assert json.loads(capsys.readouterr().out) == live
    with Recording(path) as recording:
        assert recording.verdict == verdict


def test_a_stop_while_the_cells_are_heard_out_is_no_pass(end_with, capsys):
    end_with(KeyboardInterrupt(), "hear_out", after_s=0)
    assert run(["check", "--emulate=grid:2x1", "--seconds=1"]) == 130
    assert "UNDECIDED: " in capsys.readouterr().out.splitlines()[-1]


def test_findings_do_not_hide_that_the_run_was_cut_short(end_with, capsys):
    end_with(KeyboardInterrupt())
    assert run(["check", "--emulate=grid:2x1", "--seconds=1000", "--fault=noise@0"]) == 130
    assert capsys.readouterr().out.splitlines()[-2:] == [
        "There may be more: the run was stopped.",
        "FAIL: 1 finding",
    ]
