"""A cell takes only a whole image for its board, tries it, and goes back unless it is kept."""

import struct

import pytest

from bench.protocol import Firmware, ResetCause, commands
from bench.protocol.commands import Code, Command
from bench.protocol.messages import Result, Status
from bench.rigs.emulator.world import USED_FLASH_BYTES, Quirk
from tests_hil.probes import counter, weighty
from tests_hil.wire import owner
from tests_hil.wire.image import (
    END,
    EXECUTABLE,
    IGNORED,
    PINS,
    SLOTS,
    START,
    block,
    hash_of,
    of_size,
    sealed,
    words,
)
from tests_hil.wire.owner import DONE, signed
from tests_hil.wire.probe import Probe
from tests_hil.wire.stage import adopted

PROGRAM, NEW = counter(), sealed()
INSTALL = Command(Code.INSTALL)
BAD_BLOCKS, NOT_SEALED, DAMAGED, OTHER_BOARD, NOT_NEWER, NO_SLOTS, ON_TRIAL, NONE_THERE = (
    (10, why) for why in range(1, 9)
)
NOTHING, WAITING, EARLIER = range(3)


def timed(code, ms=0):
    return Command(code, struct.pack("<H", ms))


def keep(generation=2):
    return Command(Code.KEEP, struct.pack("<I", generation))


class Cell(Probe):
    def __init__(self):
        super().__init__(PROGRAM, roughness=0)

    def does(self, *sent):
        reply = self.ask(*sent, within_ms=20)
        return reply and (reply.result, reply.detail)

    def offer(self, image):
        return self.does(*commands.load(image), INSTALL)

    def tries(self, image=NEW):
        assert self.offer(image) == DONE
        assert self.does(timed(Code.TRY)) == DONE
        self.wait(50)
        return self

    def flash(self):
        return self.world.read_flash(self.index, 0, USED_FLASH_BYTES)

    def runs(self):
        """Its build, and whether that is on trial."""
        return Firmware.parse(self.ask(commands.INFO).answer).build_id, self.status().on_trial

    def slots(self):
        answer = self.ask(Command(Code.SLOTS)).answer
        return *struct.unpack_from("<BBBI", answer), *answer[7:].decode().split("\0")


def test_an_image_is_installed_tried_kept_and_rolled_back():
    cell, image = Cell(), of_size(4096 + 300)
    assert cell.slots() == (0, False, NOTHING, 1, PINS, "", "", "")
    assert cell.offer(image) == DONE
    assert cell.flash()[SLOTS[1] :][:8192] == image.ljust(8192, b"\xff")
    assert cell.slots() == (0, False, WAITING, 1, PINS, "9.9", "new", "")
    assert not cell.status().paused

    assert cell.does(timed(Code.TRY, 300)) == DONE
    cell.wait(250)
    assert cell.runs() == ("emulated", False)
    cell.wait(100)
    assert cell.runs() == ("new", True)
    assert cell.slots()[:4] == (1, True, EARLIER, 2)

    cell.load(weighty(2), paused=True)
    assert cell.does(keep()) == cell.does(keep()) == DONE
    assert (cell.status().program_id, cell.status().paused) == (PROGRAM.id, True)
    cell.wait(21_000)
    assert cell.runs() == ("new", False)
    cell.power_cycle()
    assert cell.runs() == ("new", False)

    assert cell.does(timed(Code.TRY)) == NONE_THERE
    assert cell.does(timed(Code.ROLL_BACK)) == DONE
    cell.wait(50)
    cell.power_cycle()
    assert cell.runs() == ("emulated", False)
    assert cell.does(timed(Code.ROLL_BACK)) == NONE_THERE


