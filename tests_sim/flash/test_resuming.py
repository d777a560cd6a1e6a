"""A run that is interrupted or killed is finished by the next."""

import pytest

from bench import fleet
from bench.rigs.boot import Action
from tests_sim.flash.table import Table

SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    "stop_at", [6, *(pytest.param(n, marks=SLOW) for n in (2, 3, 4, 5, 7, 8, 9, 10))]
)
def test_a_run_that_is_cut_short_anywhere_is_finished_by_the_next(stop_at):
    table = Table(None)

    def interrupt(row):
        table.updates.append(row)
        if len(table.updates) == stop_at:
            assert not row.stage.final
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        table.flash(on_update=interrupt)
    table.loader.replug(table.ids[0], after_s=1)
    table.swarm.wait(2)
    assert table.flash() == ["done"]
    assert table.running() == [("2.0", "firefly")]


def test_the_board_is_noted_and_leased_whenever_it_is_written():
    table = Table("blank")
    start, writes = table.loader.start, []

    def spy(request):
        if request.action == Action.WRITE:
            writes.append(
                (fleet.Inventory().entry(request.chip_id).unfinished, set(table.rig._leased))
            )
        return start(request)

    table.loader.start = spy
    table.flash()
    assert writes == [(True, set(table.ids))] * 2
    assert not table.rig._leased
