"""The validator, on files put together here from the tables of docs/program-format.md."""

import pickle
import re
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from bench.errors import InputError
from bench.program import Code, Program, ProgramError, Reason, describe_refusal, list_program
from bench.reference import run_update
from tests_hil.wire.program_files import ACCEPTED, REFUSED, file
from tests_sim.program.random_programs import VERSION_1_CODES, mutated, random_program

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ACCEPTED)
def test_a_file_at_the_edge_of_the_rules_is_accepted(name):
    assert Program.from_bytes(ACCEPTED[name]).data == ACCEPTED[name]


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_past_the_edge_is_refused_for_its_reason(name):
    reason, data = REFUSED[name]
    with pytest.raises(ProgramError) as caught:
        Program.from_bytes(data, "mine.nca")
    assert caught.value.reason == reason
    assert str(caught.value).startswith(f"mine.nca: {describe_refusal(reason)}")
    assert str(caught.value).isprintable()


def test_every_reason_and_operation_has_the_number_that_the_documentation_gives():
    page = (ROOT / "docs" / "program-format.md").read_text(encoding="utf-8")
    reasons = {name: int(n) for n, name in re.findall(r"^\| (\d+) \| `([A-Z_]+)` \|", page, re.M)}
    codes = {
        name: int(n, 16) for n, name in re.findall(r"^\| `([01].)` \| ([A-Z_]+) \|", page, re.M)
    }
    assert reasons == Reason.__members__
    assert codes == Code.__members__
    assert {reason for reason, _ in REFUSED.values()} == set(Reason)


def test_a_reason_from_a_newer_firmware_still_gets_words():
    assert "reason 200" in describe_refusal(200)


def test_a_newer_version_says_to_upgrade():
    with pytest.raises(ProgramError, match=r"version 3 .* upgrade cellbench"):
        Program.from_bytes(file(version=3))


def test_the_version_1_sample_opens_whole():
    program = Program.load(ROOT / "fixtures" / "programs" / "version-1.nca")
    assert (program.name, program.period_ms, program.labels) == ("sample é", 25, ("one", "二", "3"))
    assert program.initial.tolist() == [0.5, -1, 2, 0, 0, 0, 0, 0]
    assert {name: out.length for name, out in program.outputs.items()} == {"scores": 3, "phase": 1}
    assert {operation.code for operation in program.operations} == VERSION_1_CODES
    assert program.id == zlib.crc32(program.data[:-4])


def test_the_version_2_sample_opens_whole_and_computes_what_it_did():
    program = Program.load(ROOT / "fixtures" / "programs" / "version-2.nca")
    assert program.needs == ("DIV", "SQRT", "TANH", "SIGMOID", "acceleration", "facing")
    state = run_update(program, [[[3, -0.5, 2, 0], *[[4] * 4] * 4]]).state[0]
    assert state == pytest.approx([3 / 4, 2**0.5, np.tanh(0.5), 1 / (1 + np.e)])


def test_a_crc_of_zero_gives_the_id_1():
    head = file(constants=1)[:-8]
    data = head + struct.pack("<I", zlib.crc32(head) ^ 0x6DD90A9D)  # A last word steers a CRC.
    assert zlib.crc32(data) == 0
    assert Program.from_bytes(data + bytes(4)).id == 1


@pytest.mark.parametrize(("channels", "period_ms"), [(1, 3), (14, 7), (64, 22)])
def test_the_fastest_period_is_a_frames_time_rounded_up(channels, period_ms):
    assert Program.from_bytes(file(c=channels)).fastest_period_ms == period_ms


def test_damage_gives_a_program_error_or_a_program_that_can_be_listed():
    rng, verdicts = np.random.default_rng(0), set()
    for seed in range(100):
        program = random_program(seed)
        for _ in range(40):
            try:
                assert str(list_program(Program.from_bytes(mutated(rng, program))))
                verdicts.add(0)
            except ProgramError as error:
                verdicts.add(error.reason)
    assert verdicts >= {0, *range(Reason.HEADER, Reason.WORK), Reason.OUTPUT}


def test_every_truncation_is_refused():
    data = Program.load("firefly").data
    for length in range(len(data)):
        with pytest.raises(ProgramError):
            Program.from_bytes(data[:length])


def test_a_program_survives_saving_and_pickling(tmp_path):
    program = Program.load("selftest")
    program.save(tmp_path / "copy.nca")
    copies = [Program.load(str(tmp_path / "copy.nca")), pickle.loads(pickle.dumps(program))]
    assert {program, *copies} == {program}
    assert program != Program.load("firefly")


def test_an_unknown_name_lists_the_shipped_ones():
    with pytest.raises(InputError, match=r"fireflies: no such program.*firefly-paper"):
        Program.load("fireflies")
