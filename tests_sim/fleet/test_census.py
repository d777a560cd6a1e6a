"""The inventory names the program in a cell's flash, whatever the cell runs."""

import pytest

from bench import Builder, Swarm, fleet
from bench.flash import flash


@pytest.fixture
def mine():
    builder = Builder("mine", initial=[0.0])
    builder.next_state(builder.own)
    return builder.build()


def test_a_program_in_ram_is_not_taken_for_the_stored_one(monkeypatch, mine):
    with Swarm.emulate("grid:1x1") as swarm:

        def noted_after(program, store):
            swarm.load(program, store=store)
            with monkeypatch.context() as patch:
                patch.setattr(Swarm, "virtual", False)
                fleet.remember(swarm)
            return fleet.Inventory().entry(swarm.cells[0].id).program

        assert noted_after("selftest", store=False) is None
        assert noted_after("firefly", store=True) == "firefly"
        assert noted_after("selftest", store=False) == "firefly"
        assert noted_after(mine, store=True) == "mine"
        assert noted_after("selftest", store=False) == "mine"
        swarm.step()


@pytest.mark.parametrize("cables", [None, 1])
def test_a_flashed_program_keeps_its_name_while_another_runs(monkeypatch, mine, cables):
    with Swarm.emulate("grid:2x1", cables=cables) as swarm:
        monkeypatch.setattr(Swarm, "virtual", False)
        assert all(row.ok for row in flash(swarm, program=mine))
        swarm.load("selftest")
        fleet.remember(swarm)
        swarm.step()
    assert [entry.program for entry in fleet.Inventory().entries()] == ["mine", "mine"]
