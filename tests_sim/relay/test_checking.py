"""Checking through one cable, held against the same swarm with a cable on every cell."""

import json
import re
from collections import defaultdict

import numpy as np
import pytest

from bench import Builder, Program, Reference, Swarm, UnsupportedError
from bench.cli.main import run
from bench.protocol import commands
from tests_sim.relay.winding import FAR, WINDING


def updates_of(swarm, seconds):
    """By cell and update number: whose states were used, and the bits that came of it."""
    seen = defaultdict(dict)

    def keep(ids, rows):
        for cell_id, row in zip(ids, rows, strict=True):
            used = row["ports"][["chip_id", "epoch", "update"]].tolist()
            seen[cell_id][int(row["update"])] = used, row["state"].tobytes(), row["leds"].tobytes()

    with swarm:
        swarm.listen(lambda news: [keep(*batch) for batch in news.reports()])
        swarm.wait(seconds)
    assert swarm.findings == []
    return seen


def test_the_command_checks_every_cell_of_a_disc_through_one_cable(capsys):
    command = "check --emulate disc:3 --cables 1 --program firefly --seconds 5 --json"
    assert run(command.split()) == 0
    verdict = json.loads(capsys.readouterr().out)
    assert [cell["hops"] for cell in verdict["cells"]].count(0) == 1
    assert max(cell["hops"] for cell in verdict["cells"]) == 7  # From 3,0 to 1,5.
    assert len(verdict["cells"]) == 29
    assert all(cell["checked"] == cell["updates"] >= 250 for cell in verdict["cells"])


@pytest.mark.slow
def test_the_phase_spread_is_that_of_one_moment_though_journals_end_at_different_times(capsys):
    spreads = []
    for cables in ([], ["--cables=1"]):
        assert run(["check", "--emulate=grid:4x3", "--seconds=40", *cables]) == 0
        spreads.append(float(re.search(r"phase spread +(\S+)", capsys.readouterr().out)[1]))
    assert spreads[1] == pytest.approx(spreads[0], abs=0.004)


@pytest.mark.parametrize("program", ["firefly", "selftest"])
def test_a_busy_relay_changes_neither_which_states_are_used_nor_any_bit(program):
    table = {"seed": 3, "program": program, "roughness": 0}  # Jitter would differ between the runs.
    relayed = Swarm.emulate("grid:4x3", cables=1, **table)
    large = Program.load("digits")

    def keep_busy():
        relayed.session.before_pump = None
        for _ in range(2):
            check = commands.check_load(large.id)
            assert relayed.deliver(relayed.relay.relayed, large.data, check) == {}

    relayed.session.before_pump = keep_busy
    watched = updates_of(relayed, 1)
    cabled = updates_of(Swarm.emulate("grid:4x3", **table), relayed.now + 0.5)
    assert watched.keys() == cabled.keys()
    for cell_id, updates in watched.items():
        assert len(updates) > 200
        assert updates == {number: cabled[cell_id][number] for number in updates}
    assert [(link.bad, link.missed) for link in relayed.checker.links] == [(0, 0)] * 34


def test_lockstep_through_one_cable_gives_the_bits_of_a_cabled_run():
    results = []
    for cables in (None, 1):
        with Swarm.emulate(WINDING, seed=2, cables=cables) as swarm:
            swarm.load("selftest")
            swarm.step(6)
            assert {cell.update for cell in swarm.cells} == {6}
            results.append((swarm.states.tobytes(), [c.leds.tobytes() for c in swarm.cells]))
            assert (swarm.states == Reference("selftest").step(swarm.cells, 6)).all()
        assert swarm.findings == []
        assert swarm.totals.checked == swarm.totals.updates == 6 * 17
    assert results[0] == results[1]


def test_neighbours_that_update_at_nearly_the_same_instant_are_checked():
    swarm = Swarm.emulate("grid:3x3", seed=1, program="firefly", cables=1, jitter_us=15_000)
    steps = [
        np.diff([used[port][2] for used, _, _ in updates.values()])
        for updates in updates_of(swarm, 3).values()
        for port in range(4)
    ]
    assert sum(int((step == 2).sum()) for step in steps) > 50
    assert swarm.totals.checked == swarm.totals.updates


