"""A project's own names stay its own, and one that also uses cells works or is told."""

import subprocess
import sys

import pytest

OWN_OPTION = "def pytest_addoption(parser): parser.addoption({})"
SHOW = "def test_it(pytestconfig): print('\\nGOT', pytestconfig.getoption({!r}))"


def without_folders(project, output):
    """pytest prints where Python and the project are, and either may be in a `cellbench` folder."""
    for folder in (project.path, sys.prefix, sys.base_prefix):
        output = output.replace(str(folder), "")
    return output


def test_a_run_without_cells_never_mentions_the_plugin(project):
    project.write("def test_passes(): pass\ndef test_fails(): assert False")
    result = project.run("-v")
    result.assert_outcomes(passed=1, failed=1)
    assert "cellbench" not in without_folders(project, result.stdout.str())
    assert project.properties() == {"test_passes": {}, "test_fails": {}}


@pytest.mark.parametrize(
    ("declared", "arguments", "name", "value"),
    [
        ("'--hil', action='store_true'", ["--hil"], "hil", True),
        ("'--hil', default='sim'", [], "--hil", "sim"),
        ("'--hil', default='sim'", ["--hil", "rack"], "hil", "rack"),
        ("'--rack', dest='hil', default=3", [], "hil", 3),
        ("'--cell-port', type=int", ["--cell-port", "5"], "cell_port", 5),
        ("'--cell-seed', default='many'", [], "cell_seed", "many"),
    ],
)
def test_a_conftests_option_is_its_own(project, declared, arguments, name, value):
    project.pytester.makeconftest(OWN_OPTION.format(declared))
    project.write(SHOW.format(name))
    result = project.run("-s", *arguments)
    assert (result.ret, f"GOT {value}" in result.outlines) == (0, True)
    assert "cellbench" not in without_folders(project, result.stdout.str())


def test_so_is_the_option_of_a_conftest_that_loads_during_collection(project):
    project.write(OWN_OPTION.format("'--hil', default='sim'"), "deep/conftest.py")
    project.write(SHOW.format("--hil") + "\ndef test_cells(cell): pass", "deep/test_it.py")
    result = project.run("-s")
    result.assert_outcomes(passed=2)
    assert "GOT sim" in result.outlines


def test_a_conftests_ini_key_is_its_own(project):
    project.pytester.makeconftest("def pytest_addoption(parser): parser.addini('cell_seed', '')")
    project.pytester.makeini("[pytest]\ncell_seed = many\n")
    project.write("def test_it(pytestconfig): assert pytestconfig.getini('cell_seed') == 'many'")
    project.run().assert_outcomes(passed=1)


def test_a_project_with_its_own_hil_is_told_how_to_reach_cells(project):
    project.pytester.makeconftest(OWN_OPTION.format("'--hil', action='store_true'"))
    project.write("def test_it(swarm): assert swarm.rig.kind == 'emulated'")
    result = project.run("--hil")
    result.assert_outcomes(passed=1)
    result.stdout.fnmatch_lines(["cellbench: --hil is this project's own option*give --cell-hil"])
    project.run("--hil", "--cell-port=no-port").stderr.fnmatch_lines(["*needs --cell-hil*"])
    project.run("--cell-hil", "--cell-port=no-port").stderr.fnmatch_lines(["*: no-port: *"])


def test_a_conftest_reads_our_options_and_may_be_what_loads_the_plugin(project, monkeypatch):
    monkeypatch.delenv("PYTEST_PLUGINS")
    project.pytester.makeconftest("""
        pytest_plugins = ["pytest_cellbench.hooks"]

        def pytest_configure(config):
            assert (config.option.hil, config.getoption("--hil")) == (False, False)
            assert (config.getoption("cell_port"), config.getoption("--cell-seed")) == (None, "3")
    """)
    project.write("def test_it(cell): assert cell.status.seed == 3")
    project.run("--cell-seed=3").assert_outcomes(passed=1)


def test_the_value_of_our_option_is_not_taken_for_a_test_path(project):
    project.pytester.makeini("[pytest]\ntestpaths = checks\n")
    project.write(OWN_OPTION.format("'--own'"), "checks/conftest.py")
    project.write("def test_it(cell): pass", "checks/test_it.py")
    project.run("--cell-seed", "3", "--own=1").assert_outcomes(passed=1)


