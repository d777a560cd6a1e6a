"""With the plugins that repeat, reorder, split, box or stop tests. `.ci/tiers/plugins` has them."""

import xml.etree.ElementTree as ElementTree

import pytest

from tests_sim.plugin.samples import PRELUDE, assert_link_finding_failed

pytestmark = pytest.mark.plugins

RERUNS = {
    "rerunfailures": "-p rerunfailures --reruns=2",
    "rerunfailures under xdist": "-p rerunfailures --reruns=2 -p xdist -n1",
    "flaky": "-p flaky --force-flaky --max-runs=3",
    "retry": "-p pytest-retry --retries=2",
}
OTHERS = {
    "xdist": "-p xdist -n2",
    "forked": "-p pytest_forked --forked",
    "repeat": "-p repeat --count=2",
    "timeout": "-p timeout --timeout=200",
    "randomly": "-p randomly",
    "check": "-p check",
    "asyncio and anyio": "-p asyncio -p anyio",
    "cov": "-p pytest_cov --cov=.",
    "split": "-p pytest-split --splits=1 --group=1",
    "order, instafail and html": "-p pytest_order -p instafail -p metadata -p html --html=r.html",
}
SUITE = """
    @pytest.fixture
    def bad_start(swarm): spoil(swarm); pytest.skip()

    @pytest.fixture
    def bad_end(swarm): yield; spoil(swarm)

    def test_clean(swarm): swarm.step()
    def test_shared(module_swarm): module_swarm.step()
    def test_call(swarm): spoil(swarm)
    def test_setup(bad_start): pass
    def test_teardown(bad_end): pass
    def test_own_failure(swarm): swarm.step(); assert False

    @pytest.mark.xfail
    def test_xfail(swarm): spoil(swarm)

    class TestCase(unittest.TestCase):
        @pytest.fixture(autouse=True)
        def _cells(self, swarm): self.swarm = swarm
        def test_unittest(self): spoil(self.swarm); self.skipTest("later")

    class TestShared:
        def test_class(self, class_swarm): spoil(class_swarm)
"""
FIRST_TIME_ONLY = """
    attempts = []

    def first_time():
        attempts.append(1)
        return len(attempts) == 1
"""


def failures(project):
    """The text of each failure and error in the JUnit file, by the test's name."""
    return {
        case.get("name").partition("[")[0]: told.text
        for case in ElementTree.parse(project.path / "junit.xml").iter("testcase")
        for told in case
        if told.tag in ("failure", "error")
    }


@pytest.mark.parametrize("plugin", [*OTHERS, *RERUNS])
def test_each_kind_of_failure_fails_with_its_evidence_and_the_rest_passes(project, plugin):
    project.write(PRELUDE + SUITE)
    result = project.spawn(*(OTHERS | RERUNS)[plugin].split())
    assert_link_finding_failed(project, result)
    told = failures(project)
    spoilt = {f"test_{n}" for n in ("call", "setup", "teardown", "xfail", "unittest", "class")}
    assert told.keys() == spoilt | {"test_own_failure"}
    for name, text in told.items():
        assert ("first      link after" in text) == (name in spoilt), name
        assert text.rpartition("cellbench replay ")[2].strip() in map(str, project.recordings())
    assert not [path for path in project.recordings() if "unfinished" in path.name]


@pytest.mark.parametrize("plugin", RERUNS)
@pytest.mark.parametrize(
    "source",
    [
        "    def test_it(swarm): first_time() and spoil(swarm)",
        "    def test_it(swarm): spoil(swarm) if first_time() else pytest.skip()",
        """
    @pytest.fixture
    def own(swarm): yield; first_time() and spoil(swarm)
    def test_it(own): pass
        """,
    ],
    ids=["then passes", "then skips", "in teardown"],
)
def test_a_rerun_does_not_wash_a_finding_away(project, plugin, source):
    project.write(PRELUDE + FIRST_TIME_ONLY + source)
    assert_link_finding_failed(project, project.spawn(*RERUNS[plugin].split()))
    assert "link: cell" in failures(project)["test_it"]


