"""`time_s`, held against what the emulator knows and a recording does not."""

import ctypes
import json
import random
import time
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from bench import Program, Recording, Swarm
from bench.events import Received
from bench.record import Reader, Recorder
from bench.reference import phase_spread
from tests_sim.lab.labs import Lab, port_options
from tests_sim.serial.ports import python

# No multiple of half a period, or every other look could catch one cell in mid-update.
_LOOK_S = 0.3713

SERVE = """
import ctypes
import json, sys, time
from bench import Layout, Program
from bench.rigs.emulator.terminals import Terminals
terminals, told = Terminals(Layout.parse("grid:2x2"), 5, Program.load("firefly")), []
def stop():
    if not told:
        told.append(time.monotonic() - terminals.world.now_us / 1e6)
        print()
        print(json.dumps([told[0], [cell.port for cell in terminals.cells]]), flush=True)
terminals.serve(stop)
"""


def true_phases(swarm):
    """By cell, the phase in the emulated board's own memory at this instant."""
    world, phases = swarm.rig.world, {}
    for cell_id in swarm.tiles.poses():
        row = world._call_on("cell", swarm.rig.index_of(cell_id))
        state = ctypes.c_uint32.from_address(world._base() + row + 16).value
        phases[cell_id] = ctypes.c_float.from_address(world._base() + state).value
    return phases


def watch(swarm, seconds, truth):
    for _ in range(round(seconds / _LOOK_S)):
        swarm.wait(_LOOK_S)
        truth[swarm.now] = true_phases(swarm)


def errors(path, truth):
    """The worst error of the spread, and the share of phases that are not the true ones."""
    run, spreads, wrong = Recording(path), [], []
    for time_s, phases in truth.items():
        moment = run.at(time_s)
        true = np.array([phases[cell] for cell in moment["cell"]])
        assert len(true) == len(phases)
        spreads.append(abs(phase_spread(moment["state"][:, 0]) - phase_spread(true)))
        wrong.extend(moment["state"][:, 0] != true)
    print(f"worst error of the spread {max(spreads):.4f}, phases wrong {np.mean(wrong):.2%}")
    return max(spreads), np.mean(wrong)


def test_the_spread_is_the_true_one_through_drift_and_a_reboot(tmp_path):
    path, truth = tmp_path / "run.mcap", {}
    with Swarm.emulate("disc:3", 12, program="firefly", record=path, roughness=0) as swarm:
        slow, restarted = swarm.cells[3].id, swarm.cells[14].id
        watch(swarm, 3, truth)
        swarm.inject(f"drift:{slow}")
        watch(swarm, 3, truth)
        swarm.inject(f"reboot:{restarted}")
        watch(swarm, 3, truth)
        swarm.heal()
        watch(swarm, 3, truth)
    assert {finding.cell for finding in swarm.findings} >= {slow, restarted}
    worst_spread, share_wrong = errors(path, truth)
    assert worst_spread < 0.005
    assert share_wrong < 0.01


@pytest.mark.parametrize(
    "restarted",
    [None, *(pytest.param(place, marks=pytest.mark.slow) for place in ("3,0", "2,4"))],
    ids=["undisturbed", "the gateway restarts", "a relayed cell restarts"],
)
def test_the_spread_is_the_true_one_through_one_cable(tmp_path, restarted):
    path, truth = tmp_path / "run.mcap", {}
    with Swarm.emulate(
        "disc:3", 12, program="firefly", record=path, cables=1, roughness=0
    ) as swarm:
        assert sum(cell.hops == 0 for cell in swarm.cells) == 1
        watch(swarm, 3, truth)
        if restarted:
            swarm.wait(0.5)
            swarm.inject(f"reboot:{restarted}")
            swarm.wait(1)  # Until the tree has formed again, some updates are not known.
        watch(swarm, 3, truth)
    worst_spread, share_wrong = errors(path, truth)
    assert worst_spread < 0.005
    assert share_wrong < 0.01


def test_restarts_in_quick_succession_each_have_their_clock(tmp_path):
    with Swarm.emulate("grid:1x1", program="firefly", record=tmp_path / "run.mcap") as swarm:
        restarts_s = []
        for _ in range(4):
            swarm.run(0.4)
            restarts_s.append(swarm.now)
            swarm.inject("reboot")
        swarm.run(0.4)
    table = Recording(tmp_path / "run.mcap").table(restarts_s[0])
    booted_s = (table["time_s"] - table["time_us"] / 1e6)[table["update"] == 1]
    assert booted_s == pytest.approx(np.add(restarts_s, 0.02), abs=0.021)
    assert (np.diff(table["time_s"]) > 0.019).all()


@pytest.mark.slow
def test_time_goes_on_where_32_bits_of_microseconds_end(tmp_path):
    with Swarm.emulate("grid:1x1", roughness=0) as swarm:
        swarm.wait(2**32 / 1e6 - 2)
        swarm.load("firefly")
        swarm.record(tmp_path / "run.mcap")
        swarm.run(4)
    table = Recording(tmp_path / "run.mcap").table()
    assert table["time_us"][0] < 2**32 < table["time_us"][-1]
    assert np.diff(table["time_s"]) == pytest.approx(0.02, abs=1e-4)
    assert table["time_s"][-1] == pytest.approx(swarm.now - 0.01, abs=0.011)


