"""Over a link, a cell writes its flash only for its owner, and for each signature only once."""

import hmac

import pytest

from bench.protocol import commands
from bench.protocol.commands import Code, Command
from bench.protocol.messages import Result
from bench.rigs.emulator.world import USED_FLASH_BYTES, Quirk
from tests_hil.probes import counter
from tests_hil.wire import owner
from tests_hil.wire.owner import DONE, KEY_AT, ask, key_of, key_sector, signed
from tests_hil.wire.probe import Probe
from tests_hil.wire.stage import LARGE, adopted

PROGRAM = counter()
STORE = commands.commit(PROGRAM.id, store=True, paused=True)
ERASE = commands.unload(erase=True)
CHALLENGE = Command(Code.CHALLENGE)
OTHER_KEY = bytes(range(32))


def flash(stage):
    return stage.world.read_flash(stage.index, 0, USED_FLASH_BYTES)


def loaded():
    stage, north = adopted(LARGE)
    assert ask(north, *commands.load(PROGRAM.data))[0] == DONE
    return stage, north


def test_the_owner_stores_and_erases_and_anybody_loads_into_ram():
    stage, north = loaded()
    assert ask(north, commands.commit(PROGRAM.id, store=False, paused=True))[0] == DONE
    assert ask(north, signed(north, STORE, PROGRAM.data), wait_ms=50)[0] == DONE
    assert PROGRAM.data in stage.world.flash(stage.index)
    assert ask(north, signed(north, ERASE), wait_ms=50)[0] == DONE
    assert stage.ask().stored_id == 0


def test_nothing_is_written_without_the_right_signature():
    stage, north = loaded()
    before, good = flash(stage), signed(north, STORE, PROGRAM.data)
    unpaused = commands.commit(PROGRAM.id, store=True, paused=False).payload
    wrong = [
        signed(north, STORE, PROGRAM.data, key=OTHER_KEY),
        signed(north, STORE, PROGRAM.data, nonce=bytes(16)),
        signed(north, STORE, LARGE.data),
        signed(north, ERASE, key=OTHER_KEY),
        Command(STORE.code, unpaused + good.payload[5:]),
        Command(STORE.code, good.payload[:-1] + bytes([good.payload[-1] ^ 1])),
    ]
    assert [ask(north, command)[0] for command in wrong] == [owner.SIGNATURE] * len(wrong)
    assert [ask(north, command)[0] for command in (STORE, ERASE)] == [owner.UNSIGNED] * 2
    for payload in (good.payload[:-1], good.payload + b"\0"):
        assert ask(north, Command(STORE.code, payload))[0] == (Result.BAD_ARGUMENT, 0)
    assert ask(north, Command(Code.SET_KEY, OTHER_KEY))[0] == owner.NOT_BY_CABLE
    assert ask(north, Command(Code.SET_SEED, bytes(20)))[0] == (Result.BAD_ARGUMENT, 0)
    assert flash(stage) == before
    assert ask(north, good, wait_ms=50)[0] == DONE, "none of those has used the nonce up"


def test_a_signature_serves_once():
    _, north = adopted(LARGE)
    erase = signed(north, ERASE)
    assert ask(north, erase, wait_ms=50)[0] == DONE
    assert ask(north, erase)[0] == owner.SIGNATURE
    ask(north, CHALLENGE)
    assert ask(north, erase)[0] == owner.SIGNATURE


@pytest.mark.parametrize("restarts", [False, True])
def test_a_signature_that_was_held_back_dies_with_its_session(restarts):
    stage, north = adopted(LARGE)
    erase = signed(north, ERASE)
    north.waves = False
    if restarts:
        stage.world.inject("reboot", stage.index)
    stage.wait(200 if restarts else 3500)
    north.adopt(wave=north.hello.wave + 1)
    assert ask(north, erase)[0] == owner.SIGNATURE
    ask(north, CHALLENGE)
    assert ask(north, erase)[0] == owner.SIGNATURE


@pytest.mark.parametrize("damage", ["erased", "newer", "flipped"])
def test_a_cell_without_a_whole_key_writes_nothing_for_a_link(damage):
    stage, north = adopted(LARGE)
    sector = bytearray(key_sector(key_of(stage.chip_id), version=1 + (damage == "newer")))
    sector[43] ^= damage == "flipped"
    stage.world.write_flash(stage.index, KEY_AT, b"\xff" * 4096 if damage == "erased" else sector)
    assert ask(north, CHALLENGE)[1][:8] == bytes(8)
    assert ask(north, signed(north, ERASE))[0] == owner.NO_KEY


def test_a_cable_gives_the_cell_another_owner():
    probe = Probe(PROGRAM)
    probe.send(Command(Code.SET_KEY, OTHER_KEY), commands.set_seed(5))
    probe.wait(100)
    assert (probe.status().seed, probe.status().paused) == (5, False)
    assert probe.world.read_flash(probe.index, KEY_AT, 4096) == key_sector(OTHER_KEY)
    assert probe.ask(CHALLENGE).answer[:8] == hmac.digest(OTHER_KEY, b"mark", "sha256")[:8]

    probe.world.cut_power_after(probe.index, 0)
    assert probe.ask(Command(Code.SET_KEY, OTHER_KEY)).result == Result.DONE, "nothing is written"
    probe.world.cut_power_after(probe.index, -1)
    probe.world.set_quirks(probe.index, Quirk.LOST_HEADER)
    assert probe.ask(Command(Code.SET_KEY, bytes(32)), within_ms=100).result == Result.FLASH_FAILED
    signed_by_cable = Command(ERASE.code, ERASE.payload + bytes(16))
    assert probe.ask(signed_by_cable).result == Result.BAD_ARGUMENT
