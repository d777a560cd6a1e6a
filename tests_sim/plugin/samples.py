"""Source for the tests of somebody else's project."""

PRELUDE = """
    import os, sys, time, unittest

    pytestmark = pytest.mark.cells("grid:2x1", program="selftest")

    def spoil(swarm):
        swarm.inject("noise")
        swarm.run(seconds=2)
"""


def assert_link_finding_failed(project, result):
    """The run has failed, has told of the finding, and has kept a recording that shows it."""
    assert result.ret == 1
    result.stdout.fnmatch_lines(["*first      link after *", "*recording  cellbench replay *.mcap"])
    assert {"link"} in project.replayed_kinds()
