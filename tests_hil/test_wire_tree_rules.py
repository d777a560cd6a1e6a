"""How a cell chooses, keeps and loses its parent and its children."""

from itertools import pairwise

import pytest

from bench.layout import Port
from bench.protocol import Status, commands, relay
from bench.protocol.relay import Kind
from tests_hil.wire.relay import (
    CLOSED,
    DATA,
    DATA_HEAD,
    FIRST,
    HEARS_YOU,
    HELLO,
    HELLO_BODY,
    POLL,
    ROUTED,
    TO_PARENT,
    UNKNOWN,
    UP,
    VOUCHES,
    Data,
    Hello,
)
from tests_hil.wire.stage import OFFER, TREE, Stage, is_orphan, parcels, settled, takes

pytestmark = pytest.mark.emulated("neighbours that the test plays frame by frame")


@pytest.fixture
def stage():
    return Stage()


@pytest.fixture
def joined():
    return settled()


def route_of(stage, parent):
    parent.command(relay.RECALL_WHOLE_STATUS)
    stage.wait(60)
    whole = [p for p in parcels(parent.take(), Kind.STATUS) if relay.is_whole_status(p.payload)]
    return Status.parse(relay.as_message(relay.apply_changes(b"", whole[-1].payload)[1])).route


def test_a_cell_is_silent_until_it_gets_a_proper_offer(stage):
    north = stage.north
    for wrong in [
        {"flags": HEARS_YOU},
        {"flags": ROUTED},
        {"flags": ROUTED | HEARS_YOU | TO_PARENT},
        {"tree": 0},
        {"hops": 254},
    ]:
        north.say(HELLO, HELLO_BODY.pack(*OFFER._replace(**wrong)))
        assert north.heard == [], wrong
    north.say(9, HELLO_BODY.pack(*OFFER))
    assert north.heard == []
    north.say(9, DATA_HEAD.pack(0, 0, 0, 1, UP, 0))
    assert north.heard == []
    stage.west.chip_id = stage.chip_id
    assert not takes(stage.west), "that is its own echo"

    north.greet(hops=253, wave=40_000, root_us=1_000_000, zero=9, round=4)
    [up], [side] = north.frames(Hello), stage.east.frames(Hello)
    assert up._replace(root_us=0) == OFFER._replace(wave=40_000, hops=254, round=4, flags=up.flags)
    assert (up.flags, side.flags) == (OFFER.flags | TO_PARENT, ROUTED | VOUCHES)
    assert 1_002_650 <= up.root_us < 1_006_000
    assert {data.flags & ~POLL for data in north.frames(Data)} == {UP | FIRST}


def test_a_cell_whose_port_is_open_joins_no_tree_and_one_in_a_tree_leaves_it(joined):
    joined.ask()
    assert joined.ask().extras[25:] == bytes(12) + b"\xff\0\0", "no route"
    joined.wait(10)
    assert joined.east.frames(Hello)[-1][:1] == (0,)
    assert not joined.east.frames(Hello)[-1].flags & CLOSED
    joined.north.greet(ms=300, wave=99)
    assert joined.north.heard == []


def test_a_cell_moves_only_to_a_nearer_parent_and_sends_it_what_the_old_one_lacks(joined):
    north, west, wave = joined.north, joined.west, joined.north.hello.wave
    assert not takes(west, hops=3, wave=wave + 1)
    assert not takes(west, hops=2, wave=wave - 1)
    joined.wait(70)
    north.take()
    north.command(commands.INFO, tag=5)
    north.send(ack=north.ack + 10)
    data = west.adopt(hops=2, wave=wave)
    assert west.connection == (north.connection + 1) % 256
    assert [parcel.kind for parcel in parcels(data)][:2] == [Kind.STATUS, Kind.REPLY]
    assert len(parcels(data, Kind.STATUS)) == 2
    north.greet(flags=ROUTED | HEARS_YOU | TO_PARENT, ms=100)
    assert north.frames(Data) == []
    assert route_of(joined, west).parent == Port.W


def test_an_orphan_says_so_again_and_again_and_never_follows_a_cell_below_it(joined):
    north, west, wave = joined.north, joined.west, joined.north.hello.wave
    joined.step_ms = 10
    north.greet(flags=HEARS_YOU, ms=700)
    times_ms = [time_ms for time_ms, _ in joined.east.heard]
    assert is_orphan(joined)
    assert len(times_ms) >= 3
    assert all(160 <= b - a <= 246 for a, b in pairwise(times_ms))
    assert north.frames(Data) == []
    assert not takes(west, wave=wave, hops=4)
    assert takes(west, wave=wave + 1, hops=9)


@pytest.mark.long
def test_an_orphan_stays_loyal_to_its_host_for_a_second_and_a_half(joined):
    north, west = joined.north, joined.west
    north.command(commands.pause(True))
    north.greet(wave=north.hello.wave + 1)
    assert not takes(west, tree=TREE + 1, root=5, hops=0)
    north.greet(flags=0, ms=1300)
    assert not any(takes(west, wave=wave) for wave in (1, 2))
    joined.wait(100)
    assert not takes(west, wave=3), "first the old host's commands lapse"
    assert takes(west, wave=4)
    assert not joined.ask().paused


