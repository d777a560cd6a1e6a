"""The finer points of a cell's tree. The main rules are in tests_hil/test_wire_tree_rules.py."""

import pytest

from bench.protocol.relay import Kind
from tests_hil.wire.relay import (
    FIRST,
    ROUTED,
    UNKNOWN,
    UP,
    Hello,
)
from tests_hil.wire.stage import OFFER, TREE, is_orphan, parcels, settled, takes


@pytest.fixture
def joined():
    return settled()


def test_only_a_newer_wave_from_the_parent_is_passed_on(joined):
    start = joined.north.hello.wave
    for wave, hops, passed in [(0, 3, 0), (0, 1, 0), (-1, 3, 0), (1, 3, 1), (30_000, 4, 1)]:
        joined.north.greet(wave=start + wave, hops=hops)
        waves = [(hello.wave, hello.hops) for hello in joined.east.frames(Hello)]
        assert waves == [(start + wave, hops + 1)] * passed
    for wave in (60_000, 5):
        joined.north.greet(wave=wave)
        assert [hello.wave for hello in joined.east.frames(Hello)] == [wave]


@pytest.mark.parametrize(("change", "news"), [({}, 0), ({"hops": 4}, 1), ({"root": 5}, 1)])
def test_a_change_of_the_route_is_told_to_the_host(joined, change, news):
    joined.north.greet(ms=90, wave=joined.north.hello.wave + 1, **change)
    assert len(parcels(joined.north.take(), Kind.STATUS)) == news


def test_a_cell_remembers_the_waves_of_its_last_four_gateways(joined):
    for root in (1, 2, 3, 4, 5):
        joined.north.greet(root=root, wave=50)
    joined.north.greet(flags=0)
    assert not any(takes(joined.west, root=root, wave=49) for root in (2, 3, 4, 5))
    assert takes(joined.west, root=1, wave=49)


@pytest.mark.parametrize(("present", "patience_ms"), [(False, 500), (True, 1200)])
def test_a_parent_that_falls_silent_or_brings_no_waves_is_given_up(joined, present, patience_ms):
    joined.north.greet(wave=joined.north.hello.wave + 1, ms=0)
    joined.north.present = present
    joined.wait(patience_ms - 20)
    assert not is_orphan(joined)
    joined.wait(140)
    assert is_orphan(joined)


@pytest.mark.parametrize("how", ["swapped", "other tree", "unknown", "nonsense"])
def test_a_parent_is_given_up_at_once_if_it_is_no_longer_the_same(joined, how):
    north = joined.north
    if how == "swapped":
        north.chip_id += 100
        north.say(1, north.state)
    elif how == "other tree":
        north.greet(tree=TREE + 1, wave=99)
    elif how == "unknown":
        north.send(flags=UNKNOWN)
    else:
        north.send(b"\x08\0" + bytes(6))
    assert is_orphan(joined)


@pytest.mark.parametrize(("change", "repeats"), [({}, 0), ({"wave": 1}, 2), ({"root": 1}, 2)])
def test_a_wave_is_repeated_to_a_child_until_it_comes_back(joined, change, repeats):
    joined.east.join()
    joined.north.greet(wave=77, ms=15)
    joined.east.greet(**{"wave": 77, **change}, ms=170)
    assert len(joined.east.frames(Hello)) == repeats
    assert joined.north.frames(Hello) == joined.west.frames(Hello) == []


def test_another_parent_is_told_to_the_host_although_the_way_is_as_long(joined):
    north, west = joined.north, joined.west
    west.greet(flags=ROUTED, ms=150)
    north.take()
    north.greet(flags=ROUTED, ms=70)
    assert parcels(west.adopt(flags=OFFER.flags, wave=west.hello.wave + 1), Kind.STATUS)


def test_what_a_neighbour_said_does_not_count_for_the_one_that_takes_its_place(joined):
    east = joined.east
    east.greet(flags=ROUTED, ms=80)
    east.chip_id += 100
    east.send(connection=3, flags=UP | FIRST)
    assert len(east.frames(Hello)) == 1, "the new child has yet to pass the wave on"
