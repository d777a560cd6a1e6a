"""The program in flash, against docs/flash-format.md."""

import zlib
from types import SimpleNamespace

import pytest

from bench.protocol import commands
from bench.protocol.messages import Result
from tests_hil.probes import weighty
from tests_hil.wire.flash import SECTOR, SLOT, slot
from tests_hil.wire.probe import Probe
from tests_hil.wire.program_files import file

pytestmark = pytest.mark.emulated("a probe to read and write its flash")

OLDEST, OLD, NEW = weighty(60), weighty(61), weighty(62)  # Two sectors each.


def flipped(data, offset):
    return data[:offset] + bytes([data[offset] ^ 1]) + data[offset + 1 :]


def test_stores_take_turns_in_the_two_slots_and_write_nothing_twice():
    probe = Probe()
    for program in (OLDEST, OLD, NEW, NEW):
        assert probe.load(program, store=True).result == Result.DONE
        assert probe.status().stored_id == program.id
    assert probe.world.flash(probe.index) == slot(NEW, 3) + slot(OLD, 2)
    assert probe.ask(commands.unload(erase=False)).result == Result.DONE
    assert probe.status().stored_id == NEW.id
    assert probe.ask(commands.unload(erase=True)).result == Result.DONE
    assert probe.status().stored_id == 0
    flash = probe.world.flash(probe.index)
    assert flash[:SECTOR] == flash[SLOT:][:SECTOR] == b"\xff" * SECTOR


def test_a_program_with_the_id_of_the_stored_one_but_other_bytes_is_stored():
    probe, twin = Probe(OLD), bytearray(OLD.data)
    for at, byte in enumerate([0x41, 0x06, 0x71, 0xDB, 0x01], len(twin) - 20):
        twin[at] ^= byte  # The CRC's polynomial, which leaves the CRC as it is.
    commit = commands.commit(OLD.id, store=True, paused=True)
    assert probe.ask(*commands.load(bytes(twin)), commit).result == Result.DONE
    assert probe.world.flash(probe.index)[SLOT + SECTOR :].startswith(twin)


def test_a_cell_starts_the_newest_slot_that_is_sound():
    probe = Probe()

    def started_and_stored(flash):
        probe.world.set_flash(probe.index, flash)
        probe.send(commands.REBOOT)
        probe.wait(50)
        status = probe.status()
        return status.program_id, status.stored_id

    unsound = [
        slot(NEW, 2, magic=b"\x89SLU"),
        slot(NEW, 2, version=2),
        slot(NEW, 2, size=3),
        slot(NEW, 2, size=2**31),
        slot(NEW, 2, program_id=5),
        flipped(slot(NEW, 2), 9),
        flipped(slot(NEW, 2), SECTOR + 300),
        flipped(slot(NEW, 2), SECTOR + len(NEW.data) - 1),
    ]
    cases = [(slot(OLD, 1) + newer, OLD) for newer in unsound]
    cases += [(slot(OLD, 2**32 - 1) + slot(NEW, 0), NEW), (slot(NEW, 7) + slot(OLD, 6), NEW)]
    cases += [(slot(OLD, 2**32 - 1), OLD)]  # The empty slot's generation of 0 is no newer.
    for number, (flash, program) in enumerate(cases):
        assert started_and_stored(flash) == (program.id, program.id), number

    newer = file(version=3)
    refused = SimpleNamespace(data=newer, id=zlib.crc32(newer[:-4]))
    assert started_and_stored(slot(refused, 1)) == (0, refused.id)
    assert probe.ask(commands.load(OLD.data)[1]).result == Result.OUT_OF_ORDER
