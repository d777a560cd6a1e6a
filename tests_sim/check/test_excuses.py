"""Nothing is excused that nobody declared: it is found, settled, or leaves the run undecided."""

import contextlib

import pytest

from bench import Layout, Port, Program, Swarm, UndecidedError
from bench.protocol import commands
from bench.record import replay
from tests_sim.check import tampering as t
from tests_sim.check.troubles import RAISES, LaggingRig

N, E, S, W = Port


def excused(swarm):
    return {(excuse.kind, excuse.cell, excuse.port) for excuse in swarm.checker.excuses}


def open_questions(swarm):
    return {(each.cause, each.cell, each.port) for each in swarm.uncertainties}


def test_a_healthy_run_needs_no_excuse_and_closes_at_once():
    with t.tampered_swarm("grid:2x2") as swarm:
        swarm.tap()
        swarm.run(1)
        swarm.tap([])
        swarm.run(0.3)
        swarm.tap()
        swarm.cells[0].reboot()
        swarm.run(1)
        ended_s = swarm.now
    assert (swarm.findings, excused(swarm)) == ([], set())
    assert swarm.now - ended_s < 0.01


@pytest.mark.parametrize("kind", RAISES)
def test_a_fault_injected_at_the_last_moment_is_found(kind):
    with t.tampered_swarm("^^") as swarm:
        swarm.run(1.5)
        fault = swarm.inject(kind)
    assert (fault.cell, fault.port) in {(f.cell, f.port) for f in swarm.findings}


@pytest.mark.parametrize(
    ("kind", "before_s"),
    [("noise", 0.05), ("drop", 0.05), ("oneway", 0.2), ("drift", 0.6), ("freeze", 0)],
)
def test_late_trouble_that_the_bench_did_not_cause_is_found_too(kind, before_s, tmp_path):
    with t.tampered_swarm("^^") as swarm:
        swarm.record(tmp_path / "run.mcap")
        swarm.run(1.5)
        fault = swarm.aim(kind)
        swarm.tiles.inject(fault)
        swarm.wait(before_s)
    assert t.places(swarm.findings) == {(RAISES[kind], fault.cell, fault.port)}
    assert t.places(replay(tmp_path / "run.mcap").checker.findings) == t.places(swarm.findings)


def test_a_late_doubt_about_the_wiring_is_waited_for():
    with t.tampered_swarm("^^") as swarm:
        left, right = swarm.cells
        swarm.load("firefly", cells=[right])
        swarm.run(0.1)
    assert t.places(swarm.findings) == {("program", left.id, E), ("program", right.id, W)}


def test_a_run_that_an_error_ends_does_not_wait_and_says_what_was_open():
    with contextlib.suppress(KeyboardInterrupt), t.tampered_swarm("^^") as swarm:
        swarm.run(1)
        fault = swarm.inject("noise")
        swarm.wait(0.3)
        raise KeyboardInterrupt
    assert (swarm.findings, swarm.verdict) == ([], "undecided")
    assert open_questions(swarm) == {("stopped", None, None), ("unsettled", fault.cell, fault.port)}


def test_a_cell_that_hangs_in_a_reboot_at_the_end_leaves_the_run_undecided():
    with t.tampered_swarm("^") as swarm:
        [cell] = swarm.cells
        swarm.tiles.inject(swarm.aim("freeze"))
        swarm.rig.send(cell.address, commands.REBOOT.encode(0))
        with pytest.raises(UndecidedError, match="silent after a command"):
            swarm.close()
    assert open_questions(swarm) == {("unsettled", cell.id, None)}


@pytest.mark.parametrize("expect", [None, Layout.parse("grid:2x1")])
def test_a_link_that_dies_both_ways_among_moving_tiles_is_found_by_the_expected_layout(expect):
    with t.tampered_swarm("^^", expect=expect, moving=True) as swarm:
        left, right = swarm.cells
        swarm.run(1)
        for cell in swarm.cells:
            cell.control(drop=(1,) * 4)
        swarm.run(2)
    assert [finding.kind for finding in swarm.findings] == (["wiring"] if expect else [])
    pieces = set() if expect else {("pieces", None, None)}
    assert excused(swarm) == {("parted", left.id, E), ("parted", right.id, W)} | pieces


