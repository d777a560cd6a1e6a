"""The relay's frames, as a gateway's tap shows them, and the parcels that they carry."""

import struct
from functools import partial
from itertools import pairwise

import pytest

from bench import Layout, Port
from bench.protocol import Controls, Direction, Status, commands, relay
from bench.protocol.commands import Code, Command
from bench.protocol.messages import REPORT, Reply, Result, Tap
from bench.protocol.relay import Kind
from tests_hil.probes import COUNTER, LISTENER, PAIR, weighty
from tests_hil.wire import relay as wire
from tests_hil.wire.host import Cable, board_of
from tests_hil.wire.relay import DATA, HELLO, Gateway

N, E, S, W = Port
ROW = Layout.from_text("^^^")
STEADY = wire.ROUTED | wire.HEARS_YOU | wire.VOUCHES

pytestmark = [pytest.mark.long, pytest.mark.cells(PAIR, program=COUNTER, cables=1)]


@pytest.fixture
def gateway(swarm):
    gateway = Gateway(swarm)
    gateway.cell.control(tap=[E])
    swarm.wait(0.1)
    gateway.messages.clear()
    return gateway


def after(a, b, bits):
    return (b - a) % 2**bits


def test_each_wave_goes_out_once_and_comes_back_once(swarm, gateway):
    swarm.run(1.7)
    sent, received = gateway.frames(HELLO)
    status = gateway.cell.status
    assert {(h.tree, h.root, h.hops, h.flags, h.zero) for h in sent} == {
        (status.route.tree, status.boot, 0, STEADY, 0)
    }
    assert {(h.hops, h.flags, h.interval_ms, h.round) for h in received} == {
        (1, STEADY | wire.TO_PARENT, status.route.interval_ms, status.route.round)
    }
    for hellos in (sent, received):
        assert {after(a.wave, b.wave, 16) for a, b in pairwise(hellos)} == {1}
    gaps_ms = [after(a.root_us, b.root_us, 32) / 1000 for a, b in pairwise(sent)]
    assert 160 < min(gaps_ms) < max(gaps_ms) - 20 < 225
    assert after(sent[-1].root_us, status.time_us + 500_000, 32) < 1_000_000
    echoes = {hello.wave: hello.root_us for hello in received}
    delays_us = [after(h.root_us, echoes[h.wave], 32) for h in sent if h.wave in echoes]
    assert 2650 <= min(delays_us) <= 3500, "a HELLO lasts 2,656 µs"
    assert max(delays_us) < 15_000


def test_on_a_sound_link_each_byte_goes_once_and_nothing_is_said_in_vain(swarm, gateway):
    other, program = swarm.cells[1], weighty(60)
    counted = gateway.cell.status.ports[E]
    swarm.load(program)
    swarm.resume()
    assert other.read_program() == program
    swarm.wait(0.3)
    sent, received = gateway.frames(DATA)
    assert ({d.flags for d in sent}, {d.flags for d in received}) == ({0}, {wire.UP})
    assert len({data.connection for data in sent + received}) == 1
    for ours, theirs in [(sent, received), (received, sent)]:
        assert all(after(a.offset, b.offset, 16) == len(a.data) for a, b in pairwise(ours))
        assert max(len(data.data) for data in ours) == 255
        assert max(data.credit for data in ours) == 160 > min(data.credit for data in ours)
        assert all(b.data or b[:3] != a._replace(offset=b.offset)[:3] for a, b in pairwise(ours))
        assert theirs[-1].ack in {(d.offset + len(d.data)) % 2**16 for d in ours[-2:]}
    now = gateway.status().ports[E]
    assert (now.bad, now.missed) == (counted.bad, counted.missed)


def test_the_relay_waits_for_the_gaps_between_states(swarm, gateway):
    other = swarm.cells[1]
    swarm.resume()
    gateway.messages.clear()
    gateway.post(other, *commands.load(bytes(1500)), quiet=True)
    gateway.post(other, *[commands.read(0)] * 12, tag=1)
    gateway.until(lambda: len(gateway.replies(other)) == 12)
    following = [b for a, b in pairwise(gateway.messages) if a[0] == REPORT]
    assert len(following) > 5
    for tap in map(Tap.parse, following):
        assert (tap.direction, tap.words[2] & 15) == (Direction.SENT, 1), "the state did not wait"
    assert not gateway.status().route.crowded