def test_a_relayed_cell_takes_the_commands_of_a_tethered_one():
    with Swarm.emulate(WINDING, program="firefly", cables=1) as swarm:
        cell = swarm.cell(FAR)
        index = swarm.rig.index_of(cell.id)
        assert (cell.hops, cell.firmware.name) == (11, "cellbench-cell")
        assert cell.read_program() == Program.load("firefly")

        swarm.pause(cells=[cell])
        cell.set_state([0.25, 0, 0])
        assert (cell.paused, cell.update, cell.state.tolist()) == (True, 0, [0.25, 0, 0])
        inputs = np.linspace(0, 1, 15)
        expected = Reference("firefly").evaluate(inputs, cell=cell)
        assert cell.evaluate(inputs).state.tobytes() == expected.state.tobytes()
        cell.blink()
        assert swarm.rig.world.leds(index) == b"\xff" * 75

        boot = cell.status.boot
        cell.reboot()
        assert (cell.status.boot != boot, cell.paused) == (True, False)
        swarm.run(3)
    assert swarm.findings == []
    assert len(swarm.cells) == 17


def test_muting_and_turning_do_not_cut_the_way():
    with Swarm.emulate("grid:3x1", program="firefly", cables=1) as swarm:
        _, middle, last = swarm.cells
        middle.control(mute="NESW", turn=1)
        swarm.wait(2)
        assert (middle.neighbours, last.neighbours, last.hops) == ({}, {}, 2)
        before = last.totals.checked
        swarm.wait(2)
        assert last.totals.checked >= before + 75
    assert swarm.findings == []


def test_tapping_needs_a_cable_and_says_so():
    with Swarm.emulate("grid:2x1", program="firefly", cables=1) as swarm:
        tethered, relayed = swarm.cells
        for tap in (
            lambda: swarm.tap(cells=[relayed]),
            lambda: relayed.control(tap="N"),
            lambda: relayed.tapped("N"),
        ):
            with pytest.raises(UnsupportedError, match="needs a cable"):
                tap()
        swarm.tap()
        swarm.wait(1)
        [port] = tethered.neighbours
        assert {tapped.frame.type for tapped in tethered.tapped(port)} == {1, 2, 3}
    assert swarm.findings == []


def test_senses_and_nans_are_recomputed():
    b = Builder("sensing", initial=[0.0] * 4, period_ms=20)
    pressed, tilt = b.buttons[2:3], b.acceleration[1:2]
    b.next_state(b.concatenate([pressed, tilt, b.present.sum(), pressed / pressed]))
    with Swarm.emulate("grid:2x1", cables=1) as swarm:
        swarm.load(b.build())
        cell = swarm.cells[1]
        swarm.run(0.5)
        cell.sense(buttons=[2], acceleration=(0, 0.5, 0.87))
        swarm.run(1)
        assert cell.state.tolist() == [1, 0.5, 1, 1]
    assert {finding.kind for finding in swarm.findings} == {"program"}  # 0 / 0 is not finite.
    assert swarm.totals.checked == swarm.totals.updates


def test_ripple_is_checked_through_one_cable_with_a_noisy_sensor():
    with Swarm.emulate("grid:4x3", program="ripple", cables=1) as swarm:
        world, noise = swarm.rig.world, np.random.default_rng(0)
        far = swarm.cells[-1]
        world.press(swarm.rig.index_of(far.id), 1)
        for _ in range(300):
            for cell in swarm.cells:
                world.tilt(swarm.rig.index_of(cell.id), *noise.normal((0.3, 0, 0.95), 0.05))
            swarm.wait(0.01)
        assert far.report.senses[0] == 1
        assert far.report.senses[8] == pytest.approx(0.3, abs=0.2)
    assert swarm.findings == []
    assert swarm.totals.checked == swarm.totals.updates > 0


def test_a_program_that_leaves_no_gap_can_still_be_replaced_and_the_verdict_says_so():
    b = Builder("hurried", initial=[0.0] * 4, period_ms=4)
    b.next_state(b.own + 1)
    with Swarm.emulate("grid:3x1", program=b.build(), cables=1) as swarm:
        swarm.wait(1)
        swarm.load("firefly")
        assert [cell.program.name for cell in swarm.cells] == ["firefly"] * 3
    assert "crowded" in {excuse.kind for excuse in swarm.checker.excuses}


def test_a_recording_that_starts_late_replays(tmp_path, capsys):
    with Swarm.emulate("grid:3x2", program="firefly", cables=1) as swarm:
        swarm.wait(1)
        swarm.record(tmp_path / "late.mcap")
        swarm.wait(3)
    assert run(["replay", str(tmp_path / "late.mcap"), "--json"]) == 0
    cells = json.loads(capsys.readouterr().out)["cells"]
    assert len(cells) == 6
    assert all(cell["checked"] >= 145 for cell in cells)
