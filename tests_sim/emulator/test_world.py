"""The emulated world: its clock, wiring and faults, seen through what the cells report."""

import itertools
import random
from collections import defaultdict

import numpy as np
import pytest

from bench.errors import InputError
from bench.layout import Layout, Port, Pose
from bench.program import Builder, Program
from bench.protocol import Controls, Direction, Firmware, Report, ResetCause, Status, commands
from bench.protocol.framing import Deframer
from bench.protocol.messages import Tap, format_id
from bench.rigs.emulator.world import World
from tests_hil.probes import counter
from tests_hil.wire.probe import Probe, frame

PROGRAM = counter()


def pair(program=PROGRAM):
    """A probe with a neighbour to its east."""
    probe = Probe(program, neighbour=(1, 0))
    other = probe.neighbour
    probe.wait(200)
    return probe, other


def east(probe):
    return probe.status().ports[Port.E]


def streams(seed, slicing):
    """Each cell's bytes from an eventful run, with time cut into random pieces."""
    world, rng, received = World(seed), random.Random(slicing), defaultdict(bytes)
    for place in range(6):
        index = world.add(place % 3, place // 3, place)
        world.install(index, Program.load("selftest").data)
        world.set_host(index, True)
    for event in (
        lambda: world.broadcast(commands.control(Controls(tap=frozenset(Port))).encode(1)),
        lambda: [world.inject("noise", 1, port) for port in Port],
        lambda: world.place(2, -1, 0, 1),
        lambda: [world.inject(kind, 4) for kind in ("drift", "upset", "delay")],
        lambda: world.inject("reboot", 0),
        world.heal,
    ):
        event()
        end_us = world.now_us + 300_000
        while world.now_us < end_us:
            world.advance(min(rng.choice([0, 1, 300, 7001, 100_000]), end_us - world.now_us))
            for index, data, _ in world.drain():
                received[index] += data
    return received


def test_cells_laid_out_in_bulk_say_the_same_as_those_added_one_by_one():
    poses, single, bulk = Layout.parse("disc:2").poses(), World(3), World(3)
    for pose in poses:
        index = single.add(pose.x, pose.y, pose.turn)
        single.install(index, PROGRAM.data)
        single.set_host(index, True)
    ids = bulk.add_all(poses)
    bulk.install_all(PROGRAM.data)
    bulk.set_hosts(ids, True)
    single.advance(500_000)
    bulk.advance(500_000)
    assert ids == {index: single.cell_id(index) for index in range(len(poses))}
    assert bulk.drain() == single.drain() != []


def test_calls_in_bulk_refuse_what_single_ones_do():
    world = World()
    with pytest.raises(InputError, match=r"a cell lies at \(0, 0\) already"):
        world.add_all([Pose(0, 0, 0), Pose(0, 0, 1)])
    with pytest.raises(InputError, match="4,096 cells at most"):
        world.add_all([Pose(x, 1, 0) for x in range(20_000)])
    with pytest.raises(InputError, match="refuses the program"):
        world.install_all(PROGRAM.data[:-1])
    with pytest.raises(InputError, match="no emulated cell 1"):
        world.set_hosts([0, 1], True)


def test_one_seed_gives_one_byte_stream_however_time_is_sliced():
    first = streams(seed=1, slicing=1)
    assert all(len(first[index]) > 10_000 for index in range(6))
    assert streams(seed=1, slicing=2) == first
    assert all(data != first[index] for index, data in streams(seed=2, slicing=1).items())


def test_each_cell_has_its_own_id_start_phase_and_clock_error():
    world = World(3)
    for x in range(40):
        world.set_host(world.add(2 * x, 0, 0), True)

    def clocks():
        world.drain()
        world.broadcast(commands.INFO.encode(1))
        world.advance(0)
        return np.array([Status.parse(Deframer().feed(d)[0]).time_us for _, d, _ in world.drain()])

    start = clocks()
    world.advance(10_000_000)
    errors_ppm = (clocks() - start - 10_000_000) / 10
    assert len({world.cell_id(index) for index in range(40)}) == 40
    assert 0 <= start.min() < 200_000 < 800_000 < start.max() < 1_000_000
    assert -51 < errors_ppm.min() < -25 < 25 < errors_ppm.max() < 51


@pytest.mark.parametrize(
    ("place", "turn", "own_port", "their_port"),
    [((0, -1), 0, "N", "S"), ((1, 0), 1, "E", "S"), ((0, 1), 1, "S", "W"), ((-1, 0), 2, "W", "W")],
)
def test_touching_edges_are_wired_by_position_and_clockwise_turn(place, turn, own_port, their_port):
    probe = Probe()
    other = probe.add(*place, turn=turn)
    probe.add(1, 1)
    probe.wait(150)
    peers = zip(Port, probe.status().ports, strict=True)
    heard = [(port.name, peer.cell_id, peer.port.name) for port, peer in peers if peer.cell_id]
    assert heard == [(own_port, format_id(probe.world.cell_id(other)), their_port)]


def test_a_frame_takes_34_bit_times_for_each_word():
    probe = Probe()
    sent_us = probe.status().time_us + 2000
    probe.world.send_words(probe.index, 0, frame(state=[0.0] * 13))
    news = next(status for status in probe.wait(10, Status) if status.ports[0].cell_id)
    assert news.time_us - sent_us == pytest.approx(20 * 34e6 / 115_200, abs=3)


def test_moving_a_tile_mid_frame_cuts_the_frame():
    probe = Probe(roughness=0)
    probe.ask(commands.control(Controls(tap=frozenset({Port.E}))))
    other = probe.add(1, 0)  # It starts a frame of 7 words at once.
    probe.wait(1)
    probe.world.place(other, 5, 5, 0)
    received = [tap for tap in probe.wait(50, Tap) if tap.direction == Direction.RECEIVED]
    assert [len(tap.words) // 4 for tap in received] == [3]
    assert (east(probe).good, east(probe).bad) == (0, 1)


def test_a_cell_keeps_its_state_while_it_is_alone_or_moved():
    probe, other = pair()
    epoch = probe.status().epoch
    probe.world.place(probe.index, 9, 9, 3)
    probe.world.remove(other)
    report = probe.wait(600, Report)[-1]
    assert (report.epoch, report.state[0]) == (epoch, report.total)
    assert not any(peer.cell_id for peer in report.ports)


def test_noise_flips_one_bit_in_every_second_frame_and_the_tap_shows_it():
    probe, _ = pair()
    probe.ask(commands.control(Controls(tap=frozenset({Port.E}))))
    probe.world.inject("noise", probe.index, Port.E)
    probe.wait(1000)
    probe.world.heal()
    probe.wait(300)
    taps = [m for m in probe.seen if isinstance(m, Tap) and m.direction == Direction.RECEIVED]
    words = set(np.frombuffer(b"".join(tap.words for tap in taps), "<u4").tolist())
    damage = probe.world.damaged_words()
    assert len(damage) == east(probe).bad == east(probe).missed == 25
    assert all((before ^ after).bit_count() == 1 and after in words for before, after in damage)


@pytest.mark.parametrize(("kind", "lost"), [("drop", 25), ("oneway", 50), ("delay", 0)])
def test_link_faults_lose_their_share_of_frames_until_healed(kind, lost):
    probe, _ = pair()
    probe.world.inject(kind, probe.index, Port.E)
    probe.wait(1000)
    probe.world.heal()
    probe.wait(100)
    peer = east(probe)
    assert (peer.missed, peer.bad) == (lost, 0)
    assert abs(peer.update - probe.status().update) <= 1


@pytest.mark.parametrize(("period_ms", "periods"), [(20, 20), (100, 6)])
def test_delay_holds_frames_for_400_ms_or_six_periods(period_ms, periods):
    probe, _ = pair(counter(period_ms=period_ms))
    probe.world.inject("delay", probe.index, Port.E)
    report = probe.wait(2000, Report)[-1]
    assert report.update - report.ports[Port.E].update == pytest.approx(periods, abs=2)


def test_drift_slows_the_timer_by_15_percent_until_healed():
    probe = Probe(PROGRAM)
    probe.world.inject("drift", probe.index)
    assert len(probe.wait(2000, Report)) == pytest.approx(85, abs=1)
    probe.world.heal()
    assert len(probe.wait(2000, Report)) == pytest.approx(100, abs=1)
    times = [message.time_us for message in probe.seen]
    assert all(a <= b for a, b in itertools.pairwise(times))


@pytest.mark.parametrize("period_ms", [1, 50, 60_000])
@pytest.mark.parametrize("weights", [0, 30_000])
def test_an_upset_flips_one_bit_and_the_cell_notices_within_two_seconds(period_ms, weights):
    b = Builder("target", initial=[0.0], period_ms=period_ms)
    if weights:
        b.output("weights", b.constant(np.arange(weights)))
    program = b.build()
    for seed in range(3):
        probe = Probe(program, seed)
        probe.world.set_host(probe.index, False)
        probe.wait(1000 + 300 * seed)
        probe.world.inject("upset", probe.index)
        probe.wait(1990)
        probe.world.set_host(probe.index, True)
        assert probe.status().program_damaged
    probe.ask(commands.pause(True))
    pieces = [probe.ask(commands.read(at)).answer[8:] for at in range(0, len(program.data), 1024)]
    assert (int.from_bytes(b"".join(pieces)) ^ int.from_bytes(program.data)).bit_count() == 1
    probe.load(program)
    assert not any(status.program_damaged for status in probe.wait(2000, Status))


def test_an_upset_spares_the_other_cells_that_run_the_program():
    probe, other = pair()
    probe.world.inject("upset", other)
    report = probe.wait(2000, Report)[-1]
    assert report.state[0] == report.update != report.inputs[2, 0]
    assert not probe.status().program_damaged


def test_a_frozen_cell_is_silent_until_its_watchdog_restarts_it():
    probe = Probe(PROGRAM)
    probe.world.inject("freeze", probe.index)
    probe.send(commands.INFO)
    assert probe.wait(1000) == []
    probe.world.inject("reboot", probe.index)
    status = probe.wait(50, Status)[0]
    assert (status.reset_cause, status.program_id) == (ResetCause.WATCHDOG, PROGRAM.id)


def test_a_flipped_cell_says_goodbye_after_half_a_second_and_goes_dark():
    probe = Probe()
    probe.world.inject("flip", probe.index)
    assert not any(status.powering_off for status in probe.wait(499))
    assert probe.wait(2)[-1].powering_off
    assert probe.wait(1000) == []
    assert not any(probe.world.leds(probe.index))
    probe.world.set_power(probe.index, True)
    assert not any(status.powering_off for status in probe.wait(1000))
    assert probe.status().reset_cause == ResetCause.POWER_ON


def test_an_unplugged_cell_runs_on_unheard():
    probe = Probe(PROGRAM)
    probe.world.inject("unplug", probe.index)
    assert probe.wait(1000) == []
    probe.world.set_host(probe.index, True)
    assert probe.status().total >= 50


def test_a_cell_claims_the_firmware_that_it_is_given():
    probe = Probe()
    probe.world.set_firmware(probe.index, "9.9", "abc")
    assert Firmware.parse(probe.ask(commands.INFO).answer) == Firmware(
        "cellbench-cell", "9.9", "abc"
    )


def test_a_write_may_be_of_any_length():
    probe = Probe()
    probe.world.write(probe.index, bytes(600_000) + commands.set_seed(3).encode(1))
    probe.wait(10)
    assert probe.status().seed == 3


def test_impossible_requests_are_refused():
    world = World()
    first, second = world.add(0, 0, 0), world.add(1, 0, 0)
    world.remove(first)
    for request, words in [
        (lambda: world.add(1, 0, 0), "already"),
        (lambda: world.add(2**31, 0, 0), "off the table"),
        (lambda: world.place(world.add(2, 0, 0), 1, 0, 0), "already"),
        (lambda: world.write(first, b"x"), "no emulated cell"),
        (lambda: world.inject("gremlins", second), "no fault"),
        (lambda: world.install(second, b"junk" * 20), "reason 3"),
        (lambda: world.install(second, bytes(300_000)), "reason 1"),
        (lambda: world.advance(-1), "forwards"),
    ]:
        with pytest.raises(InputError, match=words):
            request()


def test_the_table_holds_4096_cells_and_reuses_the_room_of_removed_ones():
    world = World()
    for place in range(4096):
        world.add(place % 64, place // 64, 0)
    with pytest.raises(InputError, match="4,096"):
        world.add(-1, 0, 0)
    old_id = world.cell_id(7)
    world.advance(1000)
    world.remove(7)
    assert world.cell_id(world.add(-1, 0, 0)) != old_id
    world.advance(100_000)
