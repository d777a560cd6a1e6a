"""However pytest lets a test end, a finding fails the run and a failure keeps its evidence."""

import xml.etree.ElementTree as ElementTree

import pytest

from bench.record import replay
from tests_sim.plugin.samples import PRELUDE, assert_link_finding_failed

RARER_ENDINGS = [
    "pass",
    "pytest.xfail('known')",
    "raise unittest.SkipTest('later')",
    "pytest.importorskip('no_such_module')",
    "sys.exit(0)",
]
ENDINGS = [
    "pytest.skip('later')",
    "1 / 0",
    "pytest.exit('enough', returncode=0)",
    *(pytest.param(ending, marks=pytest.mark.slow) for ending in RARER_ENDINGS),
]
PHASES = {
    "setup": """
    @pytest.fixture
    def own(swarm):
        {}
    def test_it(own): pass
    """,
    "call": """
    def test_it(swarm):
        {}
    """,
    "teardown": """
    @pytest.fixture
    def own(swarm):
        yield
        {}
    def test_it(own): pass
    """,
}
CASE = """
    class TestCase(unittest.TestCase):
        @pytest.fixture(autouse=True)
        def _cells(self, swarm):
            self.swarm = swarm
"""


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("phase", PHASES)
def test_a_finding_fails_the_run_however_a_phase_ends(project, phase, ending):
    project.write(PRELUDE + PHASES[phase].format(f"spoil(swarm); {ending}"))
    assert_link_finding_failed(project, project.run())
    assert len(project.recordings()) == 1
    assert project.properties()["test_it"]["cellbench.finding"].startswith("link: cell ")


@pytest.mark.parametrize("phase", PHASES)
def test_xfail_excuses_a_tests_own_failure_but_no_finding(project, phase):
    source = PHASES[phase].replace("def test_it", "@pytest.mark.xfail\n    def test_it")
    project.write(PRELUDE + source.format("swarm.step(); 1 / 0"))
    assert (project.run().ret, project.recordings()) == (0, [])
    project.write(PRELUDE + source.format("spoil(swarm); 1 / 0"))
    assert_link_finding_failed(project, project.run())


@pytest.mark.parametrize("phase", PHASES)
def test_a_failure_without_a_finding_keeps_its_account_and_recording(project, phase):
    project.write(PRELUDE + PHASES[phase].format("swarm.step(3); 1 / 0"))
    result = project.run("--show-capture=no")
    result.stdout.fnmatch_lines(["E*ZeroDivisionError*", "updates    6: 6 checked, 0 lost"])
    (recording,) = project.recordings()
    run = replay(recording)
    assert (run.complete, run.checker.totals.checked) == (True, 6)
    (told,) = ElementTree.parse(project.path / "junit.xml").findall(".//testcase/*[@message]")
    assert f"cellbench replay {recording}" in told.text


@pytest.mark.parametrize(
    "methods",
    [
        "def test_it(self): spoil(self.swarm); self.skipTest('later')",
        "def test_it(self): spoil(self.swarm); self.assertEqual(1, 2)",
        "@unittest.expectedFailure\n        def test_it(self): spoil(self.swarm); self.fail()",
        "def test_it(self): pass\n        def setUp(self): spoil(self.swarm); self.skipTest('')",
        "def test_it(self): self.skipTest('')\n        def tearDown(self): spoil(self.swarm)",
        "def test_it(self): self.addCleanup(spoil, self.swarm)",
        "def test_it(self):\n            with self.subTest(): spoil(self.swarm); self.skipTest('')",
        "def test_it(self): spoil(self.swarm); pytest.exit('enough', returncode=0)",
    ],
)
def test_unittest_hides_no_finding(project, methods):
    project.write(f"{PRELUDE}{CASE}        {methods}\n")
    result = project.run()
    result.assert_outcomes(**{**result.parseoutcomes(), "failed": 1})
    result.stdout.fnmatch_lines(["*first      link after *"])
    assert result.ret != 0
    assert project.replayed_kinds() == [{"link"}]


