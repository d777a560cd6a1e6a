"""How the plugin judges a test on emulated cells, and what it then says."""

import shlex
from pathlib import Path

import pytest

from bench.record import replay

UPSET = """
    from bench import Builder

    b = Builder("constant", initial=[0.0] * 64)
    b.next_state([2 + n / 64 for n in range(64)])

    @pytest.mark.cells("grid:2x1", program=b.build(){more})
    def test_upset(swarm):
        swarm.inject("upset:1,0")
        swarm.run(seconds=2)
"""


def test_a_clean_test_passes_and_leaves_its_counts_in_junit_and_no_recording(project):
    project.write("""
        @pytest.mark.cells("polyomino:L3", program="selftest")
        def test_steps(swarm):
            assert [(c.paused, c.update) for c in swarm.cells] == [(True, 0)] * 3
            swarm.step(7)
            print("IDS", *(c.id for c in swarm.cells))
    """)
    result = project.run("-s")
    result.assert_outcomes(passed=1)
    assert (
        "cellbench: 1 test on emulated cells, seed 0; 21 updates checked, 0 lost" in result.outlines
    )
    noted = project.properties()["test_steps"]
    assert (noted["cellbench.checked"], noted["cellbench.lost"]) == ("21", "0")
    assert f"IDS {noted['cellbench.cells']}" in result.stdout.str()
    assert len(noted["cellbench.cells"].split()) == 3
    assert not (project.path / "cellbench-artefacts").exists()


def test_a_finding_fails_the_test_itself_with_an_account_and_a_recording_that_replays_it(project):
    project.write(UPSET.format(more=""))
    result = project.run("--cell-seed=5", "--cell-artefacts=kept here")
    result.assert_outcomes(failed=1, errors=0)
    result.stdout.re_match_lines(
        [
            r"first +compute after [\d.]+ s, in cell [0-9A-F]{16} at 1,0, channel \d+",
            r" +expected +2\.\d+ +0x40[0-9A-F]{6}",
            r" +actual +\S+ +0x[0-9A-F]{8}",
            r"layout +[\^>v<]{2} +\w{4} +\[\w{4}\]",
            r"seed +--cell-seed 5",
        ]
    )
    (line,) = (line for line in result.outlines if line.startswith("recording"))
    *command, path = shlex.split(line)[1:]
    assert command == ["cellbench", "replay"]
    assert [str(kept) for kept in (project.path / "kept here").iterdir()] == [path]
    assert project.properties()["test_upset"]["cellbench.recording"] == path
    assert str(replay(path).checker.findings[0]) in result.outlines


@pytest.mark.parametrize(
    ("declared", "outcome"),
    [
        ('expect="program", allow="compute"', "passed"),
        ('allow=["program", "compute", "link"]', "passed"),
        ('expect="program"', "failed"),
        ('expect="link", allow=["program", "compute"]', "failed"),
    ],
)
def test_only_declared_findings_pass_and_expected_ones_must_come(project, declared, outcome):
    project.write(UPSET.format(more=f", {declared}"))
    project.run("--cell-seed=5").assert_outcomes(**{outcome: 1})


def test_a_test_that_fails_by_itself_keeps_its_error_and_gains_the_findings(project):
    project.write(UPSET.format(more="") + "        assert 1 + 1 == 3\n")
    result = project.run()
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["E*assert (1 + 1) == 3", "E*cellbench: *: cell *", "recording *"])


def test_a_skip_hides_no_finding(project):
    project.write(UPSET.format(more="") + "        pytest.skip('look away')\n")
    project.run().assert_outcomes(failed=1)


def test_a_cell_that_dies_in_the_last_moment_still_fails_the_test(project):
    project.write("""
        @pytest.mark.cells(program="selftest")
        def test_freeze(swarm):
            swarm.step()
            swarm.inject("freeze")
    """)
    result = project.run()
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["silent: cell *"])


def test_a_test_may_close_its_swarm_or_record_it_itself(project):
    project.write("""
        pytestmark = pytest.mark.cells(program="selftest")

        def test_closes(swarm):
            with swarm:
                swarm.step()

        def test_records(swarm):
            swarm.record("own.mcap")
            swarm.step()
    """)
    project.run().assert_outcomes(passed=2)
    assert replay(project.path / "own.mcap").checker.totals.checked == 4


def test_an_unwritable_artefact_folder_costs_only_the_recording(project):
    project.write(UPSET.format(more=""))
    result = project.run("--cell-artefacts=test_cells.py/below")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["first *", "recording*not kept in *below: Not a directory*"])


def test_tests_of_one_name_keep_a_recording_each_inside_the_folder(project):
    source = """
        @pytest.mark.parametrize("text", ["../../up", "x" * 300])
        def test_fails(cell, text):
            assert not cell
    """
    project.write(source, "test_one.py")
    project.write(source, "test_two.py")
    project.run("--tb=no").assert_outcomes(failed=4)
    assert len(list((project.path / "cellbench-artefacts").glob("test_fails-*.mcap"))) == 4


def test_a_recording_that_outgrows_memory_is_still_whole(project, monkeypatch):
    monkeypatch.setattr("bench.plugin.pending.MEMORY_BYTES", 20_000)
    project.write(UPSET.format(more=""))
    project.run().assert_outcomes(failed=1)
    noted = project.properties()["test_upset"]
    replayed = replay(noted["cellbench.recording"])
    assert (replayed.complete, len(replayed.injected)) == (True, 1)
    assert replayed.checker.totals.checked == int(noted["cellbench.checked"]) == 80


def test_the_manuals_example_passes(project):
    manual = (Path(__file__).parents[2] / "docs/testing.md").read_text(encoding="utf-8")
    project.write(manual.split("```python")[1].split("```")[0])
    project.run("-W", "error").assert_outcomes(passed=2)
