"""The marker, the options and the ini keys; and what the plugin costs a run that has no cells."""

import os
import subprocess
import sys

import pytest

from bench import Program

SHOW = """
    def test_show(swarm):
        first = swarm.cells[0]
        print("\\nSHOWN", len(swarm.cells), first.status.seed, first.program and first.program.name)
"""


def test_the_list_of_markers_names_every_key(project):
    keys = "program, expect, allow, tolerance, max_link_errors, moving, cables, needs_cables"
    assert f"cells(layout, *, {keys}, all_connected)" in project.run("--markers").stdout.str()


def test_markers_add_up_and_the_closest_wins(project):
    project.write("""
        pytestmark = pytest.mark.cells("grid:3x1", program="firefly")

        @pytest.mark.cells(program="selftest")
        def test_program(swarm):
            assert (len(swarm.cells), swarm.cells[0].program.name) == (3, "selftest")

        @pytest.mark.cells(layout="grid:1x2", program=None)
        def test_layout(swarm, cell):
            assert (len(swarm.cells), cell.position, cell.program) == (2, (0, 0), None)
    """)
    project.run("--cell-program=firefly").assert_outcomes(passed=2)


def test_without_a_marker_a_cell_is_alone_and_a_swarm_is_a_square(project):
    project.write("""
        def test_cell(cell):
            assert (cell.neighbours, cell.program) == ({}, None)

        def test_swarm(swarm):
            assert [len(cell.neighbours) for cell in swarm.cells] == [2] * 4
    """)
    project.run().assert_outcomes(passed=2)


def test_a_markers_files_are_found_beside_the_test(project):
    project.write(
        """
        @pytest.mark.cells("hook.txt", program="mine.nca")
        def test_files(swarm):
            assert [cell.turn for cell in swarm.cells] == [0, 1, 3]
        """,
        "deep/test_files.py",
    )
    (project.path / "deep/hook.txt").write_text("^>\n.<\n")
    Program.load("firefly").save(project.path / "deep/mine.nca")
    project.run().assert_outcomes(passed=1)


def test_a_bad_marker_is_one_line_and_spoils_no_other_test(project):
    complaints = {
        "'digit:44'": "digit:44: no such digit*",
        "3": "3 is no layout*",
        "'grid:1x1', 'firefly'": "the cells marker takes one layout*",
        "programme='firefly'": "the cells marker has no programme=*",
        "program='fireflies'": "fireflies: *",
        "program=3": "3 is no program*",
        "expect='noise'": "'noise' does not name kinds of finding*",
        "cables=0": "*cables*",
        "needs_cables='all'": "*needs_cables*",
        "allow=True": "True does not name kinds of finding*",
        "tolerance='1'": "the tolerance must be a number*",
    }
    tests = [
        f"@pytest.mark.cells({arguments})\ndef test_{number}(swarm): pass\n"
        for number, arguments in enumerate([*complaints, ""])
    ]
    project.write("".join(tests))
    result = project.run()
    result.assert_outcomes(errors=len(complaints), passed=1)
    result.stdout.fnmatch_lines([f"cellbench: {text}" for text in complaints.values()])
    result.stdout.no_fnmatch_line("*bench/plugin*")


def test_the_command_line_wins_over_the_ini_file(project):
    project.write(SHOW)
    project.pytester.makeini("[pytest]\ncell_seed = 7\ncell_program = firefly\n")
    assert "SHOWN 4 7 firefly" in project.run("-s").outlines
    assert (
        "SHOWN 4 8 selftest"
        in project.run("-s", "--cell-seed=8", "--cell-program=selftest").outlines
    )


@pytest.mark.parametrize("table", ["tool.pytest.ini_options", "tool.pytest"])
def test_a_seed_may_be_a_number_in_toml(project, table):
    project.write(SHOW)
    project.pytester.makepyprojecttoml(f"[{table}]\ncell_seed = 7\ncell_wait = 30\n")
    assert "SHOWN 4 7 None" in project.run("-s").outlines


def test_plain_pytest_emulates_even_if_the_ini_file_names_cells(project):
    project.write("def test_kind(swarm): assert swarm.rig.kind == 'emulated'")
    project.pytester.makeini("[pytest]\ncell_ports = no-port\ncell_firmware = no-file\n")
    project.run().assert_outcomes(passed=1)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--cell-port=no-port"], "--cell-port needs --hil*"),
        (["--cell-firmware=no-file"], "--cell-firmware needs --hil*"),
        (["--cell-relay"], "--cell-relay needs --hil*"),
        (["--cell-cables=0"], "the number of cables must be 1 or more*"),
        (["--cell-seed=-1"], "the cell seed must be from 0 to 4294967295*"),
        (["--cell-seed=4294967296"], "the cell seed must be from 0 to 4294967295*"),
        (["--cell-wait=nan"], "the wait for cells must be 0 seconds or more*"),
        (["--cell-program=fireflies"], "fireflies: *"),
        (["--hil", "--cell-port="], "--cell-port and --cell-lab need a value"),
        (["--hil", "--cell-port=no-port"], "--hil: no-port: *"),
        (["--hil", "--cell-port=no-port", "--cell-firmware=no-file"], "--hil: *no-file: *"),
    ],
)
def test_a_bad_option_is_a_usage_error(project, arguments, complaint):
    project.write(SHOW)
    result = project.run(*arguments)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines([f"ERROR: {complaint}"])


def test_hil_without_cells_says_what_to_check(project, monkeypatch):
    monkeypatch.setattr("bench.devices.usb.cell_ports", list)
    project.write(SHOW)
    result = project.run("--hil")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["*no cells on USB: check cables and hub power*"])
    assert project.run("--hil", "--collect-only").ret == pytest.ExitCode.OK


def test_a_path_after_an_option_does_not_hide_the_ini_file(project, tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    (elsewhere / "pytest.ini").write_text("[pytest]\ncell_seed = 1\n")
    project.write(SHOW)
    project.pytester.makeini("[pytest]\ncell_seed = 7\n")
    project.pytester.makeconftest("def pytest_addoption(parser): parser.addoption('--own')")
    result = project.run("-s", "--own=1", "--cell-artefacts", elsewhere)
    assert [line for line in result.outlines if "SHOWN" in line] == ["SHOWN 4 7 None"]


def test_an_unrelated_run_loads_the_installed_plugin_and_nothing_heavy(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import sys\n"
        "def test_modules():\n"
        "    assert 'pytest_cellbench.hooks' in sys.modules\n"
        "    assert not {'numpy', 'textual', 'rich', 'wasmtime', 'serial'} & sys.modules.keys()\n"
        "    assert 'bench' not in sys.modules\n"
    )
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "cellbench"],
        cwd=tmp_path,
        env={**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