@pytest.mark.parametrize(
    ("deadline_ms", "lasts_ms"), [(None, 15_000), (500, 500), (20_000, 20_000), (60_000, 20_000)]
)
def test_a_trial_ends_at_its_deadline(deadline_ms, lasts_ms):
    cell = Cell().tries()
    cell.wait(5000)
    if deadline_ms:
        assert cell.does(timed(Code.DEADLINE, deadline_ms)) == DONE
    assert cell.wait(lasts_ms - 100, Status)[-1].on_trial
    cell.wait(200)
    assert (cell.runs(), cell.status().reset_cause) == (("emulated", False), ResetCause.REQUESTED)
    assert cell.does(keep()) == (Result.OUT_OF_ORDER, 0)
    boot = cell.status().boot
    assert cell.does(timed(Code.DEADLINE)) == DONE
    cell.wait(100)
    assert cell.status().boot == boot


def test_a_cell_on_trial_leaves_the_old_image_alone():
    cell = Cell().tries()
    before = cell.flash()
    assert cell.offer(sealed("third", 3)) == ON_TRIAL
    assert cell.does(timed(Code.TRY)) == cell.does(timed(Code.ROLL_BACK)) == ON_TRIAL
    assert cell.flash() == before


@pytest.mark.parametrize(
    ("quirk", "result"),
    [
        (Quirk.LOST_HEADER, Result.FLASH_FAILED),
        (Quirk.NO_MEMORY, Result.NO_MEMORY),
    ],
)
def test_an_image_that_cannot_be_kept_stays_on_trial(quirk, result):
    cell = Cell().tries()
    cell.world.set_quirks(cell.index, quirk)
    assert cell.does(keep()) == (result, 0)
    assert cell.runs() == ("new", True)
    cell.power_cycle()
    assert cell.runs() == ("emulated", False)


def changed(at, value):
    return NEW[:at] + words(value) + NEW[at + 4 :]


def chain(count):
    return block(20, IGNORED) * (count - 1) + block(148, EXECUTABLE)


IMAGES = {
    "the most blocks": (sealed(body=chain(31)), DONE),
    "a late first block": (sealed(body=bytes(4092) + chain(1), first=4092), DONE),
    "the longest block": (sealed(body=block(768, 0xFE | 156 << 8, *[0] * 155)), DONE),
    "too many blocks": (sealed(body=chain(32)), BAD_BLOCKS),
    "too late a first block": (sealed(body=bytes(4096) + chain(1), first=4096), BAD_BLOCKS),
    "too long a block": (sealed(body=block(772, 0xFE | 157 << 8, *[0] * 156)), BAD_BLOCKS),
    "a loop that misses its start": (sealed(body=chain(2), first=20), BAD_BLOCKS),
    "a block that links to itself": (sealed(first=148), BAD_BLOCKS),
    "a link between words": (sealed(body=block(150, EXECUTABLE) + bytes(2)), BAD_BLOCKS),
    "an item of no size": (sealed(body=block(148, 0x42)), BAD_BLOCKS),
    "a miscounted block": (sealed(body=words(START, EXECUTABLE, 0x2FF, 148, END)), BAD_BLOCKS),
    "no end marker": (sealed(body=words(START, EXECUTABLE, 0x1FF, 148, 0)), BAD_BLOCKS),
    "no start marker": (changed(148, 0), BAD_BLOCKS),
    "truncated": (NEW[:-1], BAD_BLOCKS),
    "a program": (PROGRAM.data, BAD_BLOCKS),
    "plain": (block(0, EXECUTABLE) + bytes(300), NOT_SEALED),
    "a short last block": (block(148, EXECUTABLE) + bytes(128) + block(-148, IGNORED), NOT_SEALED),
    "with more behind": (NEW + bytes(4), NOT_SEALED),
    "not for a trial": (sealed(trial=False), NOT_SEALED),
    "another load map": (changed(148 + 24, 0x20000000), NOT_SEALED),
    "no hash": (changed(148 + 40, 0x9FE), NOT_SEALED),
    "an endless label": (sealed("x" * 48), NOT_SEALED),
    "a flipped bit": (changed(100, 1), DAMAGED),
    "a raised generation": (changed(148 + 12, 3), DAMAGED),
    "other pins": (sealed(pins=PINS.replace("L-", "-L")), OTHER_BOARD),
    "fewer pins": (sealed(pins=PINS[:-1]), OTHER_BOARD),
    "more pins": (sealed(pins=PINS + "-"), OTHER_BOARD),
    "replayed": (sealed(generation=1), NOT_NEWER),
}


