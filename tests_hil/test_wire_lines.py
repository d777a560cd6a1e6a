"""When a cell sends its frames to a neighbour, and how its tap shows them."""

import struct
import zlib
from dataclasses import replace
from itertools import pairwise

import pytest

from bench import Builder, Port
from bench.protocol import Direction, Report, commands
from bench.protocol.messages import REPLY, REPORT, TAP, Tap
from tests_hil.probes import COUNTER, LISTENER, PAIR, wait_for_updates
from tests_hil.wire import host
from tests_hil.wire.host import Cable, board_of

N, E, S, W = Port
WITH_ITS_CRC = 0x2144DF1C  # The CRC-32 of any bytes and their own CRC.

pytestmark = pytest.mark.cells(PAIR, program=COUNTER, needs_cables=2)
cable = host.cable


@pytest.mark.cells(program=LISTENER)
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
    assert all(tap.words for tap in cable.heard(Tap)), "nothing was left to tell"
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


@pytest.mark.cells(allow="link")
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


def test_a_port_that_is_no_longer_muted_speaks_at_once(swarm, cell, cable):
    for _ in range(3):
        cell.control(mute=[E], tap=[E])
        swarm.wait(0.005)
        cable.messages.clear()
        cell.control(mute=[])
        swarm.wait(0.002)
        cell.control()
        assert sent_after_the_reply(cable)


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
