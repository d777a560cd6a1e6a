"""How many cells one link carries, and what happens beyond that."""

import json

import pytest

from bench import Swarm, UndecidedError
from bench.check.relay import capacity
from bench.cli.main import run
from bench.explore.programs import Mixer
from bench.program import shipped_names
from bench.protocol import relay


def behind_one_link(cells):
    """A block of tiles, with the one that gets the cable standing out on top."""
    width = round(cells**0.5) - 1 | 1
    block = ["#" * min(width, left) for left in range(cells - 1, 0, -width)]
    return "\n".join(row.ljust(width, ".") for row in ["." * (width // 2) + "#", *block])


def check(capsys, layout, program, seconds):
    options = ["--cables=1", f"--program={program}", f"--seconds={seconds}", "--json"]
    status = run(["check", "--emulate", str(layout), *options])
    verdict = json.loads(capsys.readouterr().out)
    print(
        f"{len(verdict['cells'])} cells: {verdict['checked']:,} of {verdict['updates']:,} checked"
    )
    return status, verdict


@pytest.mark.parametrize(
    ("layout", "program", "seconds", "cells", "updates"),
    [
        pytest.param("grid:10x10", "digits", 10, 100, 200, marks=pytest.mark.slow),
        pytest.param("disc:3", "firefly", 120, 29, 6000, marks=pytest.mark.full),
    ],
)
def test_every_update_is_checked(capsys, layout, program, seconds, cells, updates):
    status, verdict = check(capsys, layout, program, seconds)
    assert (status, len(verdict["cells"])) == (0, cells)
    assert all(cell["checked"] == cell["updates"] >= updates for cell in verdict["cells"])


@pytest.mark.full
@pytest.mark.parametrize("cells", [256, 400])
def test_one_link_carries_hundreds_of_fireflies(capsys, tmp_path, cells):
    (tmp_path / "block.txt").write_text(behind_one_link(cells))
    status, verdict = check(capsys, tmp_path / "block.txt", "firefly", 20)
    assert (status, len(verdict["cells"])) == (0, cells)
    assert [cell["hops"] for cell in verdict["cells"]].count(1) == 1
    assert all(cell["checked"] == cell["updates"] >= 1000 for cell in verdict["cells"])


@pytest.mark.slow
def test_a_link_has_room_to_catch_up_when_the_tile_that_carries_all_is_turned():
    with Swarm.emulate(behind_one_link(120), program="firefly", cables=1, roughness=2) as swarm:
        swarm.wait(5)
        swarm.tiles.turn(next(cell.id for cell in swarm.cells if cell.hops == 1), 1)
        swarm.wait(12)
    assert (swarm.findings, swarm.totals.lost) == ([], 0)


@pytest.mark.slow
def test_more_than_the_link_carries_never_passes_and_tells_the_share():
    with Swarm.emulate("disc:3", program="firefly", cables=1) as swarm:
        # Every cell now quotes all its neighbours' states, six times what the link has room for.
        swarm.session.broadcast(swarm.relay.gateways, relay.DOUBT)
        swarm.wait(15)
        with pytest.raises(UndecidedError, match="updates could be checked"):
            swarm.close()
    assert swarm.totals.checked < 0.95 * swarm.totals.updates
    assert swarm.findings == []


@pytest.mark.slow
def test_a_swarm_past_the_capacity_is_told_so_before_the_run_and_is_not_blamed():
    swarm = Swarm.emulate("disc:3", program=Mixer(64, 33).program, cables=1)
    assert "the run may end undecided: one cable has room for" in swarm.take_notices()[0]
    swarm.wait(3)
    with pytest.raises(UndecidedError, match="Plug in more cables"):
        swarm.close()
    assert (swarm.findings, [each.cause for each in swarm.uncertainties]) == ([], ["capacity"])
    assert swarm.totals.lost > swarm.totals.checked


def test_more_cells_than_a_cable_serves_are_refused_at_once(monkeypatch):
    monkeypatch.setattr(capacity, "MOST_CELLS", 3)
    Swarm.emulate("grid:4x1", cables=1).close()
    with pytest.raises(UndecidedError, match="serves at most 3 cells"):
        Swarm.emulate("grid:5x1", cables=1)


@pytest.mark.parametrize(
    ("layout", "program"),
    [
        *(pytest.param("disc:3", name, marks=pytest.mark.slow) for name in shipped_names()),
        pytest.param("grid:100x1", "digits", marks=pytest.mark.slow),
        pytest.param("grid:17x17", "firefly", marks=pytest.mark.full),
    ],
)
def test_a_healthy_table_passes_with_no_excuse(capsys, layout, program):
    status, verdict = check(capsys, layout, program, 10)
    assert (status, verdict["excuses"], verdict["lost"]) == (0, [], 0)


def test_digits_is_stored_on_29_cells_through_one_link_within_five_seconds():
    with Swarm.emulate("disc:3", program="firefly", cables=1) as swarm:
        assert len(swarm.cells[0].neighbours) == 1
        began = swarm.now
        swarm.load("digits", store=True)
        print(f"stored in {swarm.now - began:.1f} s")
        assert swarm.now - began < 5
        assert [cell.status.stored_id for cell in swarm.cells] == [swarm.cells[0].program.id] * 29
        assert swarm.cells[0].program.name == "digits"
