"""With `--hil`: swarms that outlive a test, and a process that never waits for itself."""

import pytest

from bench import LeaseError, Swarm
from tests_sim.plugin.samples import PRELUDE, assert_link_finding_failed
from tests_sim.plugin.table import PYTEST

pytestmark = pytest.mark.hil

OWN_CONNECTION = """
    from bench import Swarm

    @pytest.fixture(scope="module")
    def own(pytestconfig):
        with Swarm.connect(pytestconfig.getoption("cell_port")) as swarm:
            yield swarm

    def test_own(own): pass
    def test_plain(cell): pass
"""


@pytest.fixture
def waits(monkeypatch):
    """Fails the test that sleeps in the queue for a lease."""
    monkeypatch.setattr("bench.devices.leases._RETRY_S", "no wait is right")


@pytest.mark.usefixtures("waits")
def test_a_fixtures_own_connection_is_not_waited_for_and_counts_as_use(project, table):
    project.write(OWN_CONNECTION)
    options = table.lay("grid:1x1")
    result = project.run(*options)
    result.assert_outcomes(passed=1, errors=1)
    result.stdout.fnmatch_lines(["cellbench: this test needs cell * same pytest process holds*"])
    alone = project.run(*options, "-k", "test_own")
    assert alone.ret == pytest.ExitCode.OK
    alone.stdout.fnmatch_lines(["cellbench: tests connected to cell * by themselves*"])


@pytest.mark.usefixtures("waits")
def test_a_second_connection_of_one_thread_is_refused_at_once(table, tmp_path):
    table.lay("grid:1x1")
    (tmp_path / "alias").symlink_to(table.ports[0])
    with Swarm.connect(table.ports), pytest.raises(LeaseError, match="of this same process"):
        Swarm.connect(str(tmp_path / "alias"))
    Swarm.connect(table.ports).close()


@pytest.mark.usefixtures("waits")
def test_other_tests_get_the_cells_that_a_shared_swarm_leaves(project, table):
    project.write("""
        @pytest.mark.cells("grid:1x1", program="selftest")
        @pytest.mark.parametrize("again", [1, 2, 3])
        def test_both(session_swarm, cell, again):
            session_swarm.step()
            (kept,) = session_swarm.cells
            assert (kept.update, cell.update, kept.id == cell.id) == (again, 0, False)

        @pytest.mark.cells("grid:2x1")
        def test_needs_all(swarm): pass
    """)
    result = project.run(*table.lay("grid:2x1"))
    result.assert_outcomes(passed=3, errors=1)
    assert "by themselves" not in result.stdout.str()


def test_a_holder_does_not_queue_behind_a_run_that_waits_for_its_shared_swarm(project, table):
    project.write("""
        import os, time

        @pytest.mark.cells("grid:1x1")
        def test_both(module_swarm, request):
            print("HOLDING", flush=True)
            while not module_swarm.rig.wanted(module_swarm.cells[0].address):
                module_swarm.wait(0.05)
            request.getfixturevalue("cell")
    """)
    project.write("def test_any(cell): pass", "test_other.py")
    options = [*table.lay("grid:2x1"), "--cell-wait=30"]
    holder = table.start(*PYTEST, "-s", "test_cells.py", *options).wait_for("HOLDING")
    waiter = table.start(*PYTEST, "test_other.py", *options)
    assert (holder.wait(), waiter.wait()) == (0, 0), holder.output + waiter.output


def test_a_waiter_turns_to_other_cells_if_its_choice_stays_held(project, table, monkeypatch):
    monkeypatch.setattr("bench.plugin.connected._FIRST_WAIT_S", 0.05)
    options = table.lay("grid:2x1")
    project.write(f"""
        import threading, time
        from bench.rigs.serial import SerialRig

        @pytest.fixture
        def rival():
            ports = {table.ports}
            rig = SerialRig(ports)
            rig.acquire(ports)

            def free_the_one_that_is_not_wanted():
                while len(unwanted := [port for port in ports if not rig.wanted(port)]) != 1:
                    time.sleep(0.005)
                rig.release(unwanted)

            threading.Thread(target=free_the_one_that_is_not_wanted, daemon=True).start()
            yield
            rig.close()

        def test_any(rival, cell): pass
    """)
    project.run(*options, "--cell-wait=30").assert_outcomes(passed=1)


def test_what_only_the_emulator_can_do_skips_from_a_fixture_and_from_unittest(project, table):
    source = """
    @pytest.fixture(scope="class")
    def moved(class_swarm): class_swarm.tiles

    class TestFixture:
        def test_first(self, moved): pass
        def test_second(self, moved): pass

    class TestCase(unittest.TestCase):
        @pytest.fixture(autouse=True)
        def _cells(self, swarm): self.swarm = swarm
        def test_tiles(self): self.swarm.tiles
    """
    project.write(PRELUDE + source)
    project.run(*table.lay("grid:2x1")).assert_outcomes(skipped=3)
    assert project.recordings() == []


def test_a_finding_on_a_shared_swarm_outlasts_a_skip_for_the_emulator(project, table):
    source = """
    def test_it(module_swarm):
        module_swarm.inject("noise")
        module_swarm.wait_for(lambda: module_swarm.findings, timeout=30)
        module_swarm.tiles
    """
    project.write(PRELUDE + source)
    assert_link_finding_failed(project, project.run(*table.lay("grid:2x1")))