@pytest.mark.cells(allow="link")
def test_a_lost_frame_is_counted_and_sent_again_at_once(swarm, gateway):
    board_of(swarm, gateway.cell, "a line that loses the relay's frames")
    other, program = swarm.cells[1], weighty(60)
    swarm.load(program)
    before = gateway.status().ports[E]
    swarm.inject(f"drop=0.125:{gateway.cell.id}:E")
    began_s = swarm.now
    assert other.read_program() == program
    assert swarm.now - began_s < 1.2
    sent, received = gateway.frames(DATA)
    assert 2 <= sum(data.flags == wire.GAP for data in sent) < len(sent) / 2
    assert sum(len(data.data) for data in received) < 1.8 * len(program.data)
    swarm.heal()
    swarm.wait(0.3)
    now = gateway.status().ports[E]
    assert 0 < now.missed - before.missed <= (now.good - before.good) / 7 + 1
    assert now.missed - before.missed >= 4, "more than the states among them"


@pytest.mark.cells(allow="link")
def test_a_cell_that_hears_no_answer_polls_and_a_lost_wave_is_repeated(swarm, gateway):
    other = swarm.cells[1]
    board_of(swarm, other, "a line that loses the relay's frames")
    swarm.inject(f"oneway:{other.id}:W")
    gateway.post(other, commands.set_seed(5), tag=1)
    swarm.wait(0.33)
    sent, _ = gateway.frames(DATA)
    assert sum(bool(data.data) for data in sent) == 1
    assert 4 <= sum(data.flags == wire.POLL for data in sent) <= 7
    waves = [hello.wave for hello in gateway.frames(HELLO)[0]]
    assert len(set(waves)) < len(waves) <= 6
    swarm.heal()
    gateway.until(lambda: gateway.replies(other), 0.1)
    assert other.status.seed == 5


@pytest.mark.cells(ROW)
def test_a_parcel_for_all_is_run_once_by_each_and_a_quiet_one_gets_no_reply(swarm, gateway):
    _, middle, last = swarm.cells
    epochs = [cell.status.epoch for cell in (middle, last)]
    gateway.post(None, commands.set_state(bytes(4)), tag=7, quiet=True)
    gateway.post(None, commands.set_state(bytes(4)), tag=8)
    gateway.post(middle, commands.latch({N: (1, 1)}), tag=9)
    gateway.post(middle, commands.set_seed(1), tag=10, quiet=True)
    swarm.wait(0.6)
    assert [cell.status.epoch for cell in (middle, last)] == [epoch + 2 for epoch in epochs]
    assert [reply.tag for reply in gateway.replies(last)] == [8]
    assert [reply[:2] for reply in gateway.replies(middle)] == [(8, 0), (9, Result.LATCH_TIMED_OUT)]
    assert gateway.heard(Reply) == [], "a FORWARD with tag 0 gets none either"


def test_the_relays_commands_are_refused_where_they_make_no_sense(swarm, gateway):
    other = swarm.cells[1]
    sound = relay.pack_down(1, commands.INFO, 0)
    unsound = [sound[:8], sound + sound[:3], b"\x08" + sound[1:], b"\x0a" + sound[1:]]
    unsound += [sound + b"\x0a" + sound[1:], struct.pack("<H", 2033).ljust(2033, b"\0")]
    results = [gateway.result(Command(Code.FORWARD, load)) for load in [sound * 2, *unsound]]
    assert results == ["done"] + ["bad_argument"] * len(unsound)
    assert gateway.result(relay.RECALL_STATUS) == "out_of_order"

    strange = [relay.lead(5, 250, 0), Command(Code.FORWARD, sound), Command(Code.RECALL, b"\5" * 7)]
    gateway.post(other, *strange, Command(0x7F), relay.RECALL_STATUS, commands.INFO, tag=1)
    gateway.until(lambda: len(gateway.replies(other)) >= 5)
    assert [reply.result for reply in gateway.replies(other)] == [5, 5, 2, 1, 0]


