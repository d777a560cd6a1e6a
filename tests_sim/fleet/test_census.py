"""The inventory names the program in a cell's flash, whatever the cell runs."""

from bench import Builder, Swarm, fleet


def test_a_program_in_ram_is_not_taken_for_the_stored_one(monkeypatch):
    builder = Builder("mine", initial=[0.0])
    builder.next_state(builder.own)
    mine = builder.build()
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