@pytest.mark.parametrize(
    "source",
    [
        CASE + "        def test_it(self): self.swarm.step(3); self.assertEqual(1, 2)",
        "    def test_it(swarm, subtests):\n        with subtests.test(): swarm.step(3); 1 / 0",
        "    @pytest.mark.xfail(strict=True)\n    def test_it(swarm): swarm.step(3)",
    ],
    ids=["unittest", "subtest", "strict xfail"],
)
def test_a_failure_that_raises_nothing_keeps_its_evidence(project, source):
    project.write(PRELUDE + source)
    result = project.run()
    assert result.ret == 1
    result.stdout.fnmatch_lines(["updates    6: 6 checked, 0 lost", "recording  cellbench *"])
    assert [replay(path).checker.totals.checked for path in project.recordings()] == [6]


def test_a_subtest_that_skips_hides_no_finding_and_ends_no_checking(project):
    source = """
    def test_it(swarm, subtests):
        with subtests.test():
            pytest.skip()
        with subtests.test():
            spoil(swarm)
            pytest.xfail()
    """
    project.write(PRELUDE + source)
    assert_link_finding_failed(project, project.run())


def test_a_doctest_is_judged(project):
    (project.path / "test_manual.txt").write_text(
        ">>> swarm = getfixture('swarm')\n"
        ">>> swarm.load('selftest'); _ = swarm.inject('noise'); swarm.run(seconds=2)\n"
    )
    assert_link_finding_failed(project, project.run())


def test_ctrl_c_reports_a_finding_and_makes_none_up(project):
    project.write(PRELUDE + PHASES["call"].format("swarm.run(1); raise KeyboardInterrupt"))
    result = project.pytester.runpytest_inprocess(no_reraise_ctrlc=True)
    result.assert_outcomes()
    assert project.recordings() == []
    project.write(PRELUDE + PHASES["call"].format("spoil(swarm); raise KeyboardInterrupt"))
    result = project.pytester.runpytest_inprocess(no_reraise_ctrlc=True)
    result.assert_outcomes(failed=1)
    assert (result.ret, project.replayed_kinds()) == (pytest.ExitCode.INTERRUPTED, [{"link"}])


def test_a_finding_in_the_teardown_after_an_exit_fails_the_run(project):
    source = PHASES["teardown"].format("spoil(swarm)")
    project.write(PRELUDE + source.replace("pass", "pytest.exit('enough', returncode=0)"))
    assert_link_finding_failed(project, project.run())


@pytest.mark.slow
@pytest.mark.parametrize("option", ["-x", "--stepwise", "--setup-only", "--runxfail"])
def test_an_option_that_cuts_the_run_short_keeps_the_evidence(project, option):
    project.write(PRELUDE + PHASES["setup"].format("spoil(swarm)") + "\n    def test_next(): pass")
    result = project.run(option)
    result.stdout.fnmatch_lines(["first      link after *"])
    assert (bool(result.ret), project.replayed_kinds()) == (True, [{"link"}])


def test_a_plugin_that_forgives_failures_cannot_forgive_a_finding(project):
    project.pytester.makeconftest("""
        import pytest

        @pytest.hookimpl(tryfirst=True)
        def pytest_runtest_logreport(report):
            report.outcome = "passed"
    """)
    project.write(PRELUDE + PHASES["call"].format("spoil(swarm)"))
    result = project.run()
    assert result.ret == 1
    result.stdout.fnmatch_lines(["cellbench: FAILED: *test_it was not * but raised link: cell *"])


def test_a_test_that_records_by_itself_leaves_the_failures_recording_whole(project):
    project.write(PRELUDE + PHASES["call"].format("swarm.record('own.mcap'); spoil(swarm)"))
    assert_link_finding_failed(project, project.run())
    assert len(replay(*project.recordings()).injected) == 1


def test_a_long_test_is_on_disk_while_it_runs_and_leaves_nothing_if_it_passes(project, monkeypatch):
    monkeypatch.setattr("bench.plugin.pending._SAVE_S", 0.01)
    source = """
    from pathlib import Path
    from bench.record import replay

    def checked():
        paths = Path("cellbench-artefacts").glob("*.unfinished.mcap")
        return [replay(p, salvage=True).checker.totals.checked for p in paths if p.stat().st_size]

    def test_it(swarm):
        swarm.step(3)
        swarm.wait(0.1)
        deadline = time.monotonic() + 60
        while checked() != [6]:
            assert time.monotonic() < deadline
            time.sleep(0.01)
    """
    project.write(PRELUDE + source)
    project.run().assert_outcomes(passed=1)
    assert not (project.path / "cellbench-artefacts").exists()
