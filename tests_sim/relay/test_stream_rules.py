"""How a cell's streams cope with loss and with a full way, and how it passes parcels on."""

import struct
from itertools import pairwise

import pytest

from bench.protocol import Status, commands, relay
from bench.protocol.relay import Kind, Page, PageFlag
from tests_hil.probes import counter, weighty
from tests_hil.wire.relay import FIRST, GAP, POLL, UP, Data
from tests_sim.relay.stage import TREE, Stage, parcels

LARGE = weighty(30)
FILLER = commands.load(bytes(1024))[1]


def adopted(program=None, **offer):
    """A cell with a parent to the north. Its journal is so rare that only answers come."""
    stage = Stage(program)
    stage.north.adopt(**{"interval_ms": 60_000, **offer})
    return stage, stage.north


def parcel(address, length):
    return struct.pack("<HBBI", length, Kind.REPLY, 0, address).ljust(length, bytes([address]))


def end_of(actor):
    return max(data.offset + len(data.data) for data in actor.frames(Data))


def test_a_new_stream_sends_512_bytes_and_then_polls_until_it_is_answered():
    stage, north = adopted(LARGE)
    north.command(commands.read(0))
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


def test_commands_wait_while_a_child_takes_none_and_then_all_arrive_once():
    stage, north = adopted()
    east = stage.east
    east.join()
    east.send(credit=0)
    data = relay.pack_down(5, FILLER, 1) * 6
    north.stream(data[:-700])
    north.stream(data[-700:-500])
    north.send(flags=POLL)
    assert (north.frames(Data)[-1].ack, north.frames(Data)[-1].credit) == (3 * 1037 + 2560, 0)
    east.send(credit=65, ms=120)
    east.send(ack=1037, credit=0, ms=20)
    assert north.frames(Data)[-1].credit == 64, "without being asked"
    east.ack, north.offset = 1037, 3 * 1037 + 2560
    stage.wait(30)
    passed = east.take()
    north.stream(data[north.offset :])
    assert passed + east.take() == data[1037:]


def test_a_command_goes_to_the_children_unless_it_is_for_this_cell_alone():
    stage, north = adopted()
    stage.east.join()
    for address in (stage.address, 5, relay.EVERY_CELL):
        north.command(commands.set_seed(address), address=address)
    expected = [relay.pack_down(a, commands.set_seed(a), 1) for a in (5, relay.EVERY_CELL)]
    assert stage.east.take() == b"".join(expected)
    assert len(parcels(north.take(), Kind.REPLY)) == 2


def test_a_slow_command_waits_until_the_children_have_it_and_is_passed_on_once():
    stage, north = adopted(LARGE)
    stage.east.join()
    unload = commands.unload(erase=False)
    north.command(commands.latch({}), commands.pause(True), commands.latch({0: (1, 1)}), tag=2)
    north.command(unload, address=relay.EVERY_CELL, quiet=True)
    stage.wait(450)
    results = [reply.payload[2] for reply in parcels(north.take(), Kind.REPLY)]
    assert results == [5, 0, 7], "the latch timed out, and was not ended by the unload"
    assert stage.east.take() == relay.pack_down(relay.EVERY_CELL, unload, 1, quiet=True)
    assert stage.ask().program_id == 0


def test_children_take_turns_and_fill_only_a_part_of_the_way_up():
    stage, north = adopted()
    north.send(credit=0)
    for address, child in enumerate([stage.east, stage.west], 1):
        child.join()
        child.stream(parcel(address, 400) * 5)
    north.command(commands.INFO)
    order = [p.address if p.address < 3 else 0 for p in parcels(north.take(), Kind.REPLY)]
    assert order[:4] == [1, 1, 1, 0]
    assert sorted(order[4:6]) == sorted(order[6:8]) == [1, 2]
    assert order[8:] == [2, 2, 2]


def test_a_status_that_finds_no_room_is_sent_whole_as_soon_as_there_is_some():
    stage, north = adopted(LARGE, interval_ms=400)
    north.send(credit=0)
    rest = commands.Command(commands.Code.READ, struct.pack("<IH", 0, 920))
    north.command(*[commands.read(0)] * 3, rest, commands.read(0), commands.set_seed(9))
    sent = parcels(north.take())
    stage.wait(120)
    sent += parcels(north.take())
    assert [len(p.payload) for p in sent if p.kind == Kind.REPLY][:4] == [1036] * 3 + [932]
    whole = [p for p in sent if p.kind == Kind.STATUS and relay.is_whole_status(p.payload)]
    assert Status.parse(relay.as_message(relay.apply_changes(b"", whole[0].payload)[1])).seed == 9


def pages_of(data):
    return [Page.parse(parcel.payload) for parcel in parcels(data, Kind.JOURNAL)]


