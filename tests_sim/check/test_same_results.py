"""A run's results are the same live, live while somebody reads them, and replayed."""

import random

import pytest

from bench import InputError, Swarm
from bench.record import replay

FAULTS = ["upset", "noise", "drop=0.05", "delay", "oneway", "drift", "freeze", "reboot", "flip"]


def results(checker):
    cells = [(view.id, view.totals, view.pose, view.label) for view in checker.cells]
    return checker.findings, checker.totals, cells, checker.links, checker.excuses


def play(seed, cables, read_share, record=None):
    story, reader = random.Random(seed), random.Random(seed)
    layout, program = story.choice(["grid:3x2", "grid:4x1"]), story.choice(["firefly", "digits"])

    def read():
        if reader.random() < read_share:
            results(swarm.checker), swarm.checker.coverage, swarm.states, repr(swarm)

    with Swarm.emulate(layout, seed, program=program, cables=cables, record=record) as swarm:
        swarm.session.before_pump = read  # Also in the middle of a wait or a command.
        for fault in ["upset", story.choice(FAULTS)]:
            swarm.wait(story.uniform(0.2, 1.5))
            try:
                swarm.inject(fault)
            except InputError:
                continue
        for _ in range(10):
            swarm.wait(story.uniform(0.05, 0.6))
    return results(swarm.checker)


@pytest.mark.parametrize("cables", [None, 1])
@pytest.mark.parametrize(
    "seeds", [range(4), pytest.param(range(4, 30), marks=pytest.mark.slow)], ids=str
)
def test_reading_and_replaying_change_no_finding_and_no_total(seeds, cables, tmp_path):
    for seed in seeds:
        path = tmp_path / f"{seed}.mcap"
        unread = play(seed, cables, 0, path)
        assert unread[0], seed
        assert play(seed, cables, 0.3) == unread, seed
        assert results(replay(path).checker) == unread, seed
