import pytest

from bench import Swarm


@pytest.fixture(scope="session")
def eventful(tmp_path_factory):
    """Four seconds of a classifier, with a bad link from 1 s on. Gives the file and the swarm."""
    path = tmp_path_factory.mktemp("recordings") / "run.mcap"
    with Swarm.emulate("polyomino:T4", 3, program="polyomino-4", record=path) as swarm:
        swarm.run(1)
        swarm.inject("noise")
        swarm.run(3)
    return path, swarm
