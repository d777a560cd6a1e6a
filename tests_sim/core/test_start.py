"""When a cell begins after a boot, against the output `synchronous` of docs/program-format.md."""

import pytest

from bench.program import Program
from tests_hil.wire.probe import Probe, frame
from tests_hil.wire.program_files import file

CONSTANT, WRITABLE, OTHER = 1, 2, (b"other", 0, 0, 1)


def saying(*outputs):
    tensors = [(0, 0, 3, 0), (1, 0, 3, 0)]
    return Program.from_bytes(file(tensors=tensors, constants=3, outputs=outputs))


SYNCHRONOUS = saying(OTHER, (b"synchronous", CONSTANT, 0, 2))


def booted(program):
    probe = Probe(program)
    probe.power_cycle()
    return probe


def test_a_synchronous_program_begins_a_second_and_a_half_after_the_boot():
    probe = booted(SYNCHRONOUS)
    probe.wait(1470 - probe.status().time_us // 1000)
    assert probe.status().update == 0
    probe.wait(100)
    assert 1 <= probe.status().update <= 4


@pytest.mark.parametrize(
    "output",
    [
        (b"synchronous", WRITABLE, 0, 2),
        (b"synchronous", CONSTANT, 0, 3),
        (b"synchronously", CONSTANT, 0, 2),
    ],
)
def test_any_other_program_begins_at_once(output):
    probe = booted(program := saying(output))
    probe.wait(50)
    assert probe.status().update > 0
    assert program.generations is None


def test_only_a_neighbour_that_has_begun_the_same_program_ends_the_wait():
    probe = booted(SYNCHRONOUS)
    for program, update, ends in [
        (5, 1, False),
        (SYNCHRONOUS.id, 0, False),
        (SYNCHRONOUS.id, 1, True),
    ]:
        probe.hear(frame(program=program, state=[0.0], update=update), ms=50)
        assert (probe.status().update > 0) == ends


def test_a_load_ends_the_wait():
    probe = booted(SYNCHRONOUS)
    probe.load(SYNCHRONOUS)
    probe.wait(50)
    assert probe.status().update > 0
