"""The paper's experiment: 29 emulated fireflies, each on its own clock, for two minutes."""

import pytest

from bench.layout import Port
from bench.reference import phase_spread
from bench.swarm import Swarm

SECONDS = 120


def spreads(seed, *, muted=False):
    """The circular standard deviation at the start, then every 5 s."""
    with Swarm.emulate("disc:3", seed=seed) as swarm:
        swarm.load("firefly")
        if muted:
            for cell in swarm.cells:
                cell.control(mute=Port)
        for seconds in [0.1, 4.9] + [5] * (SECONDS // 5 - 1):
            swarm.run(seconds)
            assert not swarm.findings
            yield phase_spread([cell.phase for cell in swarm.cells])


def synchronises(seed):
    measured = spreads(seed)
    return next(measured) > 0.15 and any(spread < 0.02 for spread in measured)


@pytest.mark.slow
def test_fireflies_synchronise_for_19_of_20_seeds():
    assert sum(map(synchronises, range(20))) >= 19


@pytest.mark.slow
def test_fireflies_do_not_synchronise_with_their_links_muted():
    assert min(spreads(0, muted=True)) > 0.1


@pytest.mark.full
def test_fireflies_are_still_in_step_when_the_two_minutes_end():
    runs = [list(spreads(seed)) for seed in range(20)]
    assert sum(run[0] > 0.15 and run[-1] < 0.02 for run in runs) >= 19