def test_a_goodbye_is_passed_on_once_and_the_next_tree_starts_clean(joined):
    north = joined.north
    north.command(relay.DOUBT, commands.INFO)
    north.greet(tree=0, flags=CLOSED, ms=600)
    [goodbye] = joined.east.frames(Hello)
    assert (goodbye.tree, goodbye.flags) == (0, CLOSED | VOUCHES)
    sent = parcels(north.adopt(tree=TREE + 1, root=5, flags=OFFER.flags))
    assert relay.is_whole_status(sent[0].payload)
    assert Kind.REPLY not in {parcel.kind for parcel in sent}
    north.greet(wave=north.hello.wave + 1)
    assert {hello.flags for hello in joined.east.frames(Hello)} == {ROUTED | VOUCHES}


def test_a_stream_that_the_cell_does_not_know_is_refused_once(stage):
    east = stage.east
    refusal = [Data(0, 0, 0, 9, UNKNOWN, b"")]
    east.send(connection=9, flags=UP | FIRST, ms=200)
    assert east.frames(Data) == refusal, "outside a tree"
    stage.north.adopt()
    east.send(connection=9, flags=UP, ms=200)
    assert east.frames(Data) == refusal
    east.join()
    assert [(data.connection, data.flags) for data in east.frames(Data)] == [(77, 0)]
    east.send(connection=9)
    assert east.frames(Data) == refusal


def test_data_that_goes_the_wrong_way_or_is_cut_short_is_ignored(joined):
    north, east = joined.north, joined.east
    east.join()
    joined.wait(70)
    north.take()
    for actor, wrong in [
        (north, {"flags": UP | POLL}),
        (north, {"flags": POLL, "connection": north.connection ^ 1}),
        (east, {"flags": POLL}),
    ]:
        actor.send(**wrong)
        assert [data for data in actor.frames(Data) if not data.data] == [], wrong
    east.say(DATA, DATA_HEAD.pack(0, 0, 160, 77, UP, 5) + bytes(4))
    assert east.frames(Data) == []


@pytest.mark.parametrize("how", ["stays", "moves", "other tree", "silent", "swapped", "nonsense"])
def test_a_child_gets_commands_only_while_it_is_one(stage, how):
    north, east = stage.north, stage.east
    north.adopt()
    east.join()
    if how == "moves":
        east.greet(flags=ROUTED)
    elif how == "other tree":
        east.greet(tree=TREE + 1)
    elif how == "silent":
        east.present = False
        stage.wait(620)
    elif how == "swapped":
        east.chip_id += 100
        east.say(1, east.state)
    elif how == "nonsense":
        east.send((2033).to_bytes(2, "little"))
    north.command(commands.INFO, address=5)
    stage.wait(20)
    assert any(data.data for data in east.frames(Data)) == (how == "stays")


def test_the_host_is_told_which_neighbours_speak_the_relay_and_which_have_joined(stage):
    north, east, west = stage.north, stage.east, stage.west
    north.adopt()
    east.greet(flags=0)
    west.greet(tree=TREE + 1, ms=90)
    assert parcels(north.take(), Kind.STATUS), "without being asked"
    route = route_of(stage, north)
    assert (route.speaking, route.joined) == ({Port.N, Port.E, Port.W}, {Port.N})
    east.chip_id += 100
    east.say(1, east.state)
    assert route_of(stage, north).speaking == {Port.N, Port.W}
    stage.wait(900)
    assert route_of(stage, north).speaking == {Port.N}


def test_a_gateway_follows_nobody_and_counts_its_waves_on_in_a_new_tree(stage):
    east = stage.east
    stage.ask(relay.lead(TREE, 250, 0))
    assert not takes(stage.north, hops=0)
    east.join()
    stage.ask(relay.lead(TREE, 250, 1))
    east.send(flags=UP | POLL)
    assert [data.flags for data in east.frames(Data)] == [0]
    east.greet(ms=250)
    wave = east.frames(Hello)[-1].wave
    stage.ask(relay.lead(TREE + 1, 100, 2))
    east.send(flags=UP | POLL)
    assert [data.flags for data in east.frames(Data)] == [UNKNOWN]
    hello = east.frames(Hello)[0]
    assert (hello.tree, hello.wave, hello.interval_ms, hello.round) == (TREE + 1, wave + 1, 100, 2)
    stage.world.set_host(stage.index, False)
    stage.wait(10)
    assert is_orphan(stage)


def test_the_relays_frames_count_as_missed_only_from_a_known_neighbour(stage):
    north = stage.north

    def missed_after(skipped):
        north.sequences["relay"] += skipped
        north.greet(ms=1)
        north.present = False
        return stage.ask().ports[Port.N].missed

    stage.ask()
    assert [missed_after(5), missed_after(5)] == [0, 0]
    north.say(1, north.state, ms=1)
    assert [missed_after(5), missed_after(0), missed_after(3)] == [0, 0, 3]
    north.say(1, bytes(4) + b"\1" + bytes(7), ms=1)  # It may have restarted.
    assert [missed_after(5), missed_after(1)] == [3, 4]
    north.sequences["state"] += 2
    north.say(1, bytes(4) + b"\1" + bytes(7), ms=1)
    assert [missed_after(5), missed_after(0)] == [6, 6], "a break counts once, by its states"
    north.chip_id += 100
    assert missed_after(5) == 6


def test_a_relayed_cell_that_gets_a_cable_can_lead_at_once(joined):
    route = joined.ask(relay.lead(TREE, 250, 0)).route
    assert (route.hops, route.parent) == (0, None)
    joined.north.send(flags=POLL)
    assert joined.north.frames(Data) == []


@pytest.mark.long
def test_a_cell_forgets_a_gateways_waves_after_five_seconds(joined):
    wave = joined.north.hello.wave
    joined.north.greet(flags=0, ms=4000)
    assert not takes(joined.west, wave=wave - 1)
    joined.wait(1000)
    assert takes(joined.west, wave=wave - 1)
