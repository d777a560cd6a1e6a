"""One swarm for all the tests of a file. Getting cells takes longer than most tests do."""

import pytest


def shared(program=None):
    """A `swarm` fixture for a file whose tests need no more of a fresh start than a new load.

    No test of that file may take other cells: there may be none, while it holds these. And all
    must agree in `needs_cables`, since the first to run decides where the swarm lies.
    """

    @pytest.fixture
    def swarm(module_swarm):
        if program:
            module_swarm.load(program)
        return module_swarm

    return swarm
