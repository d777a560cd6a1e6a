"""How a cell passes commands down and parcels up."""

import pytest

from bench.protocol import commands, relay
from bench.protocol.relay import Kind
from tests_hil.wire.relay import POLL, Data
from tests_hil.wire.stage import FILLER, LARGE, TREE, Stage, adopted, parcel, parcels

pytestmark = pytest.mark.emulated("neighbours that the test plays frame by frame")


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
    data = [relay.pack_down(5, commands.set_state(bytes(n)), 1) for n in (1028, 1028, 2023) * 2]
    assert stage.ask(*relay.forward(data), commands.set_seed(3)).seed == 0
    assert stage.east.take() == b"".join(data)
    assert stage.ask().seed == 3


def test_small_parcels_of_a_child_go_up_together():
    stage, north = adopted()
    stage.east.join()
    stage.east.send(parcel(1, 8) * 10, ms=15)
    assert north.frames(Data)[0].data == parcel(1, 8) * 10


@pytest.mark.long
def test_a_relayed_command_counts_as_a_heartbeat():
    stage, north = adopted(LARGE)
    north.waves = False
    north.greet(wave=north.hello.wave + 1, ms=1000)
    north.command(commands.pause(True))
    stage.wait(2800)
    assert stage.ask().paused
