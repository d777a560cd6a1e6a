"""What a cell does with its LEDs, its accelerometer and its flash.

No cable shows these, so the tests look at the emulated board, and skip on connected cells.
"""

import struct
import zlib
from types import SimpleNamespace

import numpy as np
import pytest

from bench import Builder, Port
from bench.protocol import Controls, Signal, Status, commands
from bench.protocol.messages import REPLY, REPORT, STATUS, TAP
from tests_hil.probes import COUNTER, PAIR, weighty
from tests_hil.wire.host import Cable, board_of
from tests_sim.program.sample_files import file

pytestmark = pytest.mark.cells(program=COUNTER, needs_cables=1)

SECTOR, SLOT = 4096, 33 * 4096
OLDEST, OLD, NEW = weighty(60), weighty(61), weighty(62)  # Two sectors each.


@pytest.fixture
def leds(swarm, cell):
    world, index = board_of(swarm, cell, "somebody to look at its LEDs")
    return lambda: np.frombuffer(world.leds(index), np.uint8).reshape(5, 5, 3)


def drawn(picture):
    return " ".join("".join(".#"[int(pixel.any())] for pixel in row) for row in picture)


def test_the_leds_show_the_last_update_and_turn_with_the_cell(swarm, cell, leds):
    ramp = np.arange(1, 76).reshape(5, 5, 3)
    b = Builder("ramp", initial=[0.0])
    b.show(b.constant(ramp.ravel() / 255))
    swarm.load(b.build())
    swarm.step()
    assert (leds() == ramp).all()
    for turn in (1, 3):
        cell.control(turn=turn)
        assert (leds() == np.rot90(ramp, -turn)).all()
    swarm.load(COUNTER)
    assert not leds().any()


def test_a_signal_covers_the_leds_for_its_time(swarm, cell, leds):
    cell.signal(Signal.PASS, 0.13)
    assert drawn(leds()) == "..... ....# ...#. #.#.. .#..."
    assert leds()[1, 4].tolist() == [0, 255, 0]
    swarm.wait(0.12)
    assert leds().any()
    swarm.wait(0.015)
    assert not leds().any()

    cell.signal(Signal.FAIL)
    swarm.wait(0.2)
    assert drawn(leds()) == "#...# .#.#. ..#.. .#.#. #...#"
    assert leds()[0, 0].tolist() == [255, 0, 0]
    cell.signal(Signal.NONE)
    assert not leds().any()

    cell.blink(0.6)
    levels = []
    for seconds in (0.24, 0.02, 0.23, 0.02, 0.1):
        swarm.wait(seconds)
        levels.append(set(leds().ravel().tolist()))
    assert levels == [{255}, {0}, {0}, {255}, {0}]


@pytest.mark.long
@pytest.mark.cells(PAIR, program=None)
def test_a_blank_cell_breathes_and_points_to_its_neighbour(swarm, leds):
    levels = []
    for _ in range(64):
        swarm.wait(0.05)
        assert drawn(leds()) == "..... ..... ..#.# ..... ....."
        levels.append(int(leds()[2, 2, 2]))
    assert (min(levels), max(levels)) == (16, 144)
    assert np.abs(np.diff(levels)).max() <= 8


def test_a_program_reads_the_board_without_the_sensors_noise(swarm, cell):
    world, index = board_of(swarm, cell, "somebody to tilt it")
    b = Builder("level", initial=[0.0] * 4, period_ms=10)
    b.next_state(b.concatenate([b.acceleration, b.buttons[2]]))
    swarm.load(b.build())
    swarm.run(0.12)

    def read(*acceleration, seconds=0.12):
        world.tilt(index, *acceleration)
        swarm.wait(seconds)
        return cell.state[:3].tolist()

    assert read(0.02, -0.02, 1) == [0, 0, 1]
    assert read(0, -0.25, 1) == [0, -0.25, 1]
    assert read(0.5, -0.25, 1, seconds=0.03) == [0.5, -0.25, 1]
    assert read(0.5, 0.25, 0.75, seconds=0.03) == [0.5, -0.25, 1], "one change in 100 ms"
    assert read(0.5, 0.25, 0.75) == [0.5, 0.25, 0.75]
    world.press(index, 0b100)
    cell.control(turn=1)
    swarm.wait(0.03)
    assert cell.state.tolist() == [-0.25, 0.5, 0.75, 1]
    assert (cell.status.acceleration, cell.status.never_upright) == ((0.5, 0.25, 0.75), False)


