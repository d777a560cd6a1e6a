"""Loading, reading back, refusing and storing programs."""

import numpy as np
import pytest

from bench import Builder
from bench.program import Reason
from bench.protocol import commands
from bench.protocol.commands import CHUNK_BYTES, Command
from bench.protocol.messages import Result
from tests_hil.probes import COUNTER, LISTENER, outcome, wait_for_updates
from tests_sim.program.sample_files import REFUSED

pytestmark = pytest.mark.cells(program=COUNTER)


def weighty(columns):
    """A program of 20 weights a column, each of which counts towards the state."""
    weights = np.random.default_rng(columns).normal(size=(20, columns))
    b = Builder("weighty", initial=[0.5, -1.0, 2.0, 0.25], period_ms=100)
    b.next_state((b.inputs @ weights).sum().clamp(-1e4, 1e4))
    return b.build()


def offer(swarm, cell, data):
    """Load bytes that the host has not validated."""
    program_id = int.from_bytes(data[-4:], "little")
    commit = commands.commit(program_id, store=False, paused=True)
    return outcome(swarm, cell, *commands.load(data), commit)


def test_a_load_starts_from_the_initial_state_and_leaves_the_flash_alone(swarm, cell):
    swarm.step(2)
    stored_id = cell.status.stored_id
    program = weighty(1)
    swarm.load(program)
    assert (cell.status.program_id, cell.status.stored_id) == (program.id, stored_id)
    assert (cell.paused, cell.update, cell.state.tolist()) == (True, 0, [0.5, -1.0, 2.0, 0.25])


@pytest.mark.parametrize("columns", [40, pytest.param(1400, marks=pytest.mark.long)])
def test_a_program_reads_back_whole_and_runs(swarm, cell, columns):
    program = weighty(columns)
    swarm.load(program)
    assert cell.read_program().data == program.data
    swarm.step()
    assert cell.totals.checked == 1


def test_each_kind_of_invalid_program_is_refused_for_its_reason(swarm, cell):
    samples = {name: sample for name, sample in REFUSED.items() if 0 < len(sample[1]) < 512}
    reasons = {name: offer(swarm, cell, data) for name, (_, data) in samples.items()}
    assert reasons == {name: (Result.REFUSED, reason) for name, (reason, _) in samples.items()}


def test_the_old_program_runs_on_after_a_refusal(swarm, cell):
    damaged = bytearray(weighty(2).data)
    damaged[-10] ^= 1
    swarm.step()
    assert offer(swarm, cell, bytes(damaged)) == (Result.REFUSED, Reason.CRC)
    wait_for_updates(swarm, cell, 2)
    assert cell.read_program() == COUNTER
    assert cell.state.tolist() == [100 + cell.update]


def test_a_load_with_a_piece_missing_is_refused(swarm, cell):
    program = weighty(30)
    swarm.load(program)
    swarm.load(COUNTER)  # The spare bank now holds the missing piece, from the first load.
    begin, first, _, last = commands.load(program.data)
    commit = commands.commit(program.id, store=False, paused=True)
    assert outcome(swarm, cell, begin, first, last, commit) == (Result.REFUSED, Reason.CRC)


def test_commands_that_make_no_sense_are_refused(swarm, cell):
    begin, data = commands.load(LISTENER.data)
    wrong_id = commands.commit(LISTENER.id ^ 1, store=False, paused=True)
    too_much = commands.load(bytes(CHUNK_BYTES))[1]
    assert outcome(swarm, cell, Command(commands.Code.PAUSE))[0] == Result.BAD_ARGUMENT
    assert outcome(swarm, cell, commands.set_state(bytes(8)))[0] == Result.BAD_ARGUMENT
    assert outcome(swarm, cell, data)[0] == Result.OUT_OF_ORDER
    assert outcome(swarm, cell, begin, too_much)[0] == Result.BAD_ARGUMENT
    assert outcome(swarm, cell, begin, data, wrong_id)[0] == Result.BAD_ARGUMENT
    cell.unload()
    assert outcome(swarm, cell, commands.read(0))[0] == Result.NO_PROGRAM


def test_a_damaged_command_is_ignored(swarm, cell):
    swarm.set_seed(1)
    command = commands.set_seed(0x41414141).encode(0)
    swarm.rig.send(cell.address, command.replace(b"AAAA", b"AAAB"))
    outcome(swarm, cell, commands.INFO)
    assert cell.status.seed == 1


@pytest.fixture
def flash_put_back(swarm, cell):
    cell.reboot()
    stored = cell.read_program() if cell.status.stored_id else None
    yield
    if stored:
        swarm.load(stored, store=True)
    else:
        cell.unload(erase=True)


@pytest.mark.writes_flash
@pytest.mark.usefixtures("flash_put_back")
def test_the_last_program_stored_starts_by_itself_until_it_is_erased(swarm, cell):
    for program in (weighty(60), COUNTER):
        swarm.load(program, store=True)
        cell.reboot()
        assert cell.read_program() == program
        wait_for_updates(swarm, cell, 2)
    cell.unload(erase=True)
    cell.reboot()
    assert (cell.status.program_id, cell.status.stored_id) == (0, 0)
