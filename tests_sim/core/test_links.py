"""The cell's side of docs/link-protocol.md, fed with words that the test makes."""

import random
import struct

import pytest

from bench.layout import Port
from bench.protocol import Controls, Direction, Report, commands
from bench.protocol.messages import Tap
from tests_hil.probes import counter
from tests_hil.wire.probe import Probe, frame

PROGRAM = counter()
NORTH = frozenset({Port.N})


def state(value, **fields):
    return frame(program=PROGRAM.id, state=[value], **fields)


def counters(peer):
    return peer.good, peer.bad, peer.missed


def tapped(messages, direction):
    data = b"".join(m.words for m in messages if isinstance(m, Tap) and m.direction == direction)
    return list(struct.unpack(f"<{len(data) // 4}I", data))


def test_a_state_holds_for_half_a_second_then_reads_as_zeros():
    probe = Probe(PROGRAM)
    probe.world.send_words(probe.index, 0, state(2.5))
    probe.wait(3)
    assert {report.inputs[1, 0] for report in probe.wait(495, Report)} == {2.5}
    probe.wait(10)
    assert {(r.inputs[1, 0], r.ports[0].cell_id) for r in probe.wait(100, Report)} == {(0, None)}


@pytest.mark.parametrize(
    "words",
    [frame(program=PROGRAM.id + 1, state=[2.5]), frame(program=PROGRAM.id, state=[2.5, 1.0])],
    ids=["another program", "wrong length"],
)
def test_a_stranger_is_known_but_reads_as_zeros(words):
    probe = Probe(PROGRAM)
    assert probe.hear(words).cell_id == "000000000000ABCD"
    assert probe.wait(25, Report)[-1].inputs[1, 0] == 0


def test_a_frame_of_another_type_is_counted_and_ignored():
    peer = Probe(PROGRAM).hear(state(2.5, kind=9))
    assert (peer.cell_id, counters(peer)) == (None, (1, 0, 0))


def test_garbage_costs_only_the_frames_that_it_touches():
    probe, rng = Probe(PROGRAM), random.Random(3)
    for number in range(1, 200):
        noise = [rng.getrandbits(32) for _ in range(rng.randrange(1, 100))]
        false_header = [0xCE010000 | rng.randrange(65)]
        junk = rng.choice([noise, false_header, state(9.0)[: rng.randrange(1, 7)]])
        peer = probe.hear(junk + state(1.0, sequence=number, update=number), ms=60)
        assert (peer.update, counters(peer)) == (number, (number, number, 0))


def test_a_frame_behind_a_false_header_is_found_after_20_ms_of_silence():
    probe = Probe(PROGRAM)
    assert probe.hear([0xCE010040, *state(1.0)], ms=20).good == 0
    assert probe.hear([], ms=2).good == 1


def test_the_longest_frame_outlasts_the_silence_limit_and_still_arrives():
    probe = Probe(counter(period_ms=1))
    assert counters(probe.hear(frame(state=[0.0] * 64))) == (1, 0, 0)


def test_missed_counts_skipped_numbers_of_one_sender_and_epoch():
    probe = Probe(PROGRAM)
    probe.hear(state(1.0, sequence=254))
    assert probe.hear(state(1.0, sequence=2)).missed == 3
    assert probe.hear(state(1.0, sequence=50, epoch=8)).missed == 3
    assert probe.hear(state(1.0, sequence=90, epoch=8, chip=5)).missed == 3


def test_a_paused_cell_sends_its_state_every_100_ms():
    probe = Probe()
    probe.load(PROGRAM, paused=True)
    probe.wait(10)
    probe.ask(commands.control(Controls(tap=NORTH)))
    words, status = tapped(probe.wait(1000), Direction.SENT), probe.status()
    first = words[0] >> 8 & 0xFF
    sender = {"chip": status.chip_id, "epoch": status.epoch, "port": 0}
    assert words == [word for n in range(10) for word in state(0, sequence=first + n, **sender)]


def test_the_tap_passes_every_word_in_order_broken_or_not():
    probe, rng = Probe(PROGRAM), random.Random(4)
    probe.ask(commands.control(Controls(tap=NORTH)))
    words = [rng.getrandbits(32) for _ in range(200)] + state(1.0) + state(2.0)[:3]
    probe.hear(words, ms=120)
    assert tapped(probe.seen, Direction.RECEIVED) == words


def test_a_tap_that_begins_mid_frame_shows_the_whole_frame():
    probe, words = Probe(), frame(state=[1.0] * 64)
    probe.world.send_words(probe.index, 0, words)
    probe.wait(10)
    probe.send(commands.control(Controls(tap=NORTH)))
    assert tapped(probe.wait(30), Direction.RECEIVED) == words


def test_a_muted_port_forgets_at_once_and_neither_hears_nor_taps():
    probe = Probe(PROGRAM)
    probe.hear(state(1.0))
    probe.ask(commands.control(Controls(mute=NORTH, tap=NORTH)))
    peer = probe.hear(state(1.0), ms=200)
    assert (peer.cell_id, peer.good) == (None, 1)
    assert not any(isinstance(message, Tap) for message in probe.seen)


def test_a_turn_moves_the_ports_clockwise():
    probe = Probe(PROGRAM)
    probe.ask(commands.control(Controls(turn=1)))
    probe.hear(state(1.0))  # Port N is now the east edge, so the north edge is port W.
    assert [peer.good for peer in probe.status().ports] == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("controls", "bad"), [(Controls(corrupt=(0, 0, 0, 3)), 10), (Controls(drop=(0, 0, 0, 3)), 0)]
)
def test_corrupt_and_drop_strike_every_nth_frame(controls, bad):
    probe = Probe()
    other = probe.add(1, 0, PROGRAM)
    probe.world.set_host(other, True)
    probe.world.set_reading(other, False)
    probe.world.write(other, commands.control(controls).encode(1))
    probe.wait(300)
    before = counters(probe.status().ports[Port.E])
    probe.wait(30 * 20 - 2)
    after = counters(probe.status().ports[Port.E])
    assert [b - a for a, b in zip(before, after, strict=True)] == [20, bad, 10]
