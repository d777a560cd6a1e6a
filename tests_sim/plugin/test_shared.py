"""Swarms that live for a class, a module or a session."""

import pytest

from bench.record import replay
from tests_sim.plugin.samples import PRELUDE, assert_link_finding_failed


@pytest.mark.parametrize(
    ("scope", "updates"),
    [("class", "1 2 1 1 2 1"), ("module", "1 2 3 1 2 3"), ("session", "1 2 3 4 5 6")],
)
def test_a_swarm_lives_as_long_as_its_name_says_and_each_test_counts_its_own(
    project, scope, updates
):
    source = f"""
    def step(self, {scope}_swarm):
        {scope}_swarm.step()
        print("\\nUPDATE", {scope}_swarm.cells[0].update)

    class TestOne:
        test_a = test_b = step

    class TestTwo:
        test_c = step
    """
    project.write(PRELUDE + source, "test_one.py")
    project.write(PRELUDE + source, "test_two.py")
    result = project.run("-s")
    result.assert_outcomes(passed=6)
    assert [line.split()[1] for line in result.outlines if "UPDATE" in line] == updates.split()
    result.stdout.fnmatch_lines(["cellbench: 6 tests on *; 12 updates checked, 0 lost"])
    assert project.recordings() == []


def test_a_finding_fails_the_test_that_it_came_in_and_again_if_it_goes_on(project):
    source = """
    def test_before(module_swarm): module_swarm.run(1)

    @pytest.mark.cells(expect="link")
    def test_declares(module_swarm): spoil(module_swarm)

    def test_goes_on(module_swarm):
        module_swarm.run(2)
        module_swarm.heal()
        module_swarm.run(1)

    def test_after(module_swarm): module_swarm.run(2)

    @pytest.mark.cells(expect="link")
    def test_expects_an_old_one(module_swarm): module_swarm.run(1)
    """
    project.write(PRELUDE + source)
    result = project.run("-rf")
    result.assert_outcomes(passed=3, failed=2)
    result.stdout.fnmatch_lines(["FAILED *test_goes_on*", "FAILED *test_expects_an_old_one*"])
    assert_link_finding_failed(project, result)
    assert replay(*project.recordings()).complete


@pytest.mark.parametrize(
    "body",
    ["spoil(module_swarm); yield", "spoil(module_swarm); 1 / 0", "yield; spoil(module_swarm)"],
)
def test_a_slow_set_up_and_its_teardown_are_judged(project, body):
    source = f"""
    @pytest.fixture(scope="module")
    def warmed(module_swarm):
        {body}

    def test_uses_it(warmed): pass

    @pytest.mark.xfail
    def test_last(): pass
    """
    project.write(PRELUDE + source)
    assert_link_finding_failed(project, project.run())


def test_a_test_that_comes_to_the_swarm_by_another_way_is_judged(project):
    source = """
    def test_first(module_swarm): pass

    def test_asks(request): spoil(request.getfixturevalue("module_swarm"))

    def test_without(): pass
    """
    project.write(PRELUDE + source)
    result = project.run()
    result.assert_outcomes(passed=2, failed=1)
    result.stdout.fnmatch_lines(["FAILED *test_asks*"])
    assert project.properties()["test_without"] == {}


def test_a_test_with_two_swarms_is_judged_on_both(project):
    source = """
    def test_it(module_swarm, swarm):
        swarm.step()
        spoil(module_swarm)
    """
    project.write(PRELUDE + source)
    assert_link_finding_failed(project, project.run())
    assert project.replayed_kinds() == [{"link"}, set()]
    assert "module_swarm-test_it" in project.properties()["test_it"]["cellbench.recording"]


def test_a_test_that_wants_other_cells_is_told(project):
    source = """
    def test_first(module_swarm): pass

    @pytest.mark.cells("grid:3x1", program="firefly")
    def test_other(module_swarm): pass

    def test_last(module_swarm): pass
    """
    project.write(PRELUDE + source)
    result = project.run()
    result.assert_outcomes(passed=2, errors=1)
    result.stdout.fnmatch_lines(["cellbench: the tests that share * in layout and program"])


def test_no_test_passes_on_a_swarm_that_has_lost_a_cell(project):
    source = """
    @pytest.mark.cells(allow=["silent", "wiring", "link"])
    def test_kills(module_swarm):
        module_swarm.inject("freeze")
        module_swarm.wait(3)

    def test_next(module_swarm): pass
    """
    project.write(PRELUDE + source)
    result = project.run()
    result.assert_outcomes(passed=1, errors=1)
    result.stdout.fnmatch_lines(["cellbench: module_swarm has lost cell * in an earlier test"])


def test_a_fault_of_a_tests_last_moment_is_laid_at_that_test(project):
    source = """
    def test_breaks(module_swarm): module_swarm.inject("oneway")

    @pytest.mark.cells(allow=["link", "wiring"])
    def test_next(module_swarm): module_swarm.run(3)
    """
    project.write(PRELUDE + source)
    result = project.run()
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(["FAILED *test_breaks*"])
