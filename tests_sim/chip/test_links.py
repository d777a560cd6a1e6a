"""Two chips joined pin to pin, under the ordinary bench."""

import json
import subprocess
import sys
from itertools import pairwise

import pytest

from bench import Swarm
from bench.layout import Port
from tests_sim.chip import sample_programs
from tests_sim.chip.chips import RX_PINS, TX_PINS
from tests_sim.chip.waveforms import BIT_NS, WORD_BITS, uart_bursts

pytestmark = pytest.mark.chip


def cellbench(*arguments, chips):
    ports = [word for port in chips.ports for word in ("--port", port)]
    command = [sys.executable, "-m", "bench", *arguments, *ports, "--json"]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.stdout, run.stderr
    return run.returncode, json.loads(run.stdout)


@pytest.mark.parametrize("port", Port, ids=lambda port: port.name)
def test_two_chips_find_each_other_and_run_free_with_every_update_checked(pair, port):
    other_port = Port((port + 1) % 4)
    pair.join(0, port, 1, other_port)
    with Swarm.connect(pair.ports) as swarm:
        first, second = map(swarm.cell, pair.ids)
        # Blank cells introduce themselves too.
        assert (first.program, first.neighbours) == (None, {port: second.id})
        assert (second.program, second.neighbours) == (None, {other_port: first.id})

        swarm.load("selftest")
        swarm.tap()
        swarm.run(1)
        assert first.report.inputs[1 + port].any()
        assert second.report.inputs[1 + other_port].any()

    assert swarm.findings == []
    assert swarm.totals.checked == swarm.totals.updates >= 2 * 49


def test_all_four_ports_carry_the_papers_state_at_once(pair):
    for port in Port:
        pair.join(0, port, 1, port)
    with Swarm.connect(pair.ports) as swarm:
        swarm.load(sample_programs.paper_sized())
        before = {cell: cell.status.ports for cell in swarm.cells}
        swarm.run(1)
        for cell in swarm.cells:
            for old, new in zip(before[cell], cell.status.ports, strict=True):
                assert new.good - old.good >= 14  # The last status may be 250 ms old.
                assert (new.bad, new.missed) == (old.bad, old.missed)
            assert cell.report.inputs.any(axis=1).all()

    # No flat grid has two tiles touching on every side.
    assert {finding.kind for finding in swarm.findings} == {"wiring"}


def test_the_check_command_passes_sound_chips_and_fails_a_noisy_link(pair):
    pair.join(0, Port.E, 1, Port.W)
    status, result = cellbench("check", "--program", "selftest", "--seconds", "1", chips=pair)
    assert (status, result["findings"], result["lost"]) == (0, [], 0)
    assert {cell["id"] for cell in result["cells"]} == set(pair.ids)
    assert result["checked"] == result["updates"] >= 2 * 49

    status, result = cellbench("check", "--seconds", "2", "--fault", "noise@0", chips=pair)
    assert (status, {finding["kind"] for finding in result["findings"]}) == (1, {"link"})


def test_a_link_recovers_from_being_pulled_and_plugged_in_mid_frame(pair):
    pair.join(0, Port.N, 1, Port.S)
    with Swarm.connect(pair.ports) as swarm:
        swarm.load(sample_programs.still(bytes(75), period_ms=3))  # The line is hardly ever idle.
        first = swarm.cell(pair.ids[0])
        pair.separate()
        swarm.wait_for(lambda: not first.neighbours, timeout=1)
        pair.drive(0, RX_PINS[Port.N], 0)
        swarm.wait(0.05)
        pair.join(0, Port.N, 1, Port.S)
        swarm.wait_for(lambda: first.neighbours == {Port.N: pair.ids[1]}, timeout=0.5)
        assert first.status.ports[Port.N].bad > 0


def test_a_line_that_floats_while_the_neighbour_reboots_gives_no_finding(pair):
    pair.join(0, Port.E, 1, Port.W)
    with Swarm.connect(pair.ports) as swarm:
        swarm.load("selftest", store=True)
        swarm.run(0.2)
        pair.noise(0, RX_PINS[Port.E], 0.25)
        swarm.cell(pair.ids[1]).reboot()
        swarm.run(1)
        assert swarm.cell(pair.ids[0]).status.ports[Port.E].bad > 0
    assert swarm.findings == []


def test_open_edges_are_pulled_up_and_hear_nothing(chip, lone):
    lone.wait(0.3)
    assert set(RX_PINS) <= set(chip.look(0)["pulled_up"])
    assert [(peer.good, peer.bad) for peer in lone.cells[0].status.ports] == [(0, 0)] * 4


def test_each_tx_pin_carries_the_tapped_words_in_the_documented_framing(chip, lone):
    lone.load("selftest")
    lone.tap()
    lone.resume()
    for pin in TX_PINS:
        chip.probe(0, pin)
    lone.wait(0.25)
    waveforms = [chip.edges(0, pin) for pin in TX_PINS]
    lone.wait(0.1)

    for port, edges in zip(Port, waveforms, strict=True):
        bursts = uart_bursts(edges)
        assert len(bursts) >= 8
        for burst in bursts:
            assert 1e9 / burst.bit_ns == pytest.approx(115_200, rel=0.01)
            assert burst.words[0] >> 16 == 0xCE01 | port << 4
            assert burst.words[2] << 32 | burst.words[1] == int(chip.ids[0], 16)
        on_pin = [burst.words for burst in bursts]
        tapped = [list(frame.words) for frame in lone.cells[0].tapped(port, sent=True)]
        first = tapped.index(on_pin[0])
        assert tapped[first : first + len(on_pin)] == on_pin


def test_a_saturated_line_rests_for_two_words_between_frames_and_hardly_longer(chip, lone):
    lone.load(sample_programs.still(bytes(75), period_ms=1))
    lone.run(0.02)
    chip.probe(0, TX_PINS[0])
    lone.wait(0.1)

    bursts = uart_bursts(chip.edges(0, TX_PINS[0]))
    assert len(bursts) >= 20
    for before, after in pairwise(bursts):
        assert 2 <= (after.start_ns - before.end_ns) / (WORD_BITS * BIT_NS) < 3
