"""The debug protocol's commands, sent raw: those that `Swarm` and `Cell` would never send.

Tests of the wire protocol are the only ones here that reach inside `bench`.
"""

import pytest

from bench import Port, RefusedError
from bench.program import Reason
from bench.protocol import commands
from bench.protocol.commands import CHUNK_BYTES, Command
from tests_hil.probes import (
    COUNTER,
    LISTENER,
    PAIR,
    call,
    heard,
    refresh,
    wait_for,
    wait_for_updates,
    weighty,
)
from tests_sim.program.sample_files import REFUSED

pytestmark = pytest.mark.cells(program=COUNTER)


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


@pytest.mark.cells(needs_cables=1)  # The bytes go straight down the cable.
def test_a_damaged_command_is_ignored(swarm, cell):
    swarm.set_seed(1)
    command = commands.set_seed(0x41414141).encode(0)
    swarm.rig.send(cell.address, command.replace(b"AAAA", b"AAAB"))
    refresh(cell)
    assert cell.status.seed == 1


def test_a_repeated_compute_runs_only_once(swarm, cell):
    swarm.session.tell([cell.view], commands.latch({}), commands.compute(1), commands.compute(1))
    assert cell.state.tolist() == [101]
    assert refusal(swarm, cell, commands.compute(2)) == "out_of_order"


@pytest.mark.cells(PAIR, program=LISTENER)
def test_a_step_uses_the_latched_state_and_not_a_later_one(swarm):
    left, right = swarm.cells
    call(right, 22)
    swarm.session.ask(left.view, commands.latch({Port.E: (right.status.epoch, 0)}))
    call(right, 33)
    swarm.pause()
    wait_for(swarm, lambda: left.status.ports[Port.E].epoch == right.status.epoch, within_s=1)
    swarm.session.ask(left.view, commands.compute(1))
    assert heard(left) == {Port.E: 22}


@pytest.mark.cells(PAIR, program=LISTENER)
@pytest.mark.parametrize("change", ["epoch", "update"])
def test_a_latch_waits_for_the_very_state_that_it_names(swarm, change):
    left, right = swarm.cells
    swarm.pause()
    right.control(drop=[0, 0, 0, 1])
    if change == "epoch":
        call(right, 22)
    else:
        swarm.session.tell([right.view], commands.latch({}), commands.compute(1))
    right.control(drop=[0, 0, 0, 0])  # The state now comes late, with the next keep-alive.
    awaited = (right.status.epoch, right.update)
    swarm.session.tell([left.view], commands.latch({Port.E: awaited}), commands.compute(1))
    used = left.report.ports[Port.E]
    assert (used.epoch, used.update) == awaited
