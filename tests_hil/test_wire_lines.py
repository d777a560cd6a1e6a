"""What a cell makes of the words on a line, and how its tap shows them."""

import struct
import zlib
from dataclasses import replace
from itertools import pairwise

import pytest

from bench import Builder, Port
from bench.protocol import Direction, Report, Status, commands
from bench.protocol.messages import REPLY, REPORT, STATUS, TAP, Tap
from tests_hil.probes import COUNTER, LISTENER, PAIR, wait_for_updates
from tests_hil.wire.host import Cable, board_of

N, E, S, W = Port
GARBAGE = 0x12345678
WITH_ITS_CRC = 0x2144DF1C  # The CRC-32 of any bytes and their own CRC.

pytestmark = pytest.mark.cells(program=COUNTER, needs_cables=1)


def frame(state=(2.5,), *, sequence=0, kind=1, port=2, chip=0xABCD, epoch=7, program=COUNTER.id):
    """A link frame's words, written from docs/link-protocol.md."""
    header = 0xCE << 24 | port << 20 | kind << 16 | sequence << 8 | len(state)
    data = struct.pack(f"<IQIII{len(state)}f", header, chip, program, epoch, 0, *state)
    return [*struct.unpack(f"<{len(data) // 4}I", data), zlib.crc32(data)]


def words_of(taps, direction):
    data = b"".join(tap.words for tap in taps if tap.direction == direction)
    return list(struct.unpack(f"<{len(data) // 4}I", data))


@pytest.fixture
def cable(swarm, cell):
    return Cable(swarm, cell)


@pytest.fixture
def hear(swarm, cell, cable):
    """Puts words on the line into port N, and gives its good, bad and missed frames a bit later."""
    world, index = board_of(swarm, cell, "a signal generator on one of its lines")

    def put(words, seconds=0.03):
        world.send_words(index, 0, words)
        swarm.wait(seconds)
        swarm.session.ask(cell.view, commands.INFO)
        peer = cell.status.ports[N]
        return peer.good, peer.bad, peer.missed

    return put


