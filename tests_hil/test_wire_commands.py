"""The debug protocol's commands, sent raw: those that `Swarm` and `Cell` would never send.

Tests of the wire protocol are the only ones here that reach inside `bench`.
"""

import pytest

from bench import RefusedError
from bench.program import Reason
from bench.protocol import commands
from bench.protocol.commands import CHUNK_BYTES, Command
from tests_hil.probes import (
    COUNTER,
    LISTENER,
    wait_for_updates,
    weighty,
)
from tests_hil.sharing import shared
from tests_hil.wire.program_files import REFUSED

pytestmark = pytest.mark.cells("grid:1x1", program=None)
swarm = shared(COUNTER)


def refusal(swarm, cell, *sent):
    """The reason for the first command that the cell refuses, if it refuses any."""
    try:
        swarm.session.tell([cell.view], *sent)
    except RefusedError as error:
        return error.reason
    return None


def offer(swarm, cell, data):
    """Load bytes that the host has not validated."""
    program_id = int.from_bytes(data[-4:], "little")
    commit = commands.commit(program_id, store=False, paused=True)
    return refusal(swarm, cell, *commands.load(data), commit)


def test_each_kind_of_invalid_program_is_refused_for_its_reason(swarm, cell):
    samples = {name: sample for name, sample in REFUSED.items() if 0 < len(sample[1]) < 512}
    reasons = {name: offer(swarm, cell, data) for name, (_, data) in samples.items()}
    assert reasons == {name: Reason(number).name.lower() for name, (number, _) in samples.items()}


def test_the_old_program_runs_on_after_a_refusal(swarm, cell):
    damaged = bytearray(weighty(2).data)
    damaged[-10] ^= 1
    swarm.step()
    assert offer(swarm, cell, bytes(damaged)) == "crc"
    wait_for_updates(swarm, cell, 2)
    assert cell.read_program() == COUNTER
    assert cell.state.tolist() == [100 + cell.update]


def test_a_load_with_a_piece_missing_is_refused(swarm, cell):
    program = weighty(30)
    swarm.load(program)
    swarm.load(COUNTER)  # The spare bank now holds the missing piece, from the first load.
    begin, first, _, last = commands.load(program.data)
    commit = commands.commit(program.id, store=False, paused=True)
    assert refusal(swarm, cell, begin, first, last, commit) == "crc"


def test_commands_that_make_no_sense_are_refused(swarm, cell):
    begin, data = commands.load(LISTENER.data)
    wrong_id = commands.commit(LISTENER.id ^ 1, store=False, paused=True)
    too_much = commands.load(bytes(CHUNK_BYTES))[1]
    assert refusal(swarm, cell, Command(commands.Code.PAUSE)) == "bad_argument"
    assert refusal(swarm, cell, commands.set_state(bytes(8))) == "bad_argument"
    assert refusal(swarm, cell, data) == "out_of_order"
    assert refusal(swarm, cell, begin, too_much) == "bad_argument"
    assert refusal(swarm, cell, begin, data, wrong_id) == "bad_argument"
    cell.unload()
    assert refusal(swarm, cell, commands.read(0)) == "no_program"


def test_a_repeated_compute_runs_only_once(swarm, cell):
    swarm.session.tell([cell.view], commands.latch({}), commands.compute(1), commands.compute(1))
    assert cell.state.tolist() == [101]
    assert refusal(swarm, cell, commands.compute(2)) == "out_of_order"
