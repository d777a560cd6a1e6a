"""One swarm for all the tests of a file. Getting cells takes longer than most tests do."""

import pytest


def shared(program=None):
    """A `swarm` fixture for a file whose tests need no more of a fresh start than a new load.

    No test of that file may take other cells: there may be none, while it holds these.
    """

    @pytest.fixture
    def swarm(module_swarm):
        if program:
            module_swarm.load(program)
        return module_swarm

    return swarm
