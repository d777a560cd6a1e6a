"""The program in flash, against docs/flash-format.md."""

import itertools
import random
from pathlib import Path

import pytest

from bench.program import Program
from bench.protocol import commands
from bench.protocol.messages import Result
from tests_hil.probes import counter
from tests_hil.wire.flash import SECTOR, slot
from tests_hil.wire.probe import Probe

FIXTURES = Path(__file__).parents[2] / "fixtures"
OLDEST, OLD, NEW = (counter(step, weights=1100) for step in (1, 2, 3))  # Two sectors each.


def booted_from(flash, seed=0):
    probe = Probe(seed=seed)
    probe.world.set_flash(probe.index, flash)
    probe.power_cycle()
    return probe


def outcomes_of_cuts(flash, job):
    """The program that boots after a cut at each flash operation of the job, and after none."""
    for operations in itertools.count():
        probe = booted_from(flash, seed=operations)
        probe.world.cut_power_after(probe.index, operations)
        reply = job(probe)
        probe.power_cycle()
        status = probe.status()
        assert status.stored_id == status.program_id
        yield status.program_id
        if reply:
            return


def test_stores_go_to_alternate_slots_in_the_documented_format():
    probe = Probe()
    for program in (OLDEST, OLD, NEW):
        assert probe.load(program, store=True).result == Result.DONE
    assert probe.world.flash(probe.index) == slot(NEW, 3) + slot(OLD, 2)


def test_the_version_1_sample_boots():
    program = Program.load(FIXTURES / "programs" / "version-1.nca")
    probe = booted_from((FIXTURES / "flash" / "version-1.slot").read_bytes())
    assert probe.status().program_id == program.id
    assert probe.ask(commands.read(0)).answer[8:] == program.data[:1024]


@pytest.mark.parametrize(
    ("flash", "before"),
    [
        (b"", 0),
        (slot(OLD, 1), OLD.id),
        (slot(OLDEST, 1) + slot(OLD, 2), OLD.id),
        (slot(OLD, 2**32 - 1) + slot(OLDEST, 2**32 - 2), OLD.id),
    ],
    ids=["empty", "one slot", "both slots", "last generation"],
)
def test_a_power_cut_at_any_operation_leaves_the_old_program_or_the_new(flash, before):
    found = list(outcomes_of_cuts(flash, lambda probe: probe.load(NEW, store=True)))
    erases, writes = 1 + 2, 1 + -(-len(NEW.data) // 256)
    assert found == [before] * (erases + writes) + [NEW.id]


@pytest.mark.parametrize("order", [1, -1])
def test_a_power_cut_while_erasing_never_brings_back_an_older_program(order):
    flash = b"".join([slot(OLDEST, 1), slot(OLD, 2)][::order])
    found = list(outcomes_of_cuts(flash, lambda probe: probe.ask(commands.unload(erase=True))))
    assert found == [OLD.id, 0, 0]


def test_storing_what_flash_holds_already_writes_nothing():
    probe = Probe(OLD)
    probe.world.cut_power_after(probe.index, 0)
    assert probe.load(OLD, store=True).result == Result.DONE
    assert probe.load(NEW, store=True) is None


def test_a_load_to_ram_is_gone_after_a_restart():
    probe = Probe(OLD)
    probe.load(NEW)
    assert (probe.status().program_id, probe.status().stored_id) == (NEW.id, OLD.id)
    probe.power_cycle()
    assert probe.status().program_id == OLD.id


def test_a_slot_of_a_newer_version_counts_as_empty():
    assert booted_from(slot(OLD, 1) + slot(NEW, 2, version=2)).status().program_id == OLD.id


def test_any_flipped_bit_in_the_newer_slot_boots_the_older():
    rng = random.Random(0)
    for offset in [*range(24), *(SECTOR + rng.randrange(len(NEW.data)) for _ in range(20))]:
        flash = bytearray(slot(NEW, 2) + slot(OLD, 1))
        flash[offset] ^= 1 << rng.randrange(8)
        assert booted_from(flash).status().program_id == OLD.id, offset
