"""The oracle's rules. Each world is really played, and the bench's answer is then made up."""

import functools
from dataclasses import replace

import pytest

from bench import BenchError, Finding, Port
from bench.check import FindingKind, Totals
from bench.explore.oracle import objections
from bench.explore.play import Result, play
from bench.explore.programs import Mixer
from bench.explore.table import Action, Hands, Place, Step
from tests_sim.explore.stories import SLOW, inject, move, table, wait

played = functools.cache(lambda story: play(story, None))
HEALTHY = table("^^^", wait(3))
CUT = table("^^^^", wait(1), inject(2, "cut", "W"), wait(3))
LIFT = (wait(1), move(2, (2, 9)), wait(3), move(2, (2, 0)), wait(3))
STORE = table("^^", Step(Action.STORE, recipe=Mixer(3, 100)), Step(Action.RESUME), wait(1))


def answered(story, verdict, *blamed):
    """The run with true counts, all checked, and findings such as ("link", 2, "W")."""
    run = played(story)
    findings = [
        Finding(
            kind=FindingKind(kind),
            message="made up",
            time_s=1.0,
            cell=run.ids[Place(x, 0)],
            port=Port[port[0]] if port else None,
        )
        for kind, x, *port in blamed
    ]
    cells = {i: Totals(tile.updates, tile.updates) for i, tile in run.moments[-1].tiles.items()}
    done = sum(totals.updates for totals in cells.values())
    return replace(run, live=Result(verdict, findings, Totals(done, done)), cells=cells)


def wrongs(run):
    return sorted({str(objection.wrong) for objection in objections(run)})


def moving(story):
    return replace(story, hands=Hands.MOVING)


@pytest.mark.parametrize(
    ("story", "verdict", "blamed", "expected"),
    [
        (HEALTHY, "pass", [], []),
        (HEALTHY, "fail", [("link", 1, "W")], ["false finding"]),
        (HEALTHY, "undecided", [], ["undecided within capacity"]),
        (table("^^^^", wait(3), recipe=Mixer(64, 22)), "undecided", [], []),
        (CUT, "pass", [], ["false pass"]),
        (CUT, "undecided", [], ["missed fault"]),
        (CUT, "fail", [("link", 1, "E")], []),
        (CUT, "fail", [("silent", 2), ("silent", 3)], []),
        (CUT, "fail", [("silent", 3)], ["missed fault"]),
        (CUT, "fail", [("silent", 2), ("link", 1, "W")], ["wrong culprit"]),
        (CUT, "fail", [("silent", 2), ("silent", 0)], ["wrong culprit"]),
        (CUT, "fail", [("silent", 2), ("compute", 2)], ["wrong culprit"]),
        (table("^^^", *LIFT), "fail", [("silent", 2)], ["false finding"]),
        (table("^^^", *LIFT), "undecided", [], ["undecided within capacity"]),
        (moving(table("^^^", *LIFT)), "undecided", [], []),
        (moving(table("^^^", *LIFT, cables=None)), "undecided", [], ["undecided within capacity"]),
        (table("^^^", *LIFT, hands=Hands.UNDECLARED), "pass", [], ["false pass"]),
        (table("^^^", *LIFT, hands=Hands.UNDECLARED), "fail", [("link", 1, "E")], []),
        (table("^^", inject(1, "drift"), wait(3)), "fail", [("timing", 1)], []),
        (
            table("^^", inject(0, "drift"), wait(3)),
            "fail",
            [("timing", 1)],
            ["missed fault", "wrong culprit"],
        ),
    ],
)
def test_a_verdict_is_held_against_the_world(story, verdict, blamed, expected):
    assert wrongs(answered(story, verdict, *blamed)) == expected


@pytest.mark.parametrize(
    ("story", "must_be_found"),
    [
        (table("^^", inject(1, "noise", "W"), wait(3)), True),
        (table("^^", inject(1, "noise", "W"), wait(1), Step(Action.HEAL), wait(2)), False),
        (table("^^", inject(1, "upset"), wait(3)), True),
        (table("^^", inject(1, "reboot"), wait(3)), True),
        (table("^^", inject(1, "flip"), wait(3)), True),
        (table("^^", inject(0, "unplug"), wait(3)), True),
        (table("^^", inject(0, "unplug"), wait(3), cables=2), False),
        (table("^", inject(0, "freeze"), wait(3)), True),
        (table("^^", inject(1, "freeze"), wait(3)), True),
        (moving(table("^^", inject(1, "freeze"), wait(3))), False),
        (moving(table("^^", inject(1, "freeze"), wait(3), cables=None)), True),
        (table("^^", inject(1, "flap", "W"), wait(5)), True),
        (moving(table("^^", inject(1, "flap", "W"), wait(5))), False),
        (moving(CUT), False),
        (moving(table("^^\n^^", inject(1, "cut", "W"), wait(3))), True),
        (table("^^", wait(3), before=(inject(1, "cut", "W"),)), False),
        (table("^^", wait(3), before=(inject(1, "oneway", "W"),)), True),
        (table("^^", wait(3), before=(inject(0, "oneway", "E"),)), False),
        (table("^^^", inject(2, "drift"), wait(3), before=(inject(1, "cut", "W"),)), False),
    ],
)
def test_only_a_fault_that_left_evidence_must_be_found(story, must_be_found):
    assert wrongs(answered(story, "pass")) == ["false pass"] * must_be_found


def test_a_pass_must_have_checked_every_tile_in_reach():
    run = answered(HEALTHY, "pass")
    last = run.ids[Place(2, 0)]
    half = replace(run.cells[last], checked=run.cells[last].checked // 2)
    assert wrongs(replace(run, cells=run.cells | {last: half})) == ["false pass"]
    del run.cells[last]
    assert wrongs(run) == ["false pass"]


@pytest.mark.parametrize("totals", [Totals(60, 60), Totals(200, 200), Totals(95, 95, 1)])
def test_counts_must_be_those_of_the_world(totals):
    """Three tiles do 90 updates in the story's 3 s, and a few before and after it."""
    run = answered(HEALTHY, "pass")
    assert wrongs(replace(run, live=replace(run.live, totals=totals))) == ["untrue counts"]


def test_a_replay_must_agree():
    run = answered(CUT, "fail", ("silent", 2))
    assert wrongs(replace(run, replayed=run.live)) == []
    later = [replace(run.live.findings[0], time_s=2.0)]
    for change in ({"verdict": "pass"}, {"findings": later}, {"totals": Totals()}):
        assert wrongs(replace(run, replayed=replace(run.live, **change))) == ["replay differs"]


@pytest.mark.parametrize(
    ("held", "error", "expected"),
    [
        (Mixer(3, 100).program, None, []),
        (SLOW.program, None, ["program not whole"]),
        (SLOW.program, BenchError("made up"), ["failed command"]),
        (None, BenchError("made up"), ["failed command", "program not whole"]),
    ],
)
def test_a_store_must_work_and_leave_a_whole_program(held, error, expected):
    run = answered(STORE, "pass")
    first, stored, *rest = run.moments
    assert set(stored.stored.values()) == {Mixer(3, 100).program}
    made_up = replace(stored, error=error, stored=dict.fromkeys(stored.stored, held))
    assert wrongs(replace(run, moments=[first, made_up, *rest])) == expected


def test_any_other_error_is_a_crash(monkeypatch):
    monkeypatch.setattr("bench.Swarm.resume", lambda self: 1 / 0)
    [objection] = objections(play(STORE, None))
    assert str(objection) == "crash: ZeroDivisionError in <lambda>: division by zero"
