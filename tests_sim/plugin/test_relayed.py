"""Tests on cells that have no cable: emulated, and behind a pseudo-terminal."""

import json
import re
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest

from tests_sim.plugin.samples import PRELUDE, assert_link_finding_failed
from tests_sim.plugin.table import PYTEST

PROJECT = Path(__file__).parents[2]


def skips_in_the_acceptance_suite(tmp_path, *options):
    """The reasons, one for each test. All other tests have passed."""
    command = [*PYTEST, "tests_hil", "-rs", f"--cell-artefacts={tmp_path}", *options]
    run = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    lines = re.findall(r"^SKIPPED \[(\d+)\] \S+ (.*)", run.stdout, re.M)
    return [reason for count, reason in lines for _ in range(int(count))]


def test_the_marker_and_the_option_say_how_many_cells_have_a_cable(project):
    project.write("""
        pytestmark = pytest.mark.cells("grid:3x1")

        def test_option(swarm): assert [cell.hops for cell in swarm.cells] == [0, 1, 2]

        @pytest.mark.cells(cables=2)
        def test_marker(swarm): assert [cell.hops for cell in swarm.cells] == [0, 0, 1]
    """)
    project.run("--cell-cables=1").assert_outcomes(passed=2)


def test_a_test_that_needs_a_cable_skips_with_the_reason(project):
    project.write("""
        from bench import Layout

        pytestmark = pytest.mark.cells("grid:2x1", cables=1)

        @pytest.mark.cells(needs_cables=1)
        def test_has_it(swarm): pass

        @pytest.mark.cells(needs_cables=2)
        def test_says_so(swarm): pass

        def test_finds_out(swarm): swarm.cells[1].tapped("W")

        @pytest.mark.cells(Layout.from_text("^..^^"))
        def test_apart(swarm): pass
    """)
    result = project.run("-rs")
    result.assert_outcomes(passed=1, skipped=3)
    result.stdout.fnmatch_lines_random(
        [
            "SKIPPED*needs a cable on the cell at 1,0, which is relayed",
            "SKIPPED*is relayed, and needs a cable to be tapped",
            "SKIPPED*no cable reaches 2 of the cells of its layout",
        ]
    )


def test_a_relay_that_does_not_reach_a_neighbour_is_an_error_and_no_skip(project):
    project.write("""
        from bench.rigs.emulator.world import World

        @pytest.fixture(autouse=True)
        def deaf_cells(monkeypatch):
            def add_all(world, poses, add_all=World.add_all):
                added = add_all(world, poses)
                for index in added:
                    for port in range(4):
                        world.inject("oneway", index, port)
                return added

            monkeypatch.setattr(World, "add_all", add_all)

        @pytest.mark.cells("grid:2x1", cables=1)
        def test_pair(swarm): pass
    """)
    result = project.run()
    result.assert_outcomes(errors=1)
    result.stdout.fnmatch_lines(["*lies at port ? of cell *, but the relay does not reach it*"])


def test_a_fault_of_a_relayed_cell_fails_the_test_and_replays(project):
    project.write("""
        @pytest.mark.cells("grid:3x1", program="selftest", cables=1)
        def test_far(swarm):
            swarm.step()
            swarm.inject("upset:2,0")
            swarm.run(1)
    """)
    result = project.run()
    result.assert_outcomes(failed=1)
    result.stdout.re_match_lines([r"first .* at 2,0", r"relayed +\w{4} \w{4}$"])
    (kinds,) = project.replayed_kinds()
    assert "program" in kinds


@pytest.mark.slow
def test_the_acceptance_suite_passes_on_one_emulated_cable(tmp_path):
    skips = skips_in_the_acceptance_suite(tmp_path, "--cell-cables=1")
    assert skips == ["the test needs a cable on the cell at 1,0, which is relayed"] * 15


@pytest.mark.hil
@pytest.mark.parametrize(
    ("layout", "option", "selection"),
    [
        ("grid:3x3", "--cell-cables=1", "not long"),
        pytest.param("grid:4x5", "--cell-cables=1", "", marks=pytest.mark.full),
        pytest.param("grid:4x5", "--cell-relay", "", marks=pytest.mark.full),
    ],
)
def test_the_acceptance_suite_passes_through_one_port(table, tmp_path, layout, option, selection):
    options = [*table.lay(layout, "--cables=1"), option, "-m", selection]
    skips = skips_in_the_acceptance_suite(tmp_path, *options)
    allowed = (
        "only emulated (cells|tiles) can|ask for it with -m|with a cable on its first 2 cells"
        "|a connected cell needs|a real cell's last replies|only the first cell of the shape"
    )
    assert [reason for reason in skips if not re.search(allowed, reason)] == []


@pytest.mark.hil
def test_a_shape_far_from_the_cable_is_the_emulated_one_and_two_workers_take_turns(project, table):
    project.write("""
        import json, time

        @pytest.mark.parametrize("again", range(4))
        @pytest.mark.cells("grid:2x1", program="selftest")
        def test_pair(swarm, again):
            began = time.monotonic()
            swarm.step(2)
            at = {cell.id: cell.position for cell in swarm.cells}
            shape = [
                (c.position, c.turn, c.update, {port: at[i] for port, i in c.neighbours.items()})
                for c in swarm.cells
            ]
            nearest = min(cell.hops for cell in swarm.cells)
            with open("held", "a") as log:
                print(json.dumps([began, time.monotonic(), nearest, shape]), file=log)
    """)
    project.run("-k", "0").assert_outcomes(passed=1)
    run = table.start(
        *PYTEST, "-p", "xdist", "-n2", "--cell-relay", *table.lay("grid:6x1", "--cables=1")
    )
    assert run.wait() == 0, run.output
    assert "4 tests on 6 emulated cells on ports (5 relayed); 16 updates checked" in run.output
    emulated, *held = sorted(map(json.loads, (project.path / "held").read_text().splitlines()))
    assert [shape for *_, shape in held] == [emulated[3]] * 4
    assert all(first[1] < second[0] for first, second in pairwise(held))
    assert max(nearest for _, _, nearest, _ in held) > 0


@pytest.mark.hil
def test_a_relayed_test_holds_every_cable_of_its_piece_and_is_judged(project, table):
    source = """
    @pytest.mark.cells(needs_cables=2)
    def test_on_the_cables(swarm):
        assert swarm.relay is None

    def test_beyond_them(swarm):
        assert (all(cell.hops for cell in swarm.cells), len(swarm.leased)) == (True, 2)
        swarm.inject("noise")
        swarm.wait_for(lambda: swarm.findings, timeout=30)
    """
    project.write(PRELUDE + source)
    result = project.run("--cell-relay", *table.lay("grid:4x1", "--cables=2"))
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.no_fnmatch_line("E  *")
    assert_link_finding_failed(project, result)