@pytest.mark.parametrize("moving", [False, True])
def test_a_link_that_dies_for_a_while_is_a_finding_unless_tiles_may_move(moving):
    with t.tampered_swarm("^^", moving=moving) as swarm:
        left, right = swarm.cells
        for drop in (0, 1, 0):
            for cell in swarm.cells:
                cell.control(drop=(drop,) * 4)
            swarm.run(1)
    ends = {
        ("moved" if moving else "link", left.id, E),
        ("moved" if moving else "link", right.id, W),
    }
    assert (t.places(swarm.findings), excused(swarm)) == (
        (set(), ends) if moving else (ends, set())
    )


def test_failures_that_go_on_but_are_too_few_to_judge_leave_the_run_undecided():
    with t.tampered_swarm("^^") as swarm:
        swarm.run(1)
        fault = swarm.inject("noise=0.005")
        swarm.run(6)
        with pytest.raises(UndecidedError, match="A longer run would tell"):
            swarm.close()
    assert (swarm.findings, open_questions(swarm)) == ([], {("unsettled", fault.cell, fault.port)})


def test_one_spoilt_frame_in_a_short_run_is_excused():
    with t.tampered_swarm("^^") as swarm:
        left, right = swarm.cells
        swarm.run(1)
        left.control(corrupt=(20,) * 4)
        swarm.wait_for(lambda: right.status.ports[W].bad)
        left.control(corrupt=(0,) * 4)
        swarm.run(3)
    assert (swarm.verdict, excused(swarm)) == ("pass", {("few-failures", right.id, W)})


@pytest.mark.parametrize(
    ("rate", "seconds", "words"), [(0.15, 3, "15% slow"), (0.02, 35, "2% slow")]
)
def test_clocks_that_are_all_off_alike_are_found(rate, seconds, words):
    with t.tampered_swarm("^^^") as swarm:
        for cell in swarm.cells:
            swarm.inject(f"drift={rate}:{cell.id}")
        swarm.run(seconds)
    assert t.places(swarm.findings) == {("timing", cell.id, None) for cell in swarm.cells}
    assert {finding.message for finding in swarm.findings} == {f"its clock runs {words}"}
    assert excused(swarm) == set()


def test_clocks_that_were_all_off_alike_for_a_while_are_found_by_the_round_trips():
    with t.tampered_swarm("^^^") as swarm:
        for cell in swarm.cells:
            swarm.inject(f"drift:{cell.id}")
        swarm.run(3)
        swarm.heal()
        swarm.run(3)
    assert t.places(swarm.findings) == {("timing", cell.id, None) for cell in swarm.cells}


def test_a_round_trip_clears_the_clocks_of_a_lagging_host():
    rig = LaggingRig(Layout.parse("grid:3x1"), 0, Program.load("firefly"))
    rig.lag_s = lambda time_s: 0.3 * min(time_s, 3)
    with Swarm(rig).start() as swarm:
        swarm.run(5)
        assert {kind for kind, _, _ in excused(swarm)} == {"clocks"}
    assert (swarm.findings, excused(swarm)) == ([], set())


def test_a_restart_that_somebody_else_asked_for_is_a_finding():
    with t.tampered_swarm("^") as swarm:
        [cell] = swarm.cells
        swarm.rig.world.write(0, commands.REBOOT.encode(0))
        swarm.wait(1)
    assert t.places(swarm.findings) == {("silent", cell.id, None)}


def test_a_departure_that_the_monitor_allows_is_named():
    with t.tampered_swarm("^^", departures_are_faults=False) as swarm:
        fault = swarm.inject("unplug")
        swarm.wait(2)
    assert (swarm.findings, excused(swarm)) == ([], {("left", fault.cell, None)})


@pytest.mark.parametrize(
    ("lost", "kind", "port"), [(t.REPORT, "unchecked", None), (t.TAP, "tap-gap", E)]
)
def test_a_lost_message_is_named(lost, kind, port):
    def lose_one(address, message):
        if address == left.id and message[0] == lost:
            message.clear()
            swarm.rig.tamper = lambda *_: None

    with t.tampered_swarm("^^") as swarm:
        left, _ = swarm.cells
        swarm.tap("E")
        swarm.run(1)
        swarm.rig.tamper = lose_one
        swarm.run(1)
    assert (swarm.findings, excused(swarm)) == ([], {(kind, left.id, port)})