def test_help_lists_the_options(project):
    project.run("--help").stdout.fnmatch_lines(["*--hil, --cell-hil*", "*cell_ports (linelist)*"])


@pytest.mark.parametrize(
    ("source", "count"),
    [
        ("@pytest.mark.parametrize('cell', ['0,0'])", 4),
        ("@pytest.fixture\ndef cell(): return 'A1'", 4),
        ("@pytest.fixture\ndef cell(cell): return cell", 1),
    ],
)
def test_only_our_cell_makes_the_swarm_one_cell(project, source, count):
    project.write(f"{source}\ndef test_it(swarm, cell): assert len(swarm.cells) == {count}")
    project.run().assert_outcomes(passed=1)


def test_a_projects_own_swarm_and_marker_are_left_alone(project):
    project.write("""
        pytestmark = pytest.mark.cells(3, rows=4)

        @pytest.fixture
        def swarm(): return "bees"

        def test_own(swarm): assert swarm == "bees"

        def test_ours(cell): pass
    """)
    result = project.run()
    result.assert_outcomes(passed=1, errors=1)
    result.stdout.fnmatch_lines(["cellbench: * this project has a `swarm` of its own; rename that"])


def test_another_plugins_fixture_wins_though_it_was_loaded_first(project):
    source = "@pytest.fixture(scope='session', params=[1, 2])\ndef swarm(request): yield 'nodes'"
    project.write(source, "containers.py")
    project.write("def test_it(swarm): assert swarm == 'nodes'")
    project.pytester.syspathinsert()
    project.run("-p", "containers").assert_outcomes(passed=2)


def both_ways(project, *arguments):
    """`python -m pytest` puts the project on the path, and the `pytest` command does not."""
    for flags in ([], ["-P"]):
        command = [sys.executable, *flags, "-m", "pytest", *arguments]
        yield subprocess.run(command, capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "module"),
    [
        ("bench.py", "bench"),
        ("bench/__init__.py", "bench"),
        ("bench/speed.py", "bench.speed"),
        ("bench/train.py", "bench.train"),
    ],
)
def test_a_projects_own_bench_is_what_it_imports(project, file, module):
    project.write("SPEED = 3", file)
    project.write(f"import {module}\ndef test_own(): assert {module}.SPEED == 3")
    for run in both_ways(project):
        assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("bench.py", "def test_it(cell): pass"),
        ("bench/check.py", "def test_it(cell): pass"),
        ("bench/check.py", "from bench import Swarm\ndef test_it(): Swarm.emulate('grid:1x1')"),
        ("bench/speed.py", "from bench import Port, speed\ndef test_it(cell): assert speed.SPEED"),
    ],
)
def test_a_bench_that_is_not_in_the_way_does_no_harm(project, file, source):
    project.write("SPEED = 3", file)
    project.write(source)
    for run in both_ways(project):
        assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "source", "arguments"),
    [
        ("test_it.py", "import bench\ndef test_it(cell): pass", []),
        ("test_it.py", "from bench import Builder", []),
        ("test_it.py", "from bench.layout import Pose", []),
        ("test_it.py", "def test_it(): from bench import Builder", []),
        ("test_it.py", "from bench import SPEED", ["--cell-seed=1"]),
        ("conftest.py", "from bench import Builder", []),
        ("conftest.py", "import bench", ["--hil"]),
    ],
)
def test_a_project_that_needs_both_benches_is_told(project, file, source, arguments):
    project.write("SPEED = 3", "bench.py")
    project.write(source, file)
    line = f"needs cellbench's package `bench` and also {project.path / 'bench.py'}; rename that"
    for run in both_ways(project, *arguments):
        assert run.returncode != 0
        assert line in run.stdout + run.stderr


@pytest.mark.slow
def test_a_projects_own_broken_import_is_not_blamed_on_us(project):
    project.write("SPEED = 3", "bench.py")
    project.write("from bench import SPED")
    for run in both_ways(project):
        assert "cannot import name 'SPED'" in run.stdout
        assert "cellbench" not in without_folders(project, run.stdout)
