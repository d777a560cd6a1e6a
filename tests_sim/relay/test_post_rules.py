"""The finer points of a cell's post. The main rules are in tests_hil/test_wire_post_rules.py."""

import pytest

from bench.protocol import commands, relay
from bench.protocol.messages import Result
from bench.protocol.relay import Kind
from bench.rigs.emulator.world import Quirk
from tests_hil.probes import counter
from tests_hil.wire.owner import signed
from tests_hil.wire.relay import Data
from tests_hil.wire.stage import LARGE, TREE, Stage, adopted, parcel, parcels


def test_a_command_goes_to_the_children_unless_it_is_for_this_cell_alone():
    stage, north = adopted()
    stage.east.join()
    for address in (stage.address, 5, relay.EVERY_CELL):
        north.command(commands.set_seed(address), address=address)
    assert len(parcels(north.take(), Kind.REPLY)) == 2, "whether the child has them or not"
    expected = [relay.pack_down(a, commands.set_seed(a), 1) for a in (5, relay.EVERY_CELL)]
    assert stage.east.take() == b"".join(expected)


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


def test_the_first_command_of_a_new_parent_is_passed_on_although_a_slow_one_was_waiting():
    stage, north = adopted()
    stage.east.join()
    north.command(commands.unload(erase=False), address=relay.EVERY_CELL)
    north.waves = False
    stage.west.adopt(hops=0, wave=north.hello.wave + 1)
    stage.west.command(commands.INFO, address=5)
    assert stage.east.take().endswith(relay.pack_down(5, commands.INFO, 1))


def test_no_relayed_command_runs_after_a_reboot():
    stage, north = adopted(LARGE)
    stage.world.set_quirks(stage.index, Quirk.STAYS_ON)
    flash = stage.world.flash(stage.index)
    north.command(commands.REBOOT, signed(north, commands.unload(erase=True)))
    assert stage.world.flash(stage.index) == flash


def test_new_room_is_not_announced_to_a_child_that_has_plenty():
    stage, north = adopted()
    stage.east.join()
    stage.east.stream(parcel(1, 400) * 4)
    stage.wait(50)
    north.send(ack=north.ack + 1200)
    assert any(data.data for data in north.frames(Data))
    assert stage.east.frames(Data) == []


def test_two_gateways_keep_their_commands_apart():
    stage = Stage()
    stage.ask(relay.lead(TREE, 250, 0))
    stage.east.join()
    stage.east.send(credit=0)
    ours, theirs = (relay.pack_down(address, commands.INFO, 1) for address in (5, 6))
    stage.ask(*relay.forward([ours]))
    other = stage.world.add(9, 9, 0)
    stage.world.set_host(other, True)
    stage.world.set_reading(other, False)
    for command in (relay.lead(TREE, 250, 0), *relay.forward([theirs])):
        stage.world.write(other, command.encode(0))
    assert stage.east.take() == ours


@pytest.mark.parametrize("quiet", [False, True])
def test_a_cell_stays_in_the_tree_during_a_flash_write_and_replies_to_its_parent_then(quiet):
    stage, north = adopted(LARGE)
    program, west = counter(), stage.west
    north.command(*commands.load(program.data))
    north.take()
    stage.world.set_quirks(stage.index, Quirk.SLOW_ERASE)
    commit = commands.commit(program.id, store=True, paused=True)
    north.command(signed(north, commit, program.data), tag=7, quiet=quiet)
    west.greet(**north.hello._replace(hops=0, wave=99)._asdict(), ms=340)
    west.connection = west.frames(Data)[0].connection  # Between the two erases.
    stage.wait(400)
    replies = [reply.payload[:3] for reply in parcels(west.take(), Kind.REPLY)]
    assert replies == ([] if quiet else [bytes([7, 0, Result.DONE])])
    assert stage.ask().stored_id == program.id