def test_hosts_with_their_own_clocks_and_a_restart_come_onto_one(tmp_path):
    with Swarm.emulate("grid:3x2", program="firefly", record=tmp_path / "near.mcap") as swarm:
        agents = {cell.id: "ab"[cell.position[1]] for cell in swarm.cells}
        swarm.run(20)
    rng, reader = random.Random(0), Reader(tmp_path / "near.mcap")
    far = Recorder(tmp_path / "far.mcap", rig_kind="lab", settings=reader.settings)
    far.add_program(Program.load("firefly"))
    for event in reader.entries():
        if isinstance(event, Received):
            true_s = event.stamp_s
            began_s = -40 if event.time_s < 10 else 9
            clocks = {"a": 1000 + true_s * 1.00005, "b": (true_s - began_s) * 0.99995}
            time_s = true_s + 0.0005 + rng.expovariate(1 / 0.01)
            event = replace(event, time_s=time_s, stamp_s=clocks[agents[event.address]])
        if hasattr(event, "address"):
            event = replace(event, address=f"{agents[event.address]}/{event.address}")
        if hasattr(event, "time_s"):
            far.write([event])
    far.close()
    near, far = (Recording(tmp_path / name).table() for name in ("near.mcap", "far.mcap"))
    assert len(far["time_s"]) > 6000
    worst_s = np.abs(far["time_s"] - near["time_s"]).max()
    print(f"worst error {1000 * worst_s:.2f} ms")
    assert worst_s < 0.005


@pytest.mark.parametrize("seed", range(3))
def test_relayed_cells_are_timed_as_well_as_their_gateway(tmp_path, seed):
    near, far = tmp_path / "near.mcap", tmp_path / "far.mcap"
    with Swarm.emulate("grid:2x2", program="firefly", record=near, cables=1, roughness=0) as swarm:
        gateway = next(cell.id for cell in swarm.cells if cell.hops == 0)
        swarm.run(5)
    rng, reader, stamp_s = random.Random(seed), Reader(near), 0
    delayed = Recorder(far, rig_kind="serial", settings=reader.settings)
    delayed.add_program(Program.load("firefly"))
    for event in reader.entries():
        if isinstance(event, Received):
            stamp_s = max(stamp_s, event.stamp_s + rng.uniform(0, 0.01))
            event = replace(event, stamp_s=stamp_s)
        if hasattr(event, "time_s"):
            delayed.write([event])
    delayed.close()
    near, far = Recording(near).table(), Recording(far).table()
    errors_s, cabled = np.abs(far["time_s"] - near["time_s"]), near["cell"] == gateway
    assert (~cabled).sum() > 600
    assert errors_s[~cabled].max() < errors_s[cabled].max() + 0.0002


def true_clocks(layout, seed):
    """For each cell, the line from its own time to the emulated world's."""
    pairs = defaultdict(list)
    with Swarm.emulate(layout, seed, roughness=0) as twin:  # The same clocks, seen without delay.
        twin.listen(
            lambda news: [
                pairs[c.view.id].append((c.cell_us / 1e6, c.stamp_s)) for c in news.clocks
            ]
        )
        twin.wait(20)
    return {i: np.poly1d(np.polyfit(*np.transpose(each), 1)) for i, each in pairs.items()}


def worst_error_s(path, clocks, world_began_s=0.0):
    run, worst_s = Recording(path), 0
    for cell, clock in clocks.items():
        table = run.table(cells=[cell])
        assert len(table["time_s"]) > 200
        true_s = world_began_s + clock(table["time_us"] / 1e6)
        worst_s = max(worst_s, np.abs(table["time_s"] - true_s).max())
    print(f"worst error {1000 * worst_s:.2f} ms")
    return worst_s


@pytest.mark.parametrize(("roughness", "error_s"), [(0, 0.0001), (1, 0.001)])
def test_in_virtual_time_the_fit_is_as_exact_as_the_usb_frames_allow(tmp_path, roughness, error_s):
    path = tmp_path / "run.mcap"
    with Swarm.emulate("grid:2x2", 5, program="firefly", record=path, roughness=roughness) as swarm:
        swarm.run(20)
    assert worst_error_s(path, true_clocks("grid:2x2", 5)) < error_s


def real_time_error_s(path, connect):
    with python(SERVE) as server:
        try:
            world_began_s, ports = json.loads(server.stdout.readline())
            with connect(ports) as swarm:
                swarm.record(path)
                run_began_s = max(time.monotonic() - swarm.now for _ in range(20))
                swarm.run(5)
        finally:
            server.kill()
    return worst_error_s(path, true_clocks("grid:2x2", 5), world_began_s - run_began_s)


@pytest.mark.slow
def test_over_pseudo_terminals_time_is_within_5_ms(tmp_path):
    assert real_time_error_s(tmp_path / "run.mcap", Swarm.connect) < 0.005


@pytest.mark.slow
def test_through_one_pseudo_terminal_time_is_within_5_ms(tmp_path):
    def connect(ports):
        return Swarm.connect(ports[:1], relay=True)

    assert real_time_error_s(tmp_path / "run.mcap", connect) < 0.005


# Its error is the delay of three processes in a row, so it needs a machine that is not busy.
@pytest.mark.full
@pytest.mark.lab
@pytest.mark.parametrize("relay", [False, True])
def test_through_two_agents_of_a_lab_time_is_within_10_ms(tmp_path, relay):
    def connect(ports):
        lab.agents(top=port_options(ports[:1]), rest=port_options(ports[1 : 2 if relay else 4]))
        return Swarm.connect(lab=lab.url, relay=relay)

    with Lab() as lab:
        assert real_time_error_s(tmp_path / "run.mcap", connect) < 0.01
