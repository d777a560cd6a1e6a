"""`pytest --hil` reads cellbench.toml, misses a dead tile, and leaves one record."""

import pytest

from bench.cli.main import run
from bench.fleet import Inventory
from tests_sim.flash.conftest import data_folder  # noqa: F401
from tests_sim.fleet import table as served

TESTS = """
    @pytest.mark.cells("grid:2x1", program="firefly")
    def test_pair(swarm): swarm.run(0.3)

    @pytest.mark.cells("grid:3x1", program="firefly")
    def test_row(swarm): swarm.run(0.3)
"""


def test_without_hil_the_file_is_not_even_read(project):
    project.write(TESTS)
    (project.path / "cellbench.toml").write_text("prots = 1")
    project.run("--cell-seed=1").assert_outcomes(passed=2)
    assert not Inventory().path.exists()
    project.run("--hil").stderr.fnmatch_lines(["*did you mean `ports`?"])


@pytest.mark.slow
def test_a_dead_tile_fails_the_run_and_skips_nothing(project):
    project.write(TESTS)
    with served.table("grid:3x1") as hands:
        assert run(["init", "--port", *hands.ports]) == 0
        result = project.spawn("--hil", "--cell-history", "-pxdist.plugin", "-n1")
        result.assert_outcomes(passed=2)
        (record,) = Inventory().runs()
        assert (record.kind, record.verdict, len(record.tiles)) == ("pytest", "pass", 3)
        assert record.tiles["edges"]["frames"].any(axis=2).sum() == 4

        hands.do("set_power", 2, False)
        result = project.run("--hil")
        result.assert_outcomes(passed=1, errors=1)
        result.stdout.fnmatch_lines(
            [f"*FAILED: tile {hands.ids[2]} is missing from its place at 2,0*"]
        )
        assert project.run("--hil", "-k", "pair").ret == 1
        assert project.run("--hil", "-k", "pair", "--cell-expect=grid:2x1").ret == 0
        assert len(Inventory().runs()) == 1
