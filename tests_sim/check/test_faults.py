"""Every fault of the emulator raises its finding, in time and in the right place."""

import random

import pytest

from bench import Builder, Port, Swarm
from bench.record import replay
from tests_sim.check import tampering as t
from tests_sim.check.troubles import RAISES


def assert_found(kind, seed, program, tap, record=None):
    with Swarm.emulate("grid:3x2", seed, program=program, record=record) as swarm:
        if tap:
            swarm.tap()
        swarm.run(1 + seed / 7)
        assert swarm.findings == []
        fault = swarm.inject(kind)
        struck = swarm.cell(fault.cell)
        far = fault.port is not None and struck.status.ports[fault.port]
        swarm.run(2)
        assert (RAISES[kind], fault.cell, fault.port) in t.places(swarm.findings)
        swarm.run(1)
    # Without a common clock, a slow link looks the same from both ends.
    blamed = {fault.cell, far.cell_id} if kind == "delay" else {fault.cell}
    assert {finding.cell for finding in swarm.findings} <= blamed
    return swarm


@pytest.mark.parametrize("kind", RAISES)
def test_a_fault_is_found_within_two_seconds_live_and_in_replay(kind, tmp_path):
    swarm = assert_found(kind, 1, "selftest", tap=kind == "noise", record=tmp_path / "run.mcap")
    again = replay(tmp_path / "run.mcap").checker
    assert [str(f) for f in again.findings] == [str(f) for f in swarm.findings]
    assert again.totals == swarm.totals


@pytest.mark.slow
@pytest.mark.parametrize("kind", RAISES)
@pytest.mark.parametrize("program", ["firefly", "digits"])
def test_a_fault_is_found_whatever_the_seed(kind, program):
    for seed in range(6):
        assert_found(kind, seed, program, tap=seed % 3 == 0)


def test_an_upset_that_changes_a_result_is_a_compute_finding():
    with Swarm.emulate("grid:1x1", program="selftest") as swarm:
        for _ in range(8):
            swarm.inject("upset")
        swarm.run(1)
    assert {"compute", "display"} & {finding.kind for finding in swarm.findings}


def test_the_tap_shows_the_very_words_that_noise_damaged():
    with t.tampered_swarm("^^") as swarm:
        left, right = swarm.cells
        swarm.tap()
        swarm.run(0.2)
        swarm.inject(f"noise:{right.id}:W")
        swarm.run(1)
        swarm.heal()
        swarm.run(0.2)
        sent, received = (
            [word for frame in frames for word in frame.words]
            for frames in (left.tapped(Port.E, sent=True), right.tapped(Port.W))
        )
        # Both taps began at once, but a frame may have been on its way.
        first = next(f.words for f in left.tapped(Port.E, sent=True) if f.frame)
        start = next(
            i for i in range(len(received)) if tuple(received[i : i + len(first)]) == first
        )
        changed = [(a, b) for a, b in zip(sent, received[start:], strict=False) if a != b]
        assert len(changed) >= 20
        assert changed == swarm.rig.world.damaged_words()
        assert sum(frame.frame is None for frame in right.tapped(Port.W)) == len(changed)


def disturb(swarm, rng):
    """Something that people do to a healthy swarm."""
    poses = swarm.tiles.poses()
    cell_id = rng.choice(sorted(poses))
    taken = {(pose.x, pose.y) for pose in poses.values()}
    free = [(x, y) for x in range(-1, 5) for y in range(-1, 6) if (x, y) not in taken]
    match rng.choice(["move", "move", "turn", "add", "remove", "untether", "pause", "step"]):
        case "move":
            swarm.tiles.move(cell_id, *rng.choice(free))
        case "turn":
            swarm.tiles.turn(cell_id, rng.randint(1, 3))
        case "add":
            swarm.tiles.add(*rng.choice(free), tethered=rng.random() < 0.7)
        case "remove" if len(swarm.cells) > 2:
            swarm.tiles.remove(cell_id)
        case "untether" if len(swarm.cells) > 2:
            swarm.tiles.tether(cell_id, False)
        case "pause":
            swarm.pause(cells=[rng.choice(swarm.cells)])
            swarm.wait(rng.uniform(0, 1))
        case "step":
            swarm.step(2)


def clean_run(seed):
    rng = random.Random(seed)
    layout = rng.choice(["grid:3x3", "digit:8", "digit:4", "polyomino:T4", "disc:1"])
    with t.tampered_swarm(layout, rng.choice(["firefly", "selftest"]), seed) as swarm:
        swarm.run(1)
        if seed % 4 == 1:
            swarm.tap()
        if seed % 3 == 1:
            lose = (t.REPORT, t.TAP)
            swarm.rig.tamper = lambda _, m: m[0] in lose and rng.random() < 0.004 and m.clear()
        for _ in range(8 if seed % 2 else 0):
            disturb(swarm, rng)
            swarm.run(rng.choice([0.03, 0.2, 0.45, 0.9]))
        swarm.run(2)
    assert swarm.findings == [], f"seed {seed}"
    assert swarm.totals.checked + swarm.totals.lost == swarm.totals.updates > 400
    return swarm.totals.lost


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_healthy_swarm_gives_no_finding(seed):
    clean_run(seed)


@pytest.mark.slow
def test_a_hundred_healthy_swarms_give_no_finding():
    assert sum(clean_run(seed) for seed in range(100)) > 50


@pytest.mark.parametrize("period_ms", [1, 5])
def test_the_emulator_loses_no_report_of_a_large_and_fast_program(period_ms):
    b = Builder("busy", initial=[0.5] * 64, period_ms=period_ms)
    b.next_state(b.own + 1.0)
    with Swarm.emulate("grid:2x1") as swarm:
        swarm.load(b.build())
        swarm.tap()
        swarm.wait(1)
        swarm.run(0.6)
    assert swarm.findings == []
    assert swarm.totals.checked == swarm.totals.updates > 1000 / period_ms


def test_a_wrong_input_is_found_when_few_of_many_cells_run():
    b = Builder("quick", initial=[0.0], period_ms=5)
    b.next_state(b.own + 1.0)
    with t.tampered_swarm("^^^^^^^^^^^^", b.build()) as swarm:
        left, _, *others = swarm.cells
        swarm.pause(cells=others)
        assert swarm.findings == []
        wrong = left.update + 20

        def tamper(address, message):
            if address == left.id and message[0] == t.REPORT and t.update_of(message) == wrong:
                t.add_to_float(message, 1 + Port.E, 1.0)

        swarm.rig.tamper = tamper
        swarm.wait(2.5)
    assert t.places(swarm.findings) == {("link", left.id, Port.E)}


@pytest.mark.parametrize("period_ms", [20, 100])
def test_a_slow_link_gives_the_same_findings_however_often_they_are_read(period_ms, tmp_path):
    b = Builder("counter", initial=[0.0], period_ms=period_ms)
    b.next_state(b.own + 1.0)
    with Swarm.emulate("grid:2x1", program=b.build(), record=tmp_path / "run.mcap") as swarm:
        swarm.run(0.5)
        swarm.inject("delay")
        for _ in range(100):
            swarm.wait(0.02)
            seen = swarm.findings
    assert {finding.cell for finding in seen} == {cell.id for cell in swarm.cells}
    again = replay(tmp_path / "run.mcap").checker
    assert [str(f) for f in again.findings] == [str(f) for f in swarm.findings]