@pytest.mark.parametrize("plugin", RERUNS)
def test_a_rerun_counts_as_one_test_and_its_failed_attempt_keeps_a_recording(project, plugin):
    source = "    def test_it(swarm): swarm.step(3); assert not first_time()"
    project.write(PRELUDE + FIRST_TIME_ONLY + source)
    result = project.spawn(*RERUNS[plugin].split())
    assert result.ret == 0
    result.stdout.fnmatch_lines(["cellbench: 1 test on emulated cells*; 6 updates checked, 0 lost"])
    for case in ElementTree.parse(project.path / "junit.xml").iter("testcase"):
        names = [noted.get("name") for noted in case.iter("property")]
        assert len(names) == len(set(names))
    assert project.properties()["test_it"]["cellbench.checked"] == "6"
    assert project.replayed_kinds() == [set()]


def test_a_soft_check_that_fails_keeps_its_evidence(project):
    project.write(PRELUDE + "    def test_it(swarm, check): swarm.step(3); check.equal(1, 2)")
    result = project.spawn("-p", "check")
    result.stdout.fnmatch_lines(["*check 1 == 2*", "updates    6: 6 checked*", "recording  *.mcap"])
    assert (result.ret, project.replayed_kinds()) == (1, [set()])


@pytest.mark.parametrize("plugin", ["asyncio", "anyio"])
def test_a_coroutine_is_judged(project, plugin):
    source = f"    @pytest.mark.{plugin}\n    async def test_it(swarm): spoil(swarm); pytest.skip()"
    project.write(PRELUDE + source)
    assert_link_finding_failed(project, project.spawn("-p", plugin))


HANGS = """
    from pathlib import Path
    from bench.record import replay

    def on_disk():
        paths = Path("cellbench-artefacts").glob("*.unfinished.mcap")
        return any(replay(p, salvage=True).checker.findings for p in paths if p.stat().st_size)

    def test_it(swarm, request):
        if os.path.exists("tried"):
            return
        open("tried", "w").close()
        spoil(swarm)
        while not on_disk():
            time.sleep(0.05)
        {}
"""


@pytest.mark.parametrize("method", ["signal", "thread"])
def test_a_test_that_times_out_leaves_its_recording(project, method):
    """The clock starts when the test hangs, so that a busy machine changes nothing."""
    settings = f"Settings(0.1, {method!r}, False, False)"
    start = f"request.config.hook.pytest_timeout_set_timer(item=request.node, settings={settings})"
    hang = f"from pytest_timeout import Settings; {start}; time.sleep(200)"
    project.write(PRELUDE + HANGS.format(hang))
    result = project.spawn("-p", "timeout")
    result.stdout.fnmatch_lines(["*Timeout*"])
    assert (result.ret, project.replayed_kinds()) == (1, [{"link"}])


@pytest.mark.parametrize(
    "options", ["-p xdist -n1", "-p pytest_forked --forked", RERUNS["rerunfailures under xdist"]]
)
def test_a_process_that_dies_leaves_its_recording_and_its_finding(project, options):
    project.write(PRELUDE + HANGS.format("os.kill(os.getpid(), 9)"))
    result = project.spawn(*options.split())
    result.stdout.fnmatch_lines(
        ["cellbench: a process died in a test*replay *", "cellbench: FAILED: * shows link: cell *"]
    )
    assert (result.ret, project.replayed_kinds()) == (1, [{"link"}])


def test_a_worker_that_exits_with_status_0_still_fails_the_run(project):
    project.write(PRELUDE + "    def test_it(swarm): spoil(swarm); pytest.exit('', returncode=0)")
    result = project.spawn("-p", "xdist", "-n1")
    assert (bool(result.ret), project.replayed_kinds()) == (True, [{"link"}])
