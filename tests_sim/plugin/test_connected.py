"""`--hil`, in real time, on the ports of `cellbench emulate`."""

import json
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import combinations
from pathlib import Path

import pytest

from bench import Layout, Port, Program, Swarm
from bench.protocol import Controls
from bench.rigs.emulator.terminals import Terminals
from tests_sim.plugin.table import PYTEST

pytestmark = pytest.mark.hil

PROJECT = Path(__file__).parents[2]


@pytest.mark.parametrize("selection", ["not long", pytest.param("", marks=pytest.mark.full)])
def test_the_acceptance_suite_passes_with_two_workers(table, tmp_path, selection):
    options = [*table.lay("grid:4x5"), f"--cell-artefacts={tmp_path}", "-n2", "-rs"]
    command = [*PYTEST, "tests_hil", "-m", selection, *options]
    run = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "cellbench: 20 emulated cells on ports" in run.stdout
    assert "cannot form" not in run.stdout


def test_a_carved_shape_is_the_one_that_plain_pytest_emulates(project, table):
    project.write("""
        import json

        @pytest.mark.cells("digit:4", program="selftest")
        def test_shape(swarm):
            swarm.run(seconds=1)
            at = {cell.id: cell.position for cell in swarm.cells}
            shape = [
                (c.position, c.turn, {port: at[i] for port, i in c.neighbours.items()})
                for c in swarm.cells
            ]
            print("\\nSHAPE", json.dumps(shape), len(swarm.ghosts))
    """)
    runs = [project.run("-s", "--cell-seed=6", *more) for more in ([], table.lay("grid:5x3"))]
    for result in runs:
        result.assert_outcomes(passed=1)
    emulated, carved = ([line for line in run.outlines if "SHAPE" in line] for run in runs)
    assert carved == emulated != []
    runs[1].stdout.fnmatch_lines(["cellbench: 15 emulated cells*", "cellbench: no test used *"])


def test_a_tests_own_controls_never_open_the_shape(project, table):
    project.write("""
        @pytest.mark.cells("grid:2x1")
        def test_controls(swarm):
            left, right = swarm.cells
            for change in ({"turn": 1}, {"mute": "NESW"}, {"mute": []}, {"turn": 2}):
                left.control(**change)
                swarm.wait(0.25)
                assert not swarm.ghosts
            swarm.wait_for(lambda: list(left.neighbours.values()) == [right.id])
    """)
    project.run(*table.lay("grid:2x2")).assert_outcomes(passed=1)


def test_cells_are_reset_whatever_the_last_test_did_and_their_flash_is_untouched(project, table):
    project.write("""
        pytestmark = pytest.mark.cells("grid:2x1", allow="link")

        def test_makes_a_mess(swarm):
            swarm.load("selftest")
            swarm.set_seed(99)
            swarm.cells[0].control(turn=1, tap="N", drop=[1, 1, 1, 1])
            swarm.rig.release([cell.address for cell in swarm.cells])  # No teardown reaches them.
            swarm.poll()

        def test_finds_none(swarm):
            for cell in swarm.cells:
                controls = cell.status.controls
                assert (cell.program, cell.paused, cell.status.seed) == (None, False, 0)
                assert (controls.tap, controls.drop, len(cell.neighbours)) == (set(), (0,) * 4, 1)
    """)
    result = project.run(*table.lay("grid:2x1"))
    result.assert_outcomes(passed=2)
    assert result.ret == pytest.ExitCode.OK
    table.overhear(lambda status: status.stored_id == Program.load("firefly").id)


def test_what_the_cells_cannot_do_is_skipped_and_a_run_of_only_skips_fails(project, table):
    project.write("""
        @pytest.mark.cells("digit:8")
        def test_too_large(swarm): pass

        def test_fault(swarm, cell):
            swarm.inject("freeze")

        def test_without_cells(): pass
    """)
    result = project.run("-rs", *table.lay("grid:2x1"))
    result.assert_outcomes(passed=1, skipped=2)
    assert result.ret == pytest.ExitCode.TESTS_FAILED
    result.stdout.fnmatch_lines(
        [
            "*no test used a cell*",
            "SKIPPED*test_cells.py:3: the connected cells (*) cannot form digit:8",
            "SKIPPED*test_cells.py:6: only emulated cells can be given the fault freeze*",
        ]
    )


@pytest.mark.parametrize("signal", ["SIGKILL", "SIGSTOP"])
def test_a_cell_that_vanishes_fails_its_own_test_and_no_later_one(project, table, signal):
    table.lay("grid:1x1")
    table.lay("grid:1x1")
    project.write(f"""
        import os, signal

        def test_loses_its_cell(cell):
            os.kill({table.pids}[cell.address], signal.{signal})

        @pytest.mark.parametrize("again", range(3))
        def test_later(cell, again): pass
    """)
    result = project.run(*table.options)
    result.assert_outcomes(failed=1, passed=3)
    result.stdout.fnmatch_lines(["*test_loses_its_cell*", "silent: cell *"])


