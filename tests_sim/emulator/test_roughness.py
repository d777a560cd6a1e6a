"""What a rough world does that an ideal one does not. The times are those of docs/emulator.md."""

import pytest

from bench import InputError, Swarm
from bench.protocol import Report, commands
from bench.protocol.messages import Reply
from tests_hil.probes import counter
from tests_hil.wire.probe import Probe


@pytest.mark.parametrize(
    ("roughness", "least_ms", "most_ms"), [(0, 0, 1), (1, 112, 154), (10, 856, 880)]
)
def test_the_reply_to_a_store_leaves_when_the_flash_is_written(roughness, least_ms, most_ms):
    probe, program = Probe(roughness=roughness), counter()  # Two erases, a rest and two pages.
    probe.ask(*commands.load(program.data), within_ms=20)
    probe.send(commands.commit(program.id, store=True, paused=True))
    took_ms = next(ms for ms in range(1, 1000) if probe.wait(1, Reply))
    assert least_ms <= took_ms <= most_ms


@pytest.mark.parametrize(("roughness", "frame_us"), [(1, 1000), (2.5, 3000)])
def test_usb_delivers_in_frames(roughness, frame_us):
    probe, times_us = Probe(counter(period_ms=7), roughness=roughness), []
    for _ in range(500):
        probe.world.advance(100)
        times_us += [probe.world.now_us for _ in probe.world.drain()]
    assert len(times_us) >= 7
    assert {time_us % frame_us for time_us in times_us} == {0}


def test_jitter_never_costs_an_update_of_the_fastest_program():
    reports = Probe(counter(period_ms=1), roughness=10).wait(200, Report)[1:]
    first_ms = reports[0].time_us // 1000
    assert [r.time_us // 1000 - first_ms for r in reports] == list(range(len(reports)))
    assert max(r.time_us % 1000 for r in reports) > 200


@pytest.mark.parametrize(("roughness", "bounces"), [(0, False), (1, True)])
def test_a_contact_spoils_frames_when_tiles_meet_and_then_is_firm(roughness, bounces):
    probe = Probe(counter(), roughness=roughness)
    probe.add(0, -1, counter(period_ms=3))
    probe.wait(60)
    early = probe.status().ports[0]
    probe.wait(500)
    late = probe.status().ports[0]
    assert (early.bad > 0) == bounces
    assert (late.bad, late.missed) == (early.bad, early.missed)
    assert late.good > early.good + 100


def test_one_seed_gives_one_rough_run():
    def run():
        swarm = Swarm.emulate("grid:2x2", 3, program="firefly", cables=1, roughness=3)
        swarm.tiles.turn(swarm.cells[-1].id)
        swarm.settle()
        swarm.load("selftest", store=True)
        swarm.run(0.5)
        return swarm.now, [cell.status for cell in swarm.cells]

    assert run() == run()


@pytest.mark.parametrize("roughness", [-1, 11, float("nan"), "1"])
def test_an_impossible_roughness_is_refused(roughness):
    with pytest.raises(InputError, match="`roughness` takes a number from 0 to 10"):
        Swarm.emulate("grid:1x1", roughness=roughness)
