"""Link quality, excuses and what was not seen, as the plugin tells them."""

SOURCE = """
pytestmark = pytest.mark.cells("grid:2x1", program="firefly")

def test_worn(swarm):
    swarm.inject("noise=0.02")
    swarm.run(8)

@pytest.mark.cells(max_link_errors=0.05)
def test_tolerated(swarm):
    swarm.inject("noise=0.02")
    swarm.run(8)

def test_late(swarm):
    swarm.inject("oneway")

def test_parted(swarm):
    swarm.tap()
    swarm.tiles.move(swarm.cells[1].id, 5, 5)
    swarm.run(1)
"""


def test_the_account_has_the_links_and_the_summary_has_the_caveats(project):
    project.write(SOURCE)
    result = project.run("-rf")
    result.assert_outcomes(passed=2, failed=2)
    result.stdout.fnmatch_lines(
        [
            "links      * good frames on 2 ports; frames failed on 1 of them",
            "           cell *, port ?: *% failed; * good, * damaged, * lost",
            "cellbench: excused: *parted in 1 test*",
            "cellbench: not seen: 6 of 8 ports never heard a neighbour; *operations that *",
            "cellbench: to see more: cellbench check --emulate grid:3x3 --tap --program selftest*",
            "FAILED *test_worn*",
            "FAILED *test_late*",
        ]
    )


UNDECIDED = """
from bench import Emulation

pytestmark = pytest.mark.cells("grid:3x1", program="firefly", cables=1)

def lift(swarm):
    swarm.run(1)
    Emulation(swarm).move(swarm.cells[2].id, 9, 9)
    swarm.run(4)

def test_still(swarm):
    lift(swarm)

@pytest.mark.cells(moving=True)
def test_moving(swarm):
    lift(swarm)

@pytest.mark.cells(moving=True, allow="silent")
def test_allowed(swarm):
    lift(swarm)
"""


def test_a_tile_that_leaves_fails_a_still_test_and_is_an_error_where_tiles_may_move(project):
    project.write(UNDECIDED)
    result = project.run("-rfE")
    result.assert_outcomes(passed=2, failed=1, errors=1)
    result.stdout.fnmatch_lines(
        ["*undecided: cell *: it was out of reach*", "FAILED *test_still*", "ERROR *test_moving*"]
    )