def test_a_cell_that_vanishes_between_tests_fails_none_but_fails_the_run(project, table):
    table.lay("grid:1x1")
    table.lay("grid:2x1")
    project.write(f"""
        import os, signal

        def test_unplugs_the_pair():
            os.kill({table.pids[table.ports[1]]}, signal.SIGKILL)

        @pytest.mark.cells("grid:2x1")
        def test_needs_the_pair(swarm): pass

        def test_needs_any(cell): pass
    """)
    result = project.run("-rs", *table.options)
    result.assert_outcomes(passed=2, skipped=1)
    assert result.ret == pytest.ExitCode.TESTS_FAILED
    result.stdout.fnmatch_lines(["*FAILED: cells * went away*", "*cannot form grid:2x1, since*"])


def test_workers_of_two_runs_never_share_a_cell_and_all_get_their_turn(project, table):
    project.write("""
        import json, os, time

        shapes = ["grid:1x1", "grid:3x2", "grid:2x1", "grid:1x1", "grid:2x2", "grid:1x1"]

        @pytest.mark.parametrize("_", [pytest.param(0, marks=pytest.mark.cells(s)) for s in shapes])
        def test_holds(swarm, _):
            began = time.monotonic()
            swarm.wait(0.5)
            with open(f"{os.getpid()}.held", "a") as log:
                print(json.dumps([began, time.monotonic(), [c.id for c in swarm.cells]]), file=log)
    """)
    options = table.lay("grid:3x2")
    for run in [table.start(*PYTEST, "-p", "xdist", "-n2", *options) for _ in range(2)]:
        assert run.wait() == 0, run.output
    logs = [log.read_text() for log in project.path.glob("*.held")]
    held = sorted(json.loads(line) for log in logs for line in log.splitlines())
    assert (len(logs), len(held)) == (4, 12)
    at_once = [(a, b) for a, b in combinations(held, 2) if b[0] < a[1]]
    assert at_once
    assert not any(set(a[2]) & set(b[2]) for a, b in at_once)


def test_a_run_names_the_holder_that_it_waits_for(project, table):
    project.write("def test_any(cell): pass")
    options = table.lay("grid:1x1")
    with Swarm.connect(table.ports):
        impatient = table.start(*PYTEST, "--cell-wait=0.2", *options)
        assert impatient.wait() == pytest.ExitCode.USAGE_ERROR
        assert "is leased by" in impatient.output
        patient = table.start(*PYTEST, *options).wait_for("waiting up to 600 s for cells that")
    assert patient.wait() == 0, patient.output


KILLED = """
    import os, signal

    @pytest.mark.cells("grid:2x1", program="selftest")
    def test_is_killed(swarm):
        swarm.cells[0].control(mute="NESW")
        assert all(cell.paused and cell.status.controls.mute for cell in swarm.cells)
        os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_killed_worker_leaves_no_cell_leased_paused_or_muted(project, table):
    project.write(KILLED)
    run = table.start(*PYTEST, "-p", "xdist", "-n1", *table.lay("grid:2x1"))
    assert run.wait() == pytest.ExitCode.TESTS_FAILED
    assert "crashed while running" in run.output
    table.overhear(lambda status: not status.paused and status.controls == Controls())


def test_the_worker_that_replaces_a_killed_one_gets_its_cells(project, table):
    project.write(KILLED + "\n    @pytest.mark.cells('grid:2x1')\n    def test_next(swarm): pass\n")
    run = table.start(*PYTEST, "-p", "xdist", "-n1", *table.lay("grid:2x1"))
    run.wait()
    assert "1 failed, 1 passed" in run.output


def test_untethered_neighbours_are_fenced_off(project, table):
    project.write("""
        @pytest.mark.cells(program="selftest", all_connected=True)
        def test_row(swarm):
            swarm.run(seconds=1)
            assert (len(swarm.cells), swarm.ghosts) == (2, [])
    """)
    table.lay("grid:2x2")
    del table.ports[2:]
    project.run(*table.options).assert_outcomes(passed=1)


def test_a_link_that_goes_one_way_is_an_error_and_not_a_skip(project):
    project.write("@pytest.mark.cells('grid:2x1')\ndef test_pair(swarm): pass")
    over = threading.Event()
    with closing(Terminals(Layout.from_text("^^"))) as terminals, ThreadPoolExecutor() as pool:
        terminals.world.inject("oneway", 0, Port.E)
        terminals.world.advance(1_000_000)
        pool.submit(terminals.serve, over.is_set)
        try:
            result = project.run("--hil", *(f"--cell-port={c.port}" for c in terminals.cells))
        finally:
            over.set()
    result.assert_outcomes(errors=1)
    deaf, other = (cell.id for cell in terminals.cells)
    result.stdout.fnmatch_lines([f"cellbench: port ? of cell {deaf} does not hear * {other}, *"])
