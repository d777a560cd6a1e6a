"""How a cell's streams cope with loss, with little credit and with crowded links."""

from itertools import pairwise

import pytest

from bench.protocol import commands, relay
from tests_hil.probes import counter
from tests_hil.wire.relay import FIRST, GAP, POLL, UP, Data
from tests_hil.wire.stage import FILLER, LARGE, TREE, Stage, adopted

pytestmark = pytest.mark.emulated("neighbours that the test plays frame by frame")


def end_of(actor):
    return max(data.offset + len(data.data) for data in actor.frames(Data))


def test_a_new_stream_sends_512_bytes_and_then_polls_until_it_is_answered():
    stage, north = adopted(LARGE)
    north.command(commands.read(0))
    stage.step_ms = 10
    stage.west.greet(hops=0, interval_ms=60_000, wave=north.hello.wave + 1, ms=450)
    assert end_of(stage.west) == 512
    polls = [(time_ms, data) for time_ms, data in stage.west.heard if isinstance(data, Data)][-5:]
    assert {(data.flags, data.data) for _, data in polls} == {(UP | FIRST | POLL, b"")}
    assert all(35 <= b - a <= 90 for (a, _), (b, _) in pairwise(polls))


def test_a_sender_keeps_to_its_credit_and_ignores_acknowledgements_that_cannot_be():
    stage, north = adopted(LARGE)
    start = north.ack
    north.send(relay.pack_down(stage.address, commands.read(0), 1), credit=10)
    assert end_of(north) == start + 160
    north.send(ack=start + 100, credit=10)
    assert end_of(north) == start + 260
    for impossible in (start + 99, start + 2000):
        north.send(ack=impossible, flags=GAP)
        assert not any(data.data for data in north.frames(Data))


def test_a_gap_rewinds_the_sender_once_and_a_late_acknowledgement_skips_ahead():
    stage, north = adopted(LARGE)
    start = north.ack
    north.send(relay.pack_down(stage.address, commands.read(0), 1), credit=2)
    north.send(credit=2)
    assert not any(data.data for data in north.frames(Data)), "an old acknowledgement is no gap"
    for ms, again in [(10, True), (25, False), (10, True)]:
        north.send(flags=GAP, credit=2, ms=ms)
        assert [d.offset for d in north.frames(Data) if d.data] == [start] * again
    stage.wait(30)
    north.send(flags=GAP, credit=0, ms=5)
    north.send(ack=start + 32, credit=1, ms=15)
    assert [(d.offset, len(d.data)) for d in north.frames(Data) if d.data] == [(start + 32, 16)]


def test_a_receiver_takes_bytes_only_in_order_and_once():
    stage, north = adopted()
    command = relay.pack_down(stage.address, commands.set_seed(0x01020304), 1, quiet=True)

    def answers(data, offset, flags=0):
        north.send(data, offset=offset, flags=flags, ms=15)
        return [(d.ack, d.flags & GAP, d.credit) for d in north.frames(Data)]

    assert answers(b"", 0) == []
    assert answers(command[:1], 0) == [(1, 0, 159)]
    assert answers(command[4:], 4) == [(1, GAP, 159)]
    assert answers(b"", 1, POLL) == [(1, 0, 159)]
    assert answers(command[:10], 0) == [(10, 0, 159)]
    assert answers(command[:3], 0) == [(10, 0, 159)]
    assert answers(command[8:], 8)[-1] == (13, 0, 160)
    assert stage.ask().seed == 0x01020304


def test_a_relay_frame_delays_a_state_only_after_it_has_found_no_gap_for_40_ms():
    stage = Stage(counter(period_ms=3))
    stage.step_ms = 10
    stage.ask()
    began_ms = stage.now_ms
    assert not stage.ask(relay.lead(TREE, 250, 0)).route.crowded
    stage.wait(60)
    [(time_ms, _)] = stage.east.heard
    assert 40 <= time_ms - began_ms <= 55
    assert stage.ask().route.crowded
    assert not stage.ask(relay.CLOSE, relay.lead(TREE, 250, 0)).route.crowded


def test_a_relay_frame_that_found_no_gap_follows_the_next_state():
    stage = Stage(counter(period_ms=7))  # That leaves room for a HELLO only right after a state.
    for round_ in range(3):
        stage.forget()
        stage.ask(relay.lead(TREE, 250, round_))
        stage.wait(15)
        assert len(stage.east.heard) == 1

    stage.ask(commands.pause(True), commands.set_state(bytes(4)))
    stage.wait(96)
    stage.forget()
    stage.ask(relay.lead(TREE, 250, 3))  # 2 ms before a keep-alive.
    stage.wait(8)
    assert [hello.round for _, hello in stage.east.heard] == [3]


def test_gaps_that_are_too_short_for_a_backlog_count_as_none():
    stage = Stage(counter(period_ms=8))
    stage.ask(relay.lead(TREE, 250, 0))
    stage.east.join()
    stage.wait(250)
    assert not stage.ask(*relay.forward([relay.pack_down(5, FILLER, 1)])).route.crowded
    stage.wait(30)
    assert not stage.ask().route.crowded
    stage.wait(30)
    assert stage.ask().route.crowded


def test_waiting_for_credit_does_not_count_as_waiting_for_a_gap():
    stage = Stage(counter(period_ms=8))
    stage.ask(relay.lead(TREE, 250, 0))
    stage.east.join()
    stage.ask(*relay.forward([relay.pack_down(5, FILLER, 1)]))
    stage.wait(12)  # A little of it goes, in a short gap.
    stage.east.send(credit=0, ms=120)
    assert any(data.flags & POLL for data in stage.east.frames(Data))
    assert not stage.ask().route.crowded