@pytest.mark.cells(ROW)
def test_a_burst_both_ways_waits_for_room_and_loses_nothing(swarm, gateway):
    _, middle, last = swarm.cells
    program = weighty(12)
    swarm.load(program)
    gateway.cell.control(tap=[])
    gateway.messages.clear()
    for tag in range(1, 9):
        gateway.post(last, *commands.load(bytes(1500)), quiet=True)
        gateway.post(last, commands.read(0), tag=tag)
        gateway.post(middle, commands.set_seed(tag), tag=tag)
    gateway.until(lambda: len(gateway.replies(last)) == len(gateway.replies(middle)) == 8)
    assert [(reply.tag, reply.answer[8:]) for reply in gateway.replies(last)] == [
        (tag, program.data[:1024]) for tag in range(1, 9)
    ]
    assert [reply.tag for reply in gateway.replies(middle)] == list(range(1, 9))


@pytest.mark.cells(allow="link")
def test_a_relayed_status_tells_only_changes_and_comes_seldom_unless_there_is_news(swarm, gateway):
    other = swarm.cells[1]
    gateway.cell.control(tap=[])
    interval_us = 1000 * other.status.route.interval_ms

    def gaps_us(action, count):
        gateway.recall(other, relay.RECALL_WHOLE_STATUS)
        action()
        gateway.until(lambda: len(gateway.statuses(other)) > count)
        return [b.time_us - a.time_us for a, b in pairwise(gateway.statuses(other))][:count]

    assert gaps_us(lambda: None, 1) == pytest.approx([8 * interval_us], abs=5000)
    whole, changes = gateway.parcels(other, Kind.STATUS)
    assert not relay.is_whole_status(changes.payload)
    assert len(changes.payload) < 30 < len(whole.payload) < 130
    assert after(whole.statuses, changes.statuses, 8) == 1

    gateway.recall(other, Command(Code.RECALL, struct.pack("<3BI", 0, 0, 1, 1)))  # Any count.
    assert [relay.is_whole_status(p.payload) for p in gateway.parcels(other, Kind.STATUS)] == [
        False
    ]
    assert gateway.parcels(other, Kind.HASHES) == []
    assert {page.flags for page in gateway.pages(other)} <= {0, relay.PageFlag.BEGINS}

    [gap_us] = gaps_us(lambda: swarm.load(LISTENER, cells=[gateway.cell]), 1)
    assert interval_us / 4 <= gap_us < interval_us
    swarm.load(COUNTER)
    swarm.resume()
    for control in ("drop", "corrupt"):
        failing = gaps_us(partial(gateway.cell.control, **{control: [0, 2, 0, 0]}), 2)
        assert failing == pytest.approx([2 * interval_us] * 2, abs=5000)
        gateway.cell.control(**{control: [0] * 4})
    swarm.wait(0.1)
    gateway.recall(other, relay.RECALL_WHOLE_STATUS)
    swarm.wait(3 * interval_us / 1e6)
    assert len(gateway.statuses(other)) == 1


@pytest.mark.cells(ROW, allow="silent")
@pytest.mark.parametrize(
    ("goodbye", "seconds", "freed"), [(True, 0.05, True), (False, 2.5, False), (False, 3.1, True)]
)
def test_cells_are_freed_by_a_goodbye_at_once_and_else_after_three_seconds(
    swarm, gateway, goodbye, seconds, freed
):
    last = swarm.cells[2]
    board_of(swarm, last, "somebody to plug a cable in")
    last.control(turn=2)
    swarm.session.after_pump = None  # Or the swarm would start the tree again.
    if goodbye:
        assert gateway.result(relay.CLOSE) == "done"
        assert gateway.heard(Status)[-1].extras[25:] == bytes(12) + b"\xff\0\0", "no route"
    else:
        swarm.tiles.tether(gateway.cell.id, False)
    swarm.session.pump(seconds)
    swarm.tiles.tether(last.id)
    swarm.rig.acquire([last.id])
    gateway.until(lambda: last.hops == 0 and last.address == last.id)
    assert (last.status.controls == Controls(), not last.paused) == (freed, freed)
    assert Cable(swarm, last).status().route is None
    swarm.session.after_pump = swarm.relay.tend
