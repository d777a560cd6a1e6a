"""Random synchronous rules on the rough emulator, against their generations in plain numpy."""

from dataclasses import dataclass

import numpy as np
import pytest

from bench import Builder, Swarm
from bench.errors import InputError
from bench.layout import Layout
from bench.program import ProgramError
from bench.program.stages import LAST_GENERATION
from bench.reference import Lockstep, run_update
from tests_sim.program.reports import logged

PRIME = 101
CLOCKWISE = [(0, -1), (1, -1), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1)]


@dataclass
class Rule:
    """Whole numbers modulo a prime: one state that is stale or missing shows for good."""

    initial: np.ndarray
    layers: list  # Each has a matrix for the cell, then one for each of 4 or 8 neighbours.

    @classmethod
    def draw(cls, rng):
        c = rng.integers(1, 4)
        reaches = [[4], [4], [8], [4, 4], [8, 4], [4, 8]][rng.integers(6)]
        layers = [rng.integers(1, 9, (1 + reach, c, c)) for reach in reaches]
        return cls(rng.integers(1, PRIME, c), layers)

    def build(self, period_ms=20):
        b = Builder("random", self.initial, period_ms, synchronous=True)
        x = b.own
        for layer in self.layers:
            if len(layer) == 9:
                heard = b.concatenate([x, b.neighbours(x)])
            else:
                heard = b.inputs if x is b.own else b.concatenate(b.share(x))
            total = heard @ np.vstack(layer) + 1
            x = total - ((total + 0.5) / PRIME).floor() * PRIME
        b.next_state(x)
        return b.build()

    def step(self, states):
        """`states` has a row for each pose."""
        for layer in self.layers:
            at = {(pose.x, pose.y): row for pose, row in states.items()}
            states = {pose: self._mixed(layer, pose, at) for pose in states}
        return states

    def _mixed(self, layer, pose, at):
        total = at[pose.x, pose.y] @ layer[0] + 1
        for matrix, way in zip(layer[1:], range(0, 8, 8 // len(layer[1:])), strict=True):
            dx, dy = CLOCKWISE[(way + 2 * pose.turn) % 8]
            has_a_path = (pose.x + dx, pose.y) in at or (pose.x, pose.y + dy) in at
            if has_a_path and (pose.x + dx, pose.y + dy) in at:
                total = total + at[pose.x + dx, pose.y + dy] @ matrix
        return total % PRIME


def assert_exact(rule, poses, log, start, first=1):
    """Every state that any cell has reported is that of its generation."""
    history = [{poses[cell_id]: row for cell_id, row in start.items()}]
    for cell_id, pose in poses.items():
        for report in log[cell_id]:
            generation = int(report["state"][-1]) - first
            while len(history) <= generation:
                history.append(rule.step(history[-1]))
            state = report["state"][: len(rule.initial)]
            assert state.tolist() == history[generation][pose].tolist(), (cell_id, generation)
        assert generation >= 3


def lose_frames(swarm, rng):
    for cell in swarm.cells:
        if rng.random() < 0.4:
            cell.control(drop=rng.choice([0, 2, 3, 5], 4).tolist())


def table(rng, **options):
    layout = ["grid:3x3", "grid:4x2", "disc:2", "digit:4", "##.\n#.#\n###"][rng.integers(5)]
    return Swarm.emulate(
        layout,
        int(rng.integers(1000)),
        jitter_us=int(rng.choice([0, 3000, 15000])),
        max_link_errors=1,
        **options,
    )


def seeds(quick, full):
    return [*range(quick), *(pytest.param(n, marks=pytest.mark.full) for n in range(quick, full))]


@pytest.mark.parametrize("seed", seeds(6, 80))
def test_the_generations_are_exact_after_a_load_and_after_set_state(seed):
    rng = np.random.default_rng([1, seed])
    rule = Rule.draw(rng)
    with table(rng, cables=1 if seed % 2 else None) as swarm:
        poses, log = swarm.tiles.poses(), logged(swarm)
        if not seed % 2:
            lose_frames(swarm, rng)
        swarm.load(rule.build(), store=seed % 3 == 0)
        start, first = dict.fromkeys(poses, rule.initial), 1
        for sets in (seed % 4 < 2, True):
            for cell in swarm.cells if sets else ():
                if rng.random() < 0.5:
                    start[cell.id] = rng.integers(PRIME, size=len(rule.initial))
                    cell.set_state(start[cell.id])
            swarm.run(1)
            swarm.pause()
            assert_exact(rule, poses, log, start, first)
            log.clear()
            start = {cell.id: cell.state[: len(rule.initial)].astype(int) for cell in swarm.cells}
            [first] = set(swarm.states[:, -1].astype(int))
            assert (swarm.states[:, -1] == first).all()
        assert {finding.kind for finding in swarm.findings} <= {"link"}


@pytest.mark.parametrize("seed", seeds(4, 60))
def test_the_generations_are_exact_for_tiles_that_are_switched_on_within_a_second(seed):
    """The bench has no part in it: the tiles run from their flash, and only then get a cable."""
    from bench.rigs.emulator import EmulatedRig

    rng = np.random.default_rng([2, seed])
    rule = Rule.draw(rng)
    rig = EmulatedRig(Layout.parse("grid:3x3"), seed, rule.build(), jitter_us=5000, roughness=3)
    poses = rig.poses()
    for cell_id in poses:
        rig.power(cell_id, False)
    gaps_s = np.diff([0, *np.sort(rng.random(7)), 1, 1])
    for cell_id, gap_s in zip(rng.permutation(list(poses)), gaps_s, strict=True):
        rig.power(str(cell_id), True)
        rig.poll(gap_s)
    rig.poll(rng.choice([0.1, 1.0]))
    with Swarm(rig).start() as swarm:
        log = logged(swarm)
        swarm.wait(1.2)
        assert_exact(rule, poses, log, dict.fromkeys(poses, rule.initial))
        assert not swarm.findings


@pytest.mark.parametrize("cables", [None, 1])
def test_the_wait_after_a_boot_is_no_finding_and_a_late_tile_does_not_repeat_it(cables):
    rule = Rule(np.array([1]), [np.ones((9, 1, 1), int)])
    with Swarm.emulate("grid:2x2", program=rule.build(), cables=cables) as swarm:
        swarm.wait(1.3 - swarm.now)
        assert not any(cell.update for cell in swarm.cells)
        swarm.wait(1)
        before = swarm.cells[0].state[-1]
        swarm.tiles.add(2, 0)
        swarm.wait(1)
        assert swarm.cells[0].state[-1] > before + 15
        swarm.wait(2)
    assert not swarm.findings


def test_the_stages_go_on_when_the_count_wraps():
    rule = Rule(np.array([7]), [np.arange(1, 10).reshape(9, 1, 1), np.ones((5, 1, 1), int)])
    program, poses = rule.build(), Layout.parse("grid:3x2").poses(1)
    swarm, states = Lockstep(program, poses, range(6)), dict.fromkeys(poses, rule.initial)
    swarm.states[:, -1] = LAST_GENERATION - 1
    for count in (LAST_GENERATION, 1, 2):
        swarm.step(program.generations.updates)
        states = rule.step(states)
        assert swarm.states[:, [0, -1]].tolist() == [[states[pose][0], count] for pose in poses]


def test_the_diagonals_have_names():
    b = Builder("corners", [0.0], synchronous=True)
    b.next_state(b.north_east + 10 * b.south_east + 100 * b.south_west + 1000 * b.north_west)
    swarm = Lockstep(b.build(), Layout.parse("grid:3x3:upright").poses(), range(9))
    swarm.states[:, 0] = range(1, 10)
    swarm.step(2)
    assert swarm.states[4, 0] == 1793
    with pytest.raises(InputError, match="synchronous=True"):
        _ = Builder("plain", [0.0]).north_east


def test_a_random_number_is_the_same_in_every_stage_of_a_generation():
    b = Builder("dice", [0.0] * 3, synchronous=True)
    dice = b.random()
    b.next_state(b.concatenate([dice, b.share(b.share(dice).east).west, b.share(dice).own]))
    swarm, seen = Lockstep(b.build(), Layout.parse("^^").poses(), range(2)), set()
    for _ in range(5):
        swarm.step(3)
        [number] = set(swarm.states[1, :3])
        seen.add(number)
    assert len(seen) == 5


def test_what_a_cell_shows_is_of_a_whole_generation_at_every_stage():
    b = Builder("shows", [1.0], synchronous=True)
    new = b.own + b.neighbours(b.own).sum()
    b.next_state(new)
    for name, value in {"old": b.own * 1, "new": 2 * new, "change": new - b.own}.items():
        b.output(name, value)
    program = b.build()
    assert program.state_size == 1 + 4 + 1 + 1
    swarm, shown = Lockstep(program, Layout.parse("grid:2x2").poses(), range(4)), []
    for _ in range(4):
        swarm.step()
        shown.append([values[0, 0] for values in swarm.outcome.outputs.values()])
    assert shown == [[1, 2, 0], [1, 8, 3], [4, 8, 3], [4, 32, 12]]
    waiting = np.zeros((1, 5, 7))
    waiting[0, 0], waiting[0, 1, -1] = swarm.states[0], 2 + 1 / 16
    outputs = run_update(program, waiting).outputs
    assert [outputs["new"][0, 0], outputs["change"][0, 0]] == [32, 12]


def test_a_rule_that_does_not_fit_is_told_its_cost():
    b = Builder("wide", np.zeros(13), synchronous=True)
    b.next_state(b.north_east)
    with pytest.raises(ProgramError, match="66 channels: 13 of its own, 52 shared with neighb"):
        b.build()


def test_planting_sets_the_middle_cell_and_leaves_the_swarm_running():
    b = Builder("ring", [0.0], 20, synchronous=True, seed_state=[1.0])
    b.next_state(b.neighbours(b.own).max().maximum(b.own))
    with Swarm.emulate("grid:3x3") as swarm:
        with pytest.raises(InputError, match=r"no seed state to plant: .* runs no program"):
            swarm.plant()
        swarm.load(b.build())
        swarm.run(0.3)
        assert swarm.plant().position == (1, 1)
        swarm.wait(0.3)
        assert swarm.states[:, 0].all()
        assert not swarm.findings
