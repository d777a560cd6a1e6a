"""A cell reads its program through again and again, and tells when it is damaged."""

import pytest

from bench.protocol import Status
from tests_hil.probes import COUNTER, weighty
from tests_hil.wire.host import Cable

pytestmark = pytest.mark.cells(program=COUNTER, needs_cables=1)


@pytest.mark.long
def test_a_sound_program_is_never_called_damaged(swarm, cell):
    for program in (weighty(40), weighty(3)):
        swarm.load(program)
        swarm.run(1.2)
        assert not cell.status.program_damaged


@pytest.mark.long
@pytest.mark.cells(expect="program", allow=["compute", "display"])
@pytest.mark.parametrize(
    ("program", "paused", "delay_s"),
    [(COUNTER, False, 0), (weighty(40), False, 0), (weighty(40), True, 0), (COUNTER, True, 1)],
    ids=["small", "large", "paused", "later"],
)
def test_a_pass_through_the_program_takes_800_ms_and_damage_is_told_at_its_end(
    swarm, cell, program, paused, delay_s
):
    cable = Cable(swarm, cell)
    swarm.load(program)
    swarm.wait(delay_s) if paused else swarm.run(delay_s)
    swarm.inject("upset")
    cable.until(lambda: cell.status.program_damaged, 2)
    began, *_, before, told = cable.heard(Status)
    assert delay_s or 550_000 < told.time_us - began.time_us < 920_000
    if program == COUNTER and not paused:
        assert told.time_us - began.time_us < 750_000, "each update brings a slice, rounded up"
    assert told.time_us - before.time_us < 250_000