@pytest.mark.long
@pytest.mark.cells(expect="silent")
def test_only_half_a_second_face_down_after_lying_upright_switches_a_cell_off(swarm, cell):
    world, index = board_of(swarm, cell, "somebody to turn it over")
    cable = Cable(swarm, cell)

    def lie(up, seconds):
        world.tilt(index, 0, 0, up)
        cable.status()
        swarm.wait(seconds)

    for up, seconds in [(-1, 0.4), (1, 0.01), (-1, 0.4), (-0.4, 0.7), (-1, 0)]:
        lie(up, seconds)
    cell.reboot()
    lie(-1, 0.7)
    assert (cell.status.never_upright, cell.status.powering_off) == (True, False)
    lie(1, 0.01)
    lie(-1, 1)
    first, *_, last = cable.heard(Status)
    assert [status for status in cable.heard(Status) if status.powering_off] == [last]
    assert last.time_us - first.time_us == pytest.approx(500_000, abs=3000)
    world.set_power(index, True)  # Which starts only a board that is off.
    cable.until(lambda: cell.status.boot != last.boot, 0.1)


def slot(program, generation, *, magic=b"\x89SLT", version=1, size=None, program_id=None):
    """From docs/flash-format.md."""
    fields = version, generation, size or len(program.data), program_id or program.id
    header = struct.pack("<4s4I", magic, *fields)
    header += struct.pack("<I", zlib.crc32(header))
    return (header.ljust(SECTOR, b"\xff") + program.data).ljust(SLOT, b"\xff")


def flipped(data, offset):
    return data[:offset] + bytes([data[offset] ^ 1]) + data[offset + 1 :]


def test_stores_take_turns_in_the_two_slots_and_write_nothing_twice(swarm, cell):
    world, index = board_of(swarm, cell, "a probe to read its flash")
    for program in (OLDEST, OLD, NEW, NEW):
        swarm.load(program, store=True)
        assert cell.status.stored_id == program.id
    assert world.flash(index) == slot(NEW, 3) + slot(OLD, 2)
    cell.unload()
    assert cell.status.stored_id == NEW.id
    cell.unload(erase=True)
    assert cell.status.stored_id == 0
    assert world.flash(index)[:SECTOR] == world.flash(index)[SLOT:][:SECTOR] == b"\xff" * SECTOR


def test_a_program_with_the_id_of_the_stored_one_but_other_bytes_is_stored(swarm, cell):
    world, index = board_of(swarm, cell, "a probe to read its flash")
    swarm.load(OLD, store=True)
    twin = bytearray(OLD.data)
    for at, byte in enumerate([0x41, 0x06, 0x71, 0xDB, 0x01], len(twin) - 20):
        twin[at] ^= byte  # The CRC's polynomial, which leaves the CRC as it is.
    commit = commands.commit(OLD.id, store=True, paused=True)
    assert Cable(swarm, cell).result(*commands.load(bytes(twin)), commit) == "done"
    assert world.flash(index)[SLOT + SECTOR :].startswith(twin)


def test_a_cell_starts_the_newest_slot_that_is_sound(swarm, cell):
    world, index = board_of(swarm, cell, "a probe to write its flash")
    cable = Cable(swarm, cell)
    for program in (OLD, NEW):
        swarm.session.add_program(program)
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
        world.set_flash(index, flash)
        cell.reboot()
        assert (cell.status.program_id, cell.status.stored_id) == (program.id,) * 2, number

    newer = file(version=3)
    refused = SimpleNamespace(data=newer, id=zlib.crc32(newer[:-4]))
    world.set_flash(index, slot(refused, 1))
    cell.reboot()
    assert (cell.status.program_id, cell.status.stored_id) == (0, refused.id)
    assert cable.result(commands.load(OLD.data)[1]) == "out_of_order"


@pytest.mark.long
@pytest.mark.cells(allow=["silent", "continuity"])
def test_a_cell_whose_host_stops_reading_drops_taps_then_reports_and_counts_them(swarm, cell):
    world, index = board_of(swarm, cell, "a host that stops reading")
    cable = Cable(swarm, cell)
    cable.ask(commands.pause(False), commands.control(Controls(tap=frozenset(Port))))
    world.set_reading(index, False)
    swarm.wait(3.6)
    tag = cable.send(commands.set_seed(0))
    swarm.wait(0.01)
    world.set_reading(index, True)
    cable.until(lambda: cable.reply_to(tag))
    last = {message[0]: place for place, message in enumerate(cable.messages)}
    assert last[TAP] < last[REPORT] < last[STATUS] < last[REPLY]
    numbers = [int.from_bytes(message[2:4], "little") for message in cable.messages]
    assert cell.status.dropped == numbers[-1] + 1 - numbers[0] - len(numbers) > 100
