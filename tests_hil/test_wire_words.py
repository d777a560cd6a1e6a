"""What a cell makes of raw words on a line, and how its tap shows them."""

import struct
from itertools import pairwise

import pytest

from bench import Port
from bench.protocol import Controls, Direction, Report, Status, commands
from bench.protocol.messages import Tap
from tests_hil.probes import COUNTER
from tests_hil.wire import probe as bare

N = Port.N
GARBAGE = 0x12345678

pytestmark = pytest.mark.emulated("a signal generator on one of its lines")


def frame(state=(2.5,), **fields):
    return bare.frame(program=COUNTER.id, state=state, **fields)


@pytest.fixture
def probe():
    probe = bare.Probe(COUNTER)
    probe.ask(commands.pause(True))
    return probe


@pytest.fixture
def hear(probe):
    """Puts words on the line into port N, and gives its good, bad and missed frames a bit later."""

    def put(words, ms=30):
        peer = probe.hear(words, ms)
        return peer.good, peer.bad, peer.missed

    return put


def control(probe, **controls):
    probe.ask(commands.control(Controls(**controls)))


def received(probe):
    return [tap for tap in probe.heard(Tap) if tap.direction == Direction.RECEIVED]


def words_of(taps):
    data = b"".join(tap.words for tap in taps)
    return list(struct.unpack(f"<{len(data) // 4}I", data))


def test_a_new_neighbour_is_told_before_the_report_that_uses_it(probe, hear):
    probe.ask(commands.pause(False))
    probe.wait(30)
    hear(frame() + [GARBAGE] * 100, 40)  # The cell first looks at them when it is to update.
    told = [type(message) for message in probe.heard(Status | Report) if message.ports[N].good]
    assert told[:2] == [Status, Report]


def test_garbage_costs_only_the_frames_that_it_touches(hear):
    damaged = frame(sequence=2)
    damaged[6] ^= 1
    assert hear([GARBAGE] * 3 + frame(sequence=0)) == (1, 1, 0)
    assert hear([0xCE010041, *frame(sequence=1)], 5) == (2, 2, 0), "no frame is that long"
    assert hear([GARBAGE, *damaged, *frame(sequence=3)]) == (3, 4, 1)
    assert hear(frame(sequence=4)[:5] + frame(sequence=5)) == (4, 5, 2)
    assert hear(frame([0.0] * 64, sequence=6) + frame(sequence=7)) == (6, 5, 2)
    assert hear([GARBAGE, *frame([1.0] * 64, sequence=8)], 10) == (6, 6, 2)
    assert hear([]) == (7, 6, 2), "the cell looked when half of that frame had come"
    for bad in (7, 7, 8):
        assert hear([GARBAGE] * 3, 60)[1] == bad, "garbage that lasts counts once in 100 ms"


def test_a_frame_behind_a_false_header_is_found_after_20_ms_of_silence(probe, hear):
    before_us = probe.status().time_us
    assert hear([0xCE010040, *frame()], 15) == (0, 0, 0)
    found = next(status for status in probe.wait(50, Status) if status.ports[N].good)
    assert 20_000 < found.time_us - before_us < 40_000


def test_the_silence_is_timed_in_the_first_moments_after_a_boot_too(probe):
    probe.ask(commands.REBOOT)
    assert any(probe.wait(5, Status) for _ in range(10))
    probe.send(commands.pause(True))
    probe.world.send_words(probe.index, 0, [0xCE010040, *frame()])
    assert [status.ports[N].good for status in probe.wait(26, Status)] == [0, 1]


def test_frames_count_as_missed_only_between_two_of_one_sender_and_epoch(probe, hear):
    assert hear(frame(sequence=9, chip=0, port=0, epoch=0)) == (1, 0, 0)
    hear(frame(sequence=254))
    assert hear(frame(sequence=2)) == (3, 0, 3)
    for number, change in enumerate([{"epoch": 8}, {"chip": 5}, {"port": 1}], 1):
        hear(frame(sequence=20 * number, **change))
        assert hear(frame(sequence=20 * number + 10))[2] == 3, change
    assert hear(frame(sequence=71, kind=9, chip=6))[0] == 10
    assert probe.status().ports[N].cell_id == f"{0xABCD:016X}", "only a state makes a neighbour"


def test_a_state_of_the_wrong_length_reads_as_zeros(probe, hear):
    probe.ask(commands.pause(False))
    for sequence, (state, read) in enumerate([([2.5], 2.5), ([2.5, 1.0], 0)]):
        hear(frame(state, sequence=sequence), 50)
        assert probe.heard(Report)[-1].inputs[1 + N].tolist() == [read]


def test_the_tap_passes_every_word_within_25_ms_broken_or_not(probe, hear):
    longest = frame([1.0] * 64)
    hear(longest, 10)
    control(probe, tap={N})
    probe.wait(20)
    assert words_of(received(probe)) == longest, "although it had begun"
    for words, ms in [(list(range(1, 201)), 90), ([GARBAGE], 30), ([GARBAGE] * 2, 30)]:
        probe.seen.clear()
        hear(words, ms)
        assert words_of(received(probe)) == words
        assert all(0 < len(tap.words) <= 4 * 71 for tap in probe.heard(Tap))
    probe.seen.clear()
    hear([GARBAGE], 2)
    assert received(probe) == [], "words are gathered for a while"
    control(probe)
    assert words_of(received(probe)) == [GARBAGE]


def test_a_muted_port_forgets_half_a_frame_and_counts_no_garbage(probe, hear):
    hear(frame()[:4], 3)
    control(probe, mute={N})
    assert hear([GARBAGE]) == (0, 0, 0)
    control(probe)
    assert hear([GARBAGE, *frame()[:4]], 3) == (0, 1, 0)
    control(probe, mute={N})
    control(probe)
    assert hear(frame()[4:]) == (0, 2, 0)


def test_frames_that_pile_up_behind_half_a_frame_all_arrive(hear):
    hear([word for number in range(3) for word in frame([1.0] * 64, sequence=number)], 10)
    assert hear([], 60) == (3, 0, 0)


def test_a_neighbour_is_given_up_exactly_500_ms_after_its_last_state(probe, hear):
    probe.wait(40)
    hear(frame())  # Its status puts the periodic ones out of step with the frame.
    probe.wait(480)
    present = [(s.time_us, bool(s.ports[N].cell_id)) for s in probe.heard(Status)]
    came_us, left_us = (b_us for (_, a), (b_us, b) in pairwise(present) if a != b)
    assert 500_000 <= left_us - came_us <= 500_250, "its timer may wake it that much late"


def test_the_tap_needs_no_prompting_and_gives_each_stretch_its_place(probe):
    control(probe, tap={N})
    for count in (1, 5, 2):
        probe.world.send_words(probe.index, 0, [GARBAGE] * count)
        probe.wait(28)
    assert [(t.offset, len(t.words) // 4) for t in received(probe)] == [(0, 1), (1, 5), (6, 2)]