@pytest.mark.parametrize("case", IMAGES)
def test_only_a_whole_image_for_this_board_changes_the_flash(case):
    cell, (image, answer) = Cell(), IMAGES[case]
    before = cell.flash()
    assert cell.does(*commands.load(image), Command(Code.IMAGE_CHECK, hash_of(image)[:4])) == answer
    assert cell.flash() == before
    assert cell.does(INSTALL) == answer
    assert (cell.flash() != before) == (answer == DONE)


def test_an_image_must_be_there_be_the_one_meant_and_fit_the_ram():
    cell = Cell()
    assert cell.does(INSTALL) == (Result.OUT_OF_ORDER, 0)
    assert cell.does(*commands.load(NEW), Command(Code.IMAGE_CHECK, bytes(4))) == DAMAGED
    assert cell.does(commands.load(bytes(128 * 1024 + 1))[0]) == (Result.BAD_ARGUMENT, 0)


def test_a_cell_without_partitions_takes_no_image():
    cell = Cell()
    cell.world.write_flash(cell.index, 0, b"\xff" * 4096)
    cell.world.write_flash(cell.index, SLOTS[1], NEW.ljust(4096))
    cell.power_cycle()
    assert cell.slots()[:4] == (255, False, NOTHING, 0)
    assert cell.offer(NEW) == NO_SLOTS


@pytest.mark.parametrize(
    "idle",
    [sealed(generation=0, trial=False, pins="other"), sealed(generation=1), changed(100, 1)],
    ids=["for another board", "stale", "damaged"],
)
def test_an_unfit_image_in_the_idle_slot_is_never_started(idle):
    cell = Cell()
    cell.world.write_flash(cell.index, SLOTS[1], idle.ljust(4096))
    assert cell.does(timed(Code.TRY)) == cell.does(timed(Code.ROLL_BACK)) == NONE_THERE


def test_a_new_install_calls_a_planned_trial_off():
    cell = Cell()
    assert cell.offer(NEW) == cell.does(timed(Code.TRY, 300)) == cell.offer(sealed("third")) == DONE
    cell.wait(500)
    assert cell.runs() == ("emulated", False)


def test_a_power_cut_at_each_flash_operation_leaves_a_whole_image_and_the_program():
    image, found = of_size(4096 + 300), []
    for operations in range(2 + 18 + 17 + 1):
        cell = Cell()
        cell.world.cut_power_after(cell.index, operations)
        cell.offer(image)
        cell.does(timed(Code.TRY))
        cell.wait(50)
        cell.does(keep())
        cell.power_cycle()
        found.append(cell.runs())
        assert cell.status().program_id == PROGRAM.id
        assert operations >= 19 or START.to_bytes(4, "little") not in cell.flash()[SLOTS[1] :][:4]
    assert found == sorted(found)
    assert (found[21], found[-1]) == (("emulated", False), ("new", False))


def test_over_a_link_each_step_needs_the_owner():
    stage, north = adopted()

    def needs_owner(command, written=b""):
        before = stage.world.read_flash(stage.index, 0, USED_FLASH_BYTES)
        assert owner.ask(north, command)[0] == owner.UNSIGNED
        assert owner.ask(north, signed(north, command, b"other"))[0] == owner.SIGNATURE
        assert stage.world.read_flash(stage.index, 0, USED_FLASH_BYTES) == before
        assert owner.ask(north, signed(north, command, written), wait_ms=20)[0] == DONE

    owner.ask(north, *commands.load(NEW))
    needs_owner(INSTALL, hash_of(NEW))
    needs_owner(timed(Code.TRY, 500))
    north.waves = False
    stage.look_away(600)
    north.adopt(wave=north.hello.wave + 1)
    needs_owner(keep())
    needs_owner(timed(Code.ROLL_BACK, 500))
