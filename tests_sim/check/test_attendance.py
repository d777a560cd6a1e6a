"""A table that was written down, held against one of which the bench is told nothing."""

from contextlib import suppress

import pytest

from bench import Layout, Program, Swarm, UndecidedError
from bench.check import Settings
from bench.events import Moved, Placed
from bench.fleet import table_map
from bench.layout import Port
from bench.record import replay
from bench.rigs.emulator import EmulatedRig


class BlindRig(EmulatedRig):
    """Like a real table, it does not say where its tiles lie."""

    def poll(self, timeout_s):
        return [e for e in super().poll(timeout_s) if not isinstance(e, Placed | Moved)]


def lay(layout="grid:4x3", cables=1):
    """The rig, the IDs by place, and the settings that require it all."""
    rig = BlindRig(Layout.parse(layout), 3, Program.load("firefly"), cables=cables)
    tiles = {cell_id: (pose.x, pose.y) for cell_id, pose in rig.poses().items()}
    return rig, {at: i for i, at in tiles.items()}, {"expect": Layout.parse(layout), "tiles": tiles}


def check(rig, settings, record=None):
    swarm = Swarm(rig, settings=Settings(**settings), relay=rig.cables is not None)
    with suppress(UndecidedError), swarm.start(record):
        swarm.wait(0.3)
    return swarm


def told(swarm):
    return sorted((f.kind, f.cell, f.message.partition(":")[0]) for f in swarm.findings)


def swap(rig, ids, one, other):
    rig.move(ids[one], 50, 50)
    rig.move(ids[other], *one)
    rig.move(ids[one], *other)


@pytest.mark.parametrize("cables", [1, None])
def test_a_dead_tile_is_named_with_its_place_and_a_replay_says_the_same(cables, tmp_path):
    rig, ids, settings = lay(cables=cables)
    rig.power(ids[2, 1], False)
    swarm = check(rig, settings, tmp_path / "run.mcap")
    assert told(swarm) == [("silent", ids[2, 1], "is missing from its place at 2,1")]
    assert replay(tmp_path / "run.mcap").checker.findings == swarm.findings
    spots = table_map.spots_of(swarm.checker, swarm.findings)
    assert {spot.position: spot.cell for spot in spots} == ids
    poses, lights = rig.poses(), table_map.to_light(spots)
    assert [poses[i].beyond(port) for i, ports in lights.items() for port in ports] == [(2, 1)] * 4
    row = table_map.draw(spots, {})[3].split()
    assert row == ["1", ids[0, 1][-4:], ids[1, 1][-4:], f"({ids[2, 1][-4:]})", ids[3, 1][-4:]]


def test_tiles_may_change_places_and_a_gap_is_found_where_it_is_now():
    rig, ids, settings = lay()
    swap(rig, ids, (1, 1), (3, 2))
    assert check(rig, settings).verdict == "pass"
    rig, ids, settings = lay()
    swap(rig, ids, (1, 1), (3, 2))
    rig.remove(ids[1, 1])
    assert told(check(rig, settings)) == [("silent", ids[1, 1], "is missing from its place at 3,2")]


def test_tiles_behind_a_dead_one_are_missing_too_but_not_blamed_alike():
    rig, ids, settings = lay("grid:4x1")
    rig.power(ids[2, 0], False)
    messages = {f.cell: f.message for f in check(rig, settings).findings}
    assert messages.keys() == {ids[2, 0], ids[3, 0]}
    assert "has no power" in messages[ids[2, 0]]
    assert "no tile beside that place is heard" in messages[ids[3, 0]]


def test_a_stranger_does_not_stand_in_for_a_tile_and_one_too_many_is_a_finding():
    rig, ids, settings = lay("grid:2x2", cables=None)
    rig.remove(ids[1, 1])
    rig.add(1, 1)
    assert told(check(rig, settings)) == [("silent", ids[1, 1], "is missing from the table")]
    rig, ids, settings = lay("grid:2x2", cables=None)
    rig.add(2, 0)
    assert [kind for kind, *_ in told(check(rig, settings))] == ["wiring"]


def test_a_tile_that_has_lost_its_cable_is_not_let_go_as_a_ghost():
    rig, ids, settings = lay("grid:2x1", cables=None)
    rig.tether(ids[1, 0], False)
    (finding,) = check(rig, settings).findings
    assert finding.cell == ids[1, 0]
    assert "has no cable" in finding.message


def test_a_dead_link_that_parts_the_table_is_named():
    rig, ids, settings = lay(">>>>", cables=None)
    rig.world.inject("cut", 1, Port.N)
    links = {(f.cell, f.port) for f in check(rig, settings).findings if f.kind == "link"}
    assert links == {(ids[1, 0], Port.N), (ids[2, 0], Port.S)}


def test_a_shape_alone_gives_the_place_of_the_gap():
    rig, ids, settings = lay("grid:3x3", cables=None)
    rig.power(ids[1, 1], False)
    (finding,) = check(rig, {"expect": settings["expect"]}).findings
    assert finding.message.endswith("no tile is heard at 1,1")


def test_hands_may_bring_a_tile_late_but_must_bring_it():
    rig, ids, settings = lay("grid:2x1", cables=None)
    rig.power(ids[1, 0], False)
    with Swarm(rig, settings=Settings(tiles=settings["tiles"], moving=True)).start() as swarm:
        swarm.wait(1)
        assert [finding.cell for finding in swarm.findings] == [ids[1, 0]]
        rig.power(ids[1, 0], True)
        swarm.wait(1)
    assert swarm.verdict == "pass"