def test_a_journal_waits_for_room_and_skips_what_the_archive_has_forgotten():
    stage, north = adopted(counter(period_ms=10), interval_ms=250, round=1)
    stage.wait(300)
    [*_, last] = pages_of(north.take())
    north.command(commands.set_seed(0), *[commands.read(0)] * 20)
    stage.wait(4000)
    pages = [page for page in pages_of(north.take()) if page.size]
    [at] = [number for number, page in enumerate(pages) if page.flags]
    assert pages[at].flags == PageFlag.SKIPS | PageFlag.KEY
    assert all(a.first + a.size == b.first for a, b in pairwise(pages[at:]))
    assert 160 <= pages[-1].first + pages[-1].size - pages[at].first <= 230, "half of 336, or so"
    assert pages[at].first > last.first + 200


def test_an_orphan_keeps_its_journal_for_its_next_parent():
    stage, north = adopted(counter(), interval_ms=250, round=1)
    stage.wait(300)
    [*_, last] = pages_of(north.take())
    north.waves = False
    north.greet(flags=0, ms=800)
    data = stage.west.adopt(wave=99, round=1)
    pages = pages_of(data)
    assert pages[0].first == last.first + last.size
    assert [page.flags for page in pages] == [0] * len(pages)
    assert max(page.size for page in pages) >= 40
    assert len(parcels(data, Kind.STATUS)) <= 3


def test_round_0_has_only_rare_signs_of_life_and_the_journal_begins_afresh_after_it():
    stage, north = adopted(counter(), interval_ms=100, round=1)
    north.greet(round=0, wave=north.hello.wave + 1, ms=120)
    north.take()
    stage.wait(2100)
    sent = north.take()
    assert [page[:2] for page in pages_of(sent)] == [(PageFlag.BEGINS, 0)]
    assert parcels(sent, Kind.STATUS) == []
    north.greet(round=2, wave=north.hello.wave + 1, ms=250)
    pages = [(page.flags, page.size) for page in pages_of(north.take())]
    assert pages[:2] == [(PageFlag.BEGINS | PageFlag.KEY, 5), (0, 5)]


def test_a_state_is_quoted_unless_its_cell_has_lately_vouched_for_it_in_this_tree_and_round():
    program = counter()
    stage, north = adopted(program, interval_ms=250, round=1)
    east = stage.east

    def is_quoted(value):
        east.state = struct.pack("<IIIf", program.id, 1, value, value)
        east.say(1, east.state, ms=280)
        return struct.pack("<f", value) in north.take()

    for value, hello in enumerate([{}, {"flags": 0}, {"tree": TREE + 1}, {"round": 2}], 1001):
        east.greet(**{"tree": TREE, "round": 1, "flags": 8, **hello})
        assert is_quoted(value) == bool(hello), hello
    east.greet(round=1, ms=1200)
    assert is_quoted(2001)


@pytest.mark.parametrize(("answered", "lives_ms"), [(True, 570), (False, 800)])
def test_a_flipped_cell_waits_a_little_for_its_farewell_to_be_taken(answered, lives_ms):
    stage, north = adopted()
    stage.world.tilt(stage.index, 0, 0, -1)
    north.send(ms=0)
    began_ms = stage.now_ms
    stage.wait(570)
    stage.world.tilt(stage.index, 0, 0, 1)  # Too late.
    assert any(data.data for data in north.frames(Data))
    if answered:
        north.take(ms=1)
    else:
        stage.wait(210)
    assert any(stage.world.leds(stage.index)) != answered
    stage.wait(began_ms + lives_ms + 35 - stage.now_ms)
    assert not any(stage.world.leds(stage.index))


def test_a_gateway_keeps_parcels_while_its_host_does_not_read_and_then_batches_them():
    stage = Stage(LARGE)
    east, sent = stage.east, [parcel(1, length) for length in (8, 1000, 1000, 500)]
    stage.ask(relay.lead(TREE, 250, 0), commands.pause(True))
    east.join()
    stage.world.set_reading(stage.index, False)
    stage.world.write(stage.index, commands.read(0).encode(1) * 59)
    east.stream(b"".join(sent))
    stage.world.set_reading(stage.index, True)
    stage.wait(120)
    batches = [message[12:-4] for message in stage.told if message[0] == relay.RELAYED]
    assert batches == [b"".join(sent[:3]), sent[3]]


def test_a_gateway_leaves_its_hosts_bytes_unread_while_the_way_down_is_full():
    stage = Stage()
    stage.ask(relay.lead(TREE, 250, 0))
    stage.east.join()
    data = [relay.pack_down(5, FILLER, tag) for tag in range(6)]
    assert stage.ask(*relay.forward(data), commands.set_seed(3)).seed == 0
    assert stage.east.take() == b"".join(data)
    assert stage.ask().seed == 3


def test_a_relay_frame_delays_a_state_only_after_it_has_found_no_gap_for_40_ms():
    stage = Stage(counter(period_ms=3))
    stage.ask()
    began_ms = stage.now_ms
    assert not stage.ask(relay.lead(TREE, 250, 0)).route.crowded
    stage.wait(60)
    [(time_ms, _)] = stage.east.heard
    assert 40 <= time_ms - began_ms <= 55
    assert stage.ask().route.crowded
    assert not stage.ask(relay.CLOSE, relay.lead(TREE, 250, 0)).route.crowded
