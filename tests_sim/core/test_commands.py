"""The cell's side of docs/debug-protocol.md."""

import itertools
import random
import zlib

import pytest
from cobs import cobs

from bench.layout import Port
from bench.program import Builder, Reason
from bench.protocol import HEARTBEAT, Controls, Report, ResetCause, Signal, Status, commands
from bench.protocol.commands import Code, Command
from bench.protocol.framing import encode
from bench.protocol.messages import Reply, ReportFlag, Result, Tap
from tests_hil.probes import counter
from tests_hil.wire.probe import Probe, frame

OLD, NEW = counter(1), counter(2, weights=600)


def test_a_host_that_connects_gets_a_zero_and_a_status():
    probe = Probe()
    probe.world.set_host(probe.index, False)
    probe.world.set_host(probe.index, True)
    probe.world.advance(1000)
    ((_, data, _),) = probe.world.drain()
    empty, first, _ = data.split(b"\0")
    assert empty == b""
    assert Status.parse(cobs.decode(first)).chip_id == probe.world.cell_id(probe.index)


def test_garbage_costs_only_the_commands_that_it_touches():
    probe, rng = Probe(OLD), random.Random(1)
    for _ in range(200):
        damaged = bytearray(commands.unload(erase=True).encode(9))
        damaged[rng.randrange(1, len(damaged) - 1)] ^= 1 << rng.randrange(8)
        endless = b"\xff" * rng.choice([1, 255, 2057, 9000])
        junk = rng.choice([rng.randbytes(rng.randrange(3000)), damaged, damaged[:5], endless])
        probe.world.write(probe.index, bytes(junk))
        assert probe.status().program_id == OLD.id
    assert sum(isinstance(message, Reply) for message in probe.seen) == 200


def test_a_command_may_come_a_byte_at_a_time():
    probe = Probe()
    for byte in commands.set_seed(77).encode(1):
        probe.world.write(probe.index, bytes([byte]))
        probe.wait(1)
    assert probe.status().seed == 77


@pytest.mark.parametrize(("length", "answered"), [(2048, True), (2049, False)])
def test_the_longest_message_is_2048_bytes(length, answered):
    probe = Probe()
    probe.world.write(probe.index, encode(0x7F, 5, b"\x01" * (length - 8)))
    expected = [Reply(5, Result.UNKNOWN_COMMAND, 0, b"")]
    assert probe.wait(1, Reply) == expected * answered


def test_cobs_blocks_of_every_length_survive_both_ways():
    b = Builder("solid", initial=[0.0])
    b.output("weights", b.constant([1.2345] * 400))  # No zero byte among them.
    program = b.build()
    probe = Probe()
    assert probe.load(program).result == Result.DONE
    for offset in range(len(program.data) - 530, len(program.data) + 2):
        assert probe.ask(commands.read(offset)).answer[8:] == program.data[offset:]


def test_random_commands_with_a_right_crc_are_all_answered():
    probe, rng = Probe(OLD), random.Random(2)
    codes = sorted(set(Code) - {Code.HEARTBEAT, Code.REBOOT})
    for _ in range(600):
        length = rng.choice([0, 1, 3, 4, 5, 6, 12, 28, 33, rng.randrange(1100)])
        payload = bytes(rng.choice([0, 0, 0, 1, 1, rng.randrange(256)]) for _ in range(length))
        command = Command(rng.choice(codes), payload)
        assert probe.ask(command, within_ms=401 if command.code == Code.LATCH else 1), command
        if not probe.status().program_id:
            probe.load(OLD)


@pytest.mark.parametrize(
    ("command", "result"),
    [
        (Command(Code.INFO, b"x"), Result.BAD_ARGUMENT),
        (Command(Code.REBOOT, b"x"), Result.BAD_ARGUMENT),
        (Command(Code.LOAD_BEGIN, bytes(4)), Result.BAD_ARGUMENT),
        (commands.load(bytes(131_073))[0], Result.BAD_ARGUMENT),
        (commands.load(b"data")[1], Result.OUT_OF_ORDER),
        (commands.commit(NEW.id, store=False, paused=False), Result.OUT_OF_ORDER),
        (commands.commit(OLD.id, store=False, paused=False), Result.DONE),
        (commands.set_state(bytes(8)), Result.BAD_ARGUMENT),
        (commands.evaluate(bytes(16), 0, 1), Result.BAD_ARGUMENT),
        (commands.latch({}), Result.OUT_OF_ORDER),
        (commands.compute(1), Result.OUT_OF_ORDER),
        (commands.control(Controls(turn=4)), Result.BAD_ARGUMENT),
        (commands.signal(4, 0), Result.BAD_ARGUMENT),
    ],
    ids=lambda value: getattr(value, "code", value).name,
)
def test_each_wrong_command_gets_its_result(command, result):
    assert Probe(OLD).ask(command).result == result


