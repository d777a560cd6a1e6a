"""Fleets of 30 tiles that are laid out anew for each run: emulated ones, and made-up records.

Errors come at random, and nothing tells the bench of them.
"""

from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from bench import Builder, Swarm, UndecidedError
from bench.fleet import IN_MEMORY, Inventory, runs
from bench.fleet.health import assess
from bench.fleet.meter import Meter
from bench.layout import Port, Pose
from bench.layout.wiring import touching
from bench.protocol.messages import format_id
from bench.rigs.emulator import EmulatedRig

RUNS = 20
STRAY_SHARE, WORN_SHARE = 1e-4, 0.05
_SECONDS, _PERIOD_MS = 1.25, 15


def shuffled(dice, width=6, height=5):
    places = dice.permutation(width * height).tolist()
    return [Pose(at % width, at // width, int(dice.integers(4))) for at in places]


def wear(number):
    """The share of its frames that a wearing contact spoils: 1.4 times as many with each run."""
    return STRAY_SHARE * (WORN_SHARE / STRAY_SHARE) ** (number / (RUNS - 1))


def emulated_run(seed, dice, worn, share):
    """The record of one check. `worn` is a tile's number and a port."""
    poses = shuffled(dice)
    program = Builder("idle", initial=[0.0], period_ms=_PERIOD_MS).build()
    rig = EmulatedRig(SimpleNamespace(poses=lambda _: poses), seed, program)
    links = touching(dict(enumerate(poses)))
    shares = np.array([STRAY_SHARE + share * (worn in link) for link in links.items()])
    swarm = Swarm(rig)
    meter = Meter(swarm, "check", True)
    ends, spoilt_s = list(links), [0.0]

    def spoil():
        """Also while the bench hears the cells out."""
        frames, spoilt_s[0] = 1000 * (rig.now() - spoilt_s[0]) / _PERIOD_MS, rig.now()
        for link in np.flatnonzero(dice.poisson(shares * frames)):
            rig.world.inject("noise", *ends[link], 1e-6)  # That strikes the next frame alone.

    swarm.before_each_poll(spoil)
    with suppress(UndecidedError), swarm.start():
        swarm.wait(_SECONDS)
    return meter.run(swarm.verdict), format_id(rig.world.cell_id(worn[0]))


@dataclass
class Outcome:
    heads_at_the_end: bool = False
    heads_before_a_failure: bool = False
    """After the last run before the first that failed."""
    anything_worsens: bool = False
    """After any of the runs."""
    worsens: bool = False


def emulated_fleet(seed, wearing):
    dice, inventory, outcome = np.random.default_rng(seed), Inventory(IN_MEMORY), Outcome()
    worn, has_failed = (int(dice.integers(30)), Port(dice.integers(4))), False
    for number in range(RUNS):
        run, worn_id = emulated_run(seed, dice, worn, wear(number) * wearing)
        inventory.add_run(run)
        health = assess(inventory)
        first, has_failed = health.edges[0], has_failed or run.verdict == "fail"
        outcome.heads_at_the_end = (first.cell, first.port, first.rival) == (worn_id, worn[1], None)
        outcome.worsens = outcome.heads_at_the_end and first.worsening
        if not has_failed:
            outcome.heads_before_a_failure = outcome.heads_at_the_end
        outcome.anything_worsens |= worsens(health)
    return outcome


def worsens(health):
    return any(e.worsening for e in health.edges) or any(t.worsening_in for t in health.tiles)


def tile_id(number):
    return f"E660{number:012X}"


def made_up_run(dice, poses, share_of, frames=1000, time="2026-01-02T03:04:05Z"):
    """`share_of(end, other)` gives the share of the frames that fail on their way to `end`."""
    tiles = runs.blank_tiles([tile_id(number) for number in range(len(poses))])
    tiles["clock_ppm"] = dice.normal(0, 100, len(poses))
    tiles["update_us"], tiles["program_id"] = dice.normal(500, 10, len(poses)), 7
    links = touching(dict(enumerate(poses)))
    near, far = (np.array(list(ends)).T for ends in (links, links.values()))
    failed = np.zeros((len(poses), 4), int)
    failed[*near] = dice.binomial(frames, [min(1, share_of(*link)) for link in links.items()])
    both, edges = np.stack([failed[*near], failed[*far]], axis=1), tiles["edges"]
    edges["partner"][*near], edges["partner_port"][*near] = tiles["id"][far[0]], far[1]
    edges["frames"][*near], edges["failed"][*near] = frames, both
    edges["incidents"][*near] = both.sum(axis=1)
    edges["finding"][*near] = both.max(axis=1) > max(3, 0.001 * frames)
    verdict = "fail" if edges["finding"].any() else "pass"
    return runs.Run(time, "check", verdict, 10.0, True, ("made up",), ("firefly",), (), tiles)
