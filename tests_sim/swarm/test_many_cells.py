"""The short cuts that a large emulated world takes change nothing that its cells say."""

import threading

import pytest

from bench import Layout, Program, Swarm
from bench.events import Received
from bench.protocol import commands
from bench.record import replay
from bench.rigs.emulator import EmulatedRig


@pytest.fixture(autouse=True)
def _few_are_many(monkeypatch):
    monkeypatch.setattr("bench.rigs.emulator.rig._MANY_CELLS", 4)


def running_rig():
    rig = EmulatedRig(Layout.parse("grid:3x2"), 0, Program.load("firefly"))
    rig.acquire(rig.addresses())
    rig.poll(1.0)
    return rig


def test_running_ahead_gives_the_same_events_and_stops_in_time():
    plain, ahead = running_rig(), running_rig()
    ahead.run_ahead_until(3.1)
    for step_s in [0.25] * 8 + [0.1]:
        assert ahead.poll(step_s) == plain.poll(step_s)
        is_ahead = ahead.world.now_us > plain.world.now_us
        assert is_ahead == (ahead.now() <= 2.85)
    for thread in threading.enumerate():
        if thread.name.startswith("emulator"):
            thread.join(30)
            assert not thread.is_alive()


def test_a_command_sent_while_the_world_runs_ahead_arrives_after_that_slice():
    plain, ahead = running_rig(), running_rig()
    ahead.run_ahead_until(1.5)
    address, pause = plain.addresses()[0], commands.pause(True).encode(1)

    def heard(rig, polls):
        return [e for _ in range(polls) for e in rig.poll(0.25) if isinstance(e, Received)]

    early, late = heard(ahead, 1), heard(plain, 2)
    ahead.send(address, pause)
    plain.send(address, pause)
    early += heard(ahead, 3)
    late += heard(plain, 2)
    assert b"".join(e.data for e in early if e.address == address) == b"".join(
        e.data for e in late if e.address == address
    )


def test_a_preloaded_swarm_starts_paused_and_its_replay_has_the_same_findings(tmp_path):
    program, path = Program.load("selftest"), tmp_path / "run.mcap"
    rig = EmulatedRig(Layout.parse("grid:3x2"), 0, Program.load("firefly"))
    with Swarm(rig).start(path, program=program) as swarm:
        statuses = [cell.status for cell in swarm.cells]
        assert {(s.program_id, s.paused, s.update) for s in statuses} == {(program.id, True, 0)}
        swarm.run(2)
        swarm.inject("reboot")
        swarm.run(3)
    again = replay(path).checker
    assert swarm.findings
    assert (again.findings, again.totals) == (swarm.findings, swarm.totals)
