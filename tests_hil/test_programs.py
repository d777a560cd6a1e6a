"""Loading, reading back and storing programs."""

import pytest

from bench import RefusedError
from tests_hil.probes import COUNTER, wait_for_updates, weighty
from tests_hil.sharing import shared

pytestmark = pytest.mark.cells("grid:1x1", program=None)
swarm = shared(COUNTER)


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
    before = cell.totals.checked
    swarm.step()
    assert cell.totals.checked == before + 1


def test_a_cell_without_a_program_refuses_to_read_one_back(cell):
    cell.unload()
    with pytest.raises(RefusedError) as refused:
        cell.read_program()
    assert refused.value.reason == "no_program"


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