@pytest.mark.cells(PAIR, program=LISTENER, needs_cables=2)
def test_a_tap_numbers_its_words_and_shows_a_frame_before_the_report_that_uses_it(
    swarm, cell, cable
):
    def offsets():
        taps = cable.heard(Tap)
        return [
            [(t.offset, len(t.words) // 4) for t in taps if t.direction == d] for d in Direction
        ]

    cell.control(tap=[E])
    wait_for_updates(swarm, cell, 6)
    assert {tap.port for tap in cable.heard(Tap)} == {E}
    for spans in offsets():
        assert len(spans) >= 4
        assert all(count and (at + count) % 2**16 == to for (at, count), (to, _) in pairwise(spans))
    shown = b""
    for message in cable.messages:
        if message[0] == TAP and message[5] == Direction.RECEIVED:
            shown += Tap.parse(message).words
        elif message[0] == REPORT and (used := Report.parse(message).ports[E]).update > 1:
            assert struct.pack("<II", used.epoch, used.update) in shown

    cell.control(tap=[])
    ends = [sum(spans[-1]) for spans in offsets()]
    cable.messages.clear()
    wait_for_updates(swarm, cell, 4)
    assert cable.heard(Tap) == []
    cell.control(tap=[E])
    wait_for_updates(swarm, cell, 4)
    gaps = [(spans[0][0] - end) % 2**16 for spans, end in zip(offsets(), ends, strict=True)]
    assert all(24 <= gap < 2**15 for gap in gaps), "untapped words count too"


def sent_after_the_reply(cable):
    types = [message[0] for message in cable.messages]
    taps = [Tap.parse(m) for m in cable.messages[types.index(REPLY) :] if m[0] == TAP]
    return [tap.words for tap in taps if tap.direction == Direction.SENT]


@pytest.mark.cells(PAIR, allow="link", needs_cables=2)
@pytest.mark.parametrize("control", ["corrupt", "drop"])
def test_a_new_rate_counts_its_frames_from_the_start(swarm, cell, cable, control):
    cell.control(tap=[E], **{control: [0, 200, 0, 0]})
    wait_for_updates(swarm, cell, 5)
    cable.messages.clear()
    wait_for_updates(swarm, cell, 2)
    tag = cable.send(commands.control(replace(cell.status.controls, **{control: (0, 4, 0, 0)})))
    cable.until(lambda: cable.reply_to(tag) and len(sent_after_the_reply(cable)) >= 5)
    sent = [tap.words for tap in cable.heard(Tap) if tap.direction == Direction.SENT]
    from_the_last_before = sent[-len(sent_after_the_reply(cable)) - 1 :]
    sequences = [words[1] for words in from_the_last_before if zlib.crc32(words) == WITH_ITS_CRC]
    assert [(b - a) % 256 for a, b in pairwise(sequences[:5])] == [1, 1, 1, 2]


@pytest.mark.cells(PAIR, needs_cables=2)
def test_a_port_that_is_no_longer_muted_speaks_at_once(swarm, cell, cable):
    for _ in range(3):
        cell.control(mute=[E], tap=[E])
        swarm.wait(0.005)
        cable.messages.clear()
        cell.control(mute=[])
        swarm.wait(0.002)
        cell.control()
        assert sent_after_the_reply(cable)


@pytest.mark.cells(PAIR, needs_cables=2)
def test_a_state_that_finds_its_port_busy_goes_as_soon_as_the_port_is_free(swarm, cell, cable):
    swarm.load(Builder("widest", initial=[0.0] * 64).build())
    right = Cable(swarm, swarm.cells[1])
    latch = commands.latch({W: ((cell.status.epoch + 2) % 2**32, 0)})
    board_of(swarm, cell, "a host that keeps time to the millisecond")
    for _ in range(2):
        cell.set_state([0] * 64)
    began_s = swarm.now
    assert right.result(latch) == "done"
    assert swarm.now - began_s < 0.075, "two frames take 43 ms, and a keep-alive comes after 100"


@pytest.mark.cells(allow=["link", "continuity"])
def test_a_new_neighbour_is_told_before_the_report_that_uses_it(swarm, cable, hear):
    swarm.run(0.03)
    cable.messages.clear()
    hear(frame() + [GARBAGE] * 100, 0.04)  # The cell first looks at them when it is to update.
    parsers = {STATUS: Status, REPORT: Report}
    told = [
        m[0] for m in cable.messages if m[0] in parsers and parsers[m[0]].parse(m).ports[N].good
    ]
    assert told[:2] == [STATUS, REPORT]


@pytest.mark.cells(allow="link")
def test_garbage_costs_only_the_frames_that_it_touches(hear):
    damaged = frame(sequence=2)
    damaged[6] ^= 1
    assert hear([GARBAGE] * 3 + frame(sequence=0)) == (1, 1, 0)
    assert hear([0xCE010041, *frame(sequence=1)], 0.005) == (2, 2, 0), "no frame is that long"
    assert hear([GARBAGE, *damaged, *frame(sequence=3)]) == (3, 4, 1)
    assert hear(frame(sequence=4)[:5] + frame(sequence=5)) == (4, 5, 2)
    assert hear(frame([0.0] * 64, sequence=6) + frame(sequence=7)) == (6, 5, 2)
    assert hear([GARBAGE, *frame([1.0] * 64, sequence=8)], 0.01) == (6, 6, 2)
    assert hear([]) == (7, 6, 2), "the cell looked when half of that frame had come"
    for seconds, bad in [(0.06, 7), (0.06, 7), (0.06, 8)]:
        assert hear([GARBAGE] * 3, seconds)[1] == bad, "garbage that lasts counts once in 100 ms"


@pytest.mark.cells(allow="link")
def test_a_frame_behind_a_false_header_is_found_after_20_ms_of_silence(swarm, cable, hear):
    before_us = cable.status().time_us
    assert hear([0xCE010040, *frame()], 0.015) == (0, 0, 0)
    swarm.wait(0.05)
    found = next(status for status in cable.heard(Status) if status.ports[N].good)
    assert 20_000 < found.time_us - before_us < 40_000


@pytest.mark.cells(allow=["link", "wiring", "continuity"])
def test_frames_count_as_missed_only_between_two_of_one_sender_and_epoch(cell, hear):
    assert hear(frame(sequence=9, chip=0, port=0, epoch=0)) == (1, 0, 0)
    hear(frame(sequence=254))
    assert hear(frame(sequence=2)) == (3, 0, 3)
    for number, change in enumerate([{"epoch": 8}, {"chip": 5}, {"port": 1}], 1):
        hear(frame(sequence=20 * number, **change))
        assert hear(frame(sequence=20 * number + 10))[2] == 3, change
    assert hear(frame(sequence=71, kind=9, chip=6))[0] == 10
    assert cell.status.ports[N].cell_id == f"{0xABCD:016X}", "only a state makes a neighbour"


@pytest.mark.cells(allow=["link", "continuity"])
def test_a_state_of_the_wrong_length_reads_as_zeros(swarm, cell, hear):
    swarm.resume()
    for sequence, (state, read) in enumerate([([2.5], 2.5), ([2.5, 1.0], 0)]):
        hear(frame(state, sequence=sequence), 0.05)
        assert cell.report.inputs[1 + N].tolist() == [read]


@pytest.mark.cells(allow="link")
def test_the_tap_passes_every_word_within_25_ms_broken_or_not(swarm, cell, cable, hear):
    longest = frame([1.0] * 64)
    hear(longest, 0.01)
    cell.control(tap=[N])
    swarm.wait(0.02)
    assert words_of(cable.heard(Tap), Direction.RECEIVED) == longest, "although it had begun"
    for words, seconds in [(list(range(1, 201)), 0.09), ([GARBAGE], 0.03), ([GARBAGE] * 2, 0.03)]:
        cable.messages.clear()
        hear(words, seconds)
        assert words_of(cable.heard(Tap), Direction.RECEIVED) == words
        assert all(0 < len(tap.words) <= 4 * 71 for tap in cable.heard(Tap))
    cable.messages.clear()
    hear([GARBAGE], 0.002)
    assert words_of(cable.heard(Tap), Direction.RECEIVED) == [], "words are gathered for a while"
    cell.control(tap=[])
    assert words_of(cable.heard(Tap), Direction.RECEIVED) == [GARBAGE]


@pytest.mark.cells(allow="link")
def test_a_muted_port_forgets_half_a_frame_and_counts_no_garbage(cell, hear):
    hear(frame()[:4], 0.003)
    cell.control(mute=[N])
    assert hear([GARBAGE]) == (0, 0, 0)
    cell.control(mute=[])
    assert hear([GARBAGE, *frame()[:4]], 0.003) == (0, 1, 0)
    cell.control(mute=[N])
    cell.control(mute=[])
    assert hear(frame()[4:]) == (0, 2, 0)


def test_frames_that_pile_up_behind_half_a_frame_all_arrive(hear):
    hear([word for number in range(3) for word in frame([1.0] * 64, sequence=number)], 0.01)
    assert hear([], 0.06) == (3, 0, 0)


def test_a_neighbour_is_given_up_exactly_500_ms_after_its_last_state(swarm, cable, hear):
    swarm.wait(0.04)
    cable.messages.clear()
    hear(frame())  # Its status puts the periodic ones out of step with the frame.
    swarm.wait(0.48)
    present = [(s.time_us, bool(s.ports[N].cell_id)) for s in cable.heard(Status)]
    came_us, left_us = (b_us for (_, a), (b_us, b) in pairwise([(0, False), *present]) if a != b)
    assert left_us - came_us == pytest.approx(500_000, abs=100)


@pytest.mark.cells(allow="link")
def test_the_tap_needs_no_prompting_and_gives_each_stretch_its_place(swarm, cell, cable):
    world, index = board_of(swarm, cell, "a signal generator on one of its lines")
    cell.control(tap=[N])
    for count in (1, 5, 2):
        world.send_words(index, 0, [GARBAGE] * count)
        swarm.wait(0.028)
    received = [tap for tap in cable.heard(Tap) if tap.direction == Direction.RECEIVED]
    assert [(tap.offset, len(tap.words) // 4) for tap in received] == [(0, 1), (1, 5), (6, 2)]