@pytest.mark.parametrize("offset", [5, 2**32 - 1])
def test_data_beyond_the_load_is_refused(offset):
    data = Command(Code.LOAD_DATA, offset.to_bytes(4, "little") + b"data")
    assert Probe().ask(commands.load(bytes(8))[0], data).result == Result.BAD_ARGUMENT


def test_a_refused_program_leaves_the_old_one_running_and_stored():
    probe = Probe(OLD)
    before = probe.status()
    body = NEW.data[:12] + bytes(2) + NEW.data[14:-4]  # A period of 0.
    commit = commands.commit(zlib.crc32(body), store=True, paused=True)
    probe.ask(*commands.load(body + zlib.crc32(body).to_bytes(4, "little")))
    for _ in range(2):
        assert probe.ask(commit)[1:3] == (Result.REFUSED, Reason.PERIOD)
    report = probe.wait(100, Report)[-1]
    assert (report.program_id, report.epoch) == (OLD.id, before.epoch)
    assert report.state[0] == report.update
    assert probe.status().stored_id == OLD.id


def test_a_lost_piece_is_not_made_up_from_an_earlier_load():
    probe = Probe()
    begin, _lost, *rest = commands.load(NEW.data)
    probe.load(NEW)
    probe.load(OLD)
    commit = commands.commit(NEW.id, store=False, paused=False)
    assert probe.ask(begin, *rest, commit).result == Result.REFUSED


def test_a_repeated_commit_starts_no_second_epoch():
    probe = Probe(OLD)
    epoch = probe.status().epoch
    probe.load(NEW)
    assert probe.ask(commands.commit(NEW.id, store=False, paused=False)).result == Result.DONE
    assert probe.status().epoch == epoch + 1


def test_controls_pause_and_load_lapse_three_seconds_after_the_last_heartbeat():
    probe = Probe(OLD)
    controls = Controls(turn=1, mute=frozenset({Port.N}), drop=(0, 2, 0, 0))
    probe.ask(commands.control(controls), commands.pause(True), *commands.load(NEW.data))
    for _ in range(3):
        probe.world.write(probe.index, HEARTBEAT)
        statuses = probe.wait(2990, Status)
        assert all(status.paused and status.controls == controls for status in statuses)
    status = probe.wait(20, Status)[-1]
    assert (status.paused, status.controls) == (False, Controls())
    assert probe.wait(100, Report)
    commit = commands.commit(NEW.id, store=False, paused=False)
    assert probe.ask(commit).result == Result.OUT_OF_ORDER


def test_a_full_queue_drops_whole_messages_counts_them_and_still_replies():
    probe = Probe(OLD)
    probe.ask(commands.control(Controls(tap=frozenset(Port))))
    probe.world.set_reading(probe.index, False)
    for _ in range(3):
        probe.send(commands.set_seed(5))
        probe.wait(1200)
    probe.send(commands.set_seed(6))
    probe.wait(1)
    probe.world.set_reading(probe.index, True)
    backlog = [type(message) for message in probe.wait(1)]
    status = probe.status()

    assert probe.deframer.broken == 0
    assert status.dropped == probe.numbers[-1] + 1 - len(probe.numbers) > 100
    last = {kind: place for place, kind in enumerate(backlog)}
    assert last[Tap] < last[Report] < last[Status] < last[Reply]
    assert backlog.count(Reply) == 4
    assert status.total >= 3600 // 20


def test_without_a_host_nothing_is_counted():
    probe = Probe(OLD)
    probe.world.set_host(probe.index, False)
    probe.wait(2000)
    probe.world.set_host(probe.index, True)
    assert probe.status().dropped == 0
    assert probe.numbers == list(range(len(probe.numbers)))


