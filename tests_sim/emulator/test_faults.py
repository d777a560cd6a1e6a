"""The faults `cut` and `flap`, and faults that are there before the bench connects."""

import json
import re

import pytest
from click.testing import CliRunner

from bench import InputError, Port, Swarm
from bench.cli.check import command
from bench.errors import UnsupportedError
from bench.protocol import Fault
from bench.swarm import faults


def hears(swarm):
    left, right = swarm.cells
    return Port.E in left.neighbours, Port.W in right.neighbours


def test_a_cut_link_is_dead_both_ways_until_it_is_healed():
    swarm = Swarm.emulate("^^", program="firefly")
    swarm.inject("cut:0,0:E")
    swarm.wait(0.7)
    assert hears(swarm) == (False, False)
    swarm.heal()
    swarm.wait(0.2)
    assert hears(swarm) == (True, True)


def test_the_test_controls_cut_a_link_both_ways_too():
    swarm = Swarm.emulate("^^", program="firefly")
    faults.cause_by_control(swarm.aim("cut:0,0:E"), swarm.cells)
    swarm.wait(0.7)
    assert hears(swarm) == (False, False)
    swarm.heal()
    swarm.wait(0.2)
    assert hears(swarm) == (True, True)


@pytest.mark.parametrize(("fault", "dead_s"), [("flap", 1.0), ("flap=0.8", 1.6)])
def test_a_flapping_link_is_dead_for_its_share_of_every_two_seconds(fault, dead_s):
    swarm = Swarm.emulate("^^", program="firefly")
    swarm.inject(fault)
    for _ in range(3):
        swarm.wait(dead_s - 0.01)
        assert hears(swarm) == (False, False)
        swarm.wait(0.11)
        assert hears(swarm) == (True, True)
        swarm.wait(2 - dead_s - 0.1)


def test_a_fault_from_the_start_is_there_at_once_and_the_bench_is_not_told():
    swarm = Swarm.emulate("^^", program="firefly", faults=["oneway:1,0:W"])
    assert hears(swarm) == (True, False)
    assert swarm.cells[1].status.ports[Port.W].good == 0
    assert swarm.injected == []
    assert swarm.rig.faults_before == [Fault.parse(f"oneway:{swarm.cells[1].id}:W@before")]


def test_a_tile_that_was_flipped_before_is_a_gap_until_it_is_set_upright():
    swarm = Swarm.emulate("^^", program="firefly", faults=["flip:1,0@before"])
    assert (len(swarm.cells), swarm.ghosts) == (1, [])
    swarm.tiles.power(swarm.rig.faults_before[0].cell, True)
    swarm.wait(1)
    assert hears(swarm) == (True, True)


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ("cut:0,0:N", "no link"),
        ("flap:7,7", "none of the cells"),
        ("reboot", "leaves no fault"),
        ("noise@2", "from the start"),
        ("upset", "blank"),
        ("unplug:1,0", "no cable to pull"),
        ("flip:0,0", "no cell with a cable"),
        ("cut=0.5", "take a rate"),
    ],
)
def test_an_impossible_fault_from_the_start_is_refused_by_name(fault, why, tmp_path):
    with pytest.raises(InputError, match=f"fault '?{re.escape(fault)}.*{why}"):
        Swarm.emulate("^^", cables=1, faults=[fault], record=tmp_path / "run.mcap")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("fault", ["cut@before", "cut:7,7", "unplug:1,0", "upset"])
def test_an_impossible_injection_is_refused_by_name(fault):
    with pytest.raises(InputError, match=f"fault {fault}: "):
        Swarm.emulate("^^", cables=1).inject(fault)


@pytest.mark.parametrize("fault", ["flap", "cut@before"])
def test_real_cells_refuse_what_their_controls_cannot_do(fault):
    with pytest.raises(UnsupportedError, match=f"only emulated.*{fault}|{fault}: only emulated"):
        faults.require_control(Fault.parse(fault))


def test_check_finds_a_cut_from_before_with_expect():
    line = "--emulate grid:2x2 --expect grid:2x2 --seconds 2 --fault cut@before --json"
    result = CliRunner().invoke(command, line.split())
    assert result.exit_code == 1
    assert json.loads(result.stdout)["findings"]
    assert re.search(r"cut:\w{16}:[NESW]@before", result.stderr)
