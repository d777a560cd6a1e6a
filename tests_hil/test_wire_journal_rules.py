"""What a cell's journal and statuses say when its way up is full, cut or new."""

import struct
from itertools import pairwise

import pytest

from bench.program import Builder
from bench.protocol import Status, commands, relay
from bench.protocol.relay import Kind, Page, PageFlag
from tests_hil.probes import counter
from tests_hil.wire.relay import VOUCHES, Data, events
from tests_hil.wire.stage import LARGE, OFFER, TREE, adopted, parcels

pytestmark = pytest.mark.emulated("neighbours that the test plays frame by frame")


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


@pytest.mark.long
def test_a_journal_waits_for_room_and_skips_what_the_archive_has_forgotten():
    stage, north = adopted(counter(period_ms=10), interval_ms=250, round=1)
    stage.wait(300)
    north.take()
    north.greet(flags=0)  # A cut that it has got over does not count.
    north.adopt(flags=OFFER.flags, wave=99)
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
    north.greet(flags=0, ms=0)
    for program_id in range(8):  # News that a cell with a parent would tell each time.
        stage.east.state = struct.pack("<3I", program_id, 0, 0)
        stage.east.say(1, stage.east.state, ms=100)
    data = stage.west.adopt(wave=99, round=1)
    pages = pages_of(data)
    assert pages[0].first == last.first + last.size
    assert [page.flags for page in pages] == [0] * len(pages)
    assert max(page.size for page in pages) >= 40
    assert len(parcels(data, Kind.STATUS)) <= 3


@pytest.mark.long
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


@pytest.mark.long
def test_a_state_is_quoted_unless_its_cell_has_lately_vouched_for_it_in_this_tree_and_round():
    program = counter(period_ms=10)
    stage, north = adopted(program, interval_ms=250, round=1)
    east = stage.east
    east.state, east.waves = struct.pack("<IIIf", program.id, 1, 0, 0), True
    east.greet(round=1, flags=VOUCHES, ms=3500)  # The archive is then full of vouched updates.
    east.waves = False
    north.take()

    def is_quoted(value):
        east.state = struct.pack("<IIIf", program.id, 1, value, value)
        east.say(1, east.state, ms=280)
        return struct.pack("<f", value) in north.take()

    for value, hello in enumerate([{}, {"flags": 0}, {"tree": TREE + 1}, {"round": 2}], 1001):
        east.greet(**{"tree": TREE, "round": 1, "flags": VOUCHES, **hello})
        assert is_quoted(value) == bool(hello), hello
    east.greet(round=1, ms=1200)
    assert is_quoted(2001)


def test_a_page_tells_any_change_of_a_neighbour_and_quotes_no_stranger():
    program = counter()
    stage, north = adopted(program, interval_ms=100, round=1)
    east = stage.east

    def told(program_id, epoch):
        east.state = struct.pack("<IIIf", program_id, epoch, 5, 1.5)
        east.say(1, east.state, ms=130)
        found = [event for page in pages_of(north.take()) for event in events(page, 1)]
        return [event.kind for event in found if event.port == 1 and event.kind != "steps"]

    told(program.id, 1)
    assert told(program.id, 1) == []
    assert told(program.id, 2) == ["peer", "quote"]
    east.chip_id += 100
    assert told(program.id, 2) == ["peer", "quote"]
    assert told(program.id + 1, 2) == ["peer"]


def test_the_first_status_after_a_spell_on_a_cable_is_whole():
    stage, north = adopted()
    north.waves = False
    stage.ask()
    stage.world.set_host(stage.index, False)
    stage.wait(20)
    data = north.adopt(wave=99, interval_ms=20)
    assert relay.is_whole_status(parcels(data, Kind.STATUS)[0].payload)


@pytest.mark.long
def test_what_the_archive_forgot_while_the_cell_was_cut_off_is_not_told_as_skipped():
    stage, north = adopted(Builder("widest", initial=[0.0] * 64, period_ms=40).build(), round=1)
    north.command(relay.RECALL_STATUS)
    stage.wait(60)
    north.take(ms=60)
    north.waves = False
    north.greet(flags=0, ms=2300)
    stage.west.greet(wave=99, round=1, interval_ms=1000, ms=80)
    stage.west.connection, stage.west.waves = stage.west.frames(Data)[0].connection, True
    flags = [page.flags for page in pages_of(stage.west.take(ms=60)) if page.flags]
    assert flags == [PageFlag.BEGINS | PageFlag.KEY]


@pytest.mark.long
def test_a_journal_that_falls_behind_while_it_catches_up_after_a_cut_says_that_it_skips():
    program = Builder("widest", initial=[0.0] * 64, period_ms=40).build()
    stage, north = adopted(program, round=1)
    north.waves = False
    north.greet(flags=0, ms=0)
    for update in range(60):  # Nobody vouches for these, so their pages fill the way up.
        stage.east.state = struct.pack("<3I256x", program.id, 1, update)
        stage.east.say(1, stage.east.state, ms=25)
    stage.east.present, west = False, stage.west
    west.greet(wave=99, round=1, interval_ms=250, ms=80)
    west.connection, west.waves = west.frames(Data)[0].connection, True
    stage.wait(2300)
    flags = [page.flags for page in pages_of(west.take(ms=60)) if page.size and page.flags]
    assert flags == [PageFlag.BEGINS | PageFlag.KEY, PageFlag.SKIPS | PageFlag.KEY]


def test_a_frame_that_counts_as_bad_and_as_missed_brings_the_next_status_forward():
    stage, north = adopted(interval_ms=100, round=1)
    north.command(relay.RECALL_STATUS)
    north.take()
    stage.put(north.port, [0x12345678])
    north.sequences["relay"] += 1
    north.send(ms=220)
    assert len(parcels(north.take(), Kind.STATUS)) == 1, "else it is due after eight intervals"