def test_updates_fall_on_multiples_of_the_period_and_take_time():
    probe = Probe(counter(period_ms=30))
    probe.wait(1000)
    first, *rest = [m for m in probe.seen if isinstance(m, Report)]
    assert first.flags == ReportFlag.OFF_SCHEDULE | ReportFlag.FROM_INITIAL
    assert all(r.flags == ReportFlag.FROM_INITIAL and r.compute_us > 0 for r in rest)
    assert all(r.time_us % 30_000 <= 250 for r in rest)
    assert len({r.time_us % 30_000 for r in rest}) > 20
    assert {b.time_us // 30_000 - a.time_us // 30_000 for a, b in itertools.pairwise(rest)} == {1}


def test_compute_runs_once_however_often_it_is_sent():
    probe = Probe()
    probe.load(OLD, paused=True)
    probe.ask(commands.latch({}))
    assert [probe.ask(commands.compute(n)).result for n in (2, 1, 1, 2)] == [2, 0, 0, 5]
    assert list(probe.status().state) == [1.0]


def test_a_latch_that_times_out_names_the_ports_and_serves_others_meanwhile():
    probe = Probe()
    probe.load(OLD, paused=True)
    probe.send(commands.latch({Port.E: (1, 1), Port.W: (1, 1)}))
    assert probe.status().paused
    assert probe.wait(390, Reply) == []
    assert probe.wait(20, Reply)[0][1:3] == (Result.LATCH_TIMED_OUT, 0b1010)


def test_reboot_replies_first_and_keeps_the_host():
    probe = Probe(OLD)
    before = probe.status()
    assert probe.ask(commands.REBOOT).result == Result.DONE
    after = probe.wait(50, Status)[0]
    assert (after.reset_cause, after.program_id, after.total) == (ResetCause.REQUESTED, OLD.id, 0)
    assert after.boot != before.boot


def test_a_reboot_that_names_its_boot_can_be_repeated():
    probe = Probe(OLD)
    boots = [probe.status().boot]
    for _ in range(2):
        assert probe.ask(commands.end_boot(boots[0])).result == Result.DONE
        probe.wait(50)
        boots.append(probe.status().boot)
    assert boots[0] != boots[1] == boots[2]


def test_a_signal_covers_the_leds_for_its_time_and_turns_with_the_cell():
    probe = Probe(OLD)

    def green():
        lit = "".join(".#"[value > 0] for value in probe.world.leds(probe.index)[1::3])
        return [lit[at : at + 5] for at in range(0, 25, 5)]

    probe.ask(commands.signal(Signal.PASS, 200))
    assert green() == [".....", "....#", "...#.", "#.#..", ".#..."]
    probe.ask(commands.control(Controls(turn=1)))
    assert green() == [".#...", "#....", ".#...", "..#..", "...#."]
    assert not any(report.leds.any() for report in probe.wait(200, Report))
    assert green() == ["....."] * 5


def test_a_cell_without_a_program_breathes():
    probe, levels = Probe(), set()
    for _ in range(8):
        probe.wait(400)
        levels.add(max(probe.world.leds(probe.index)))
    assert len(levels) > 3
    assert 0 < min(levels) < max(levels) < 200


def test_a_poll_writes_the_leds_only_when_their_picture_is_due():
    """A board takes time for each write. A blank cell's picture is due every 50 ms."""
    probe = Probe()
    probe.wait(55 - probe.status().time_us // 1000 % 50)
    before = probe.world.leds(probe.index)
    assert probe.hear(frame(), ms=20).cell_id
    assert probe.world.leds(probe.index) == before
    probe.wait(30)
    assert any(probe.world.leds(probe.index)[6:9]), "the dot that points north"


def test_a_cell_that_is_polled_late_serves_its_neighbours_before_its_host():
    probe = Probe(OLD)
    probe.ask(commands.control(Controls(tap={0})))
    probe.world.set_jitter(10_000)
    for _ in range(100):
        probe.ask(commands.signal(0, 0))
    kinds = [type(message).__name__ for message in probe.seen[-100:]]
    assert {after for kind, after in itertools.pairwise(kinds) if kind == "Report"} == {"Tap"}
