"""A table, not a rack: tiles come, go and turn, and cables are pulled, during a check."""

import random

import pytest

from bench import CellError, Program, Swarm

DIGITS, FIREFLY = Program.load("digits"), Program.load("firefly")


def play(seed):
    """Eight random moves, among them the loss of one of the two gateways."""
    rng = random.Random(seed)
    program = rng.choice(["firefly", "digits"])
    with Swarm.emulate("grid:4x3", seed, program=program, cables=2, jitter_us=2000) as swarm:
        tiles = swarm.tiles
        gateways = [cell.id for cell in swarm.cells if not cell.hops]
        lost_at = rng.randrange(8)
        for move in range(8):
            swarm.wait(rng.uniform(0.5, 2.5))
            poses = tiles.poses()
            taken = {(pose.x, pose.y) for pose in poses.values()}
            beside = {(x + dx, y + dy) for x, y in taken for dx, dy in ((0, 1), (1, 0), (-1, 0))}
            free = rng.choice(sorted(beside - taken))
            tile = rng.choice(sorted(poses.keys() - set(gateways)))
            action = rng.choice(["turn", "move", "move", "add", "remove"])
            if move == lost_at:
                tiles.tether(rng.choice(gateways), False)
            elif action == "turn":
                tiles.turn(tile, rng.randrange(1, 4))
            elif action == "move":
                tiles.move(tile, *free)
            elif action == "add":
                tiles.add(*free)
            else:
                tiles.remove(tile)
        swarm.wait(3)
    return swarm


@pytest.mark.parametrize(
    "seeds",
    [
        range(2),
        pytest.param(range(2, 20), marks=pytest.mark.slow),
        pytest.param(range(20, 100), marks=pytest.mark.full),
    ],
    ids=str,
)
def test_moved_tiles_jitter_and_a_lost_gateway_give_no_finding(seeds):
    for seed in seeds:
        swarm = play(seed)
        assert swarm.findings == [], seed
        away = sum(view.spared for view in swarm.views)  # A move can cut tiles off for seconds.
        assert swarm.totals.checked > 0.95 * (swarm.totals.updates - away), seed


def test_gateways_share_the_cells_and_one_takes_over_when_the_other_is_unplugged():
    with Swarm.emulate("grid:7x1", program="firefly", cables=1) as swarm:
        first, *_, last = swarm.cells
        swarm.tiles.tether(last.id)
        swarm.wait(2)
        assert [cell.hops for cell in swarm.cells] == [0, 1, 2, 3, 2, 1, 0]
        swarm.inject(f"unplug:{first.id}")
        swarm.wait(4)
        assert [cell.hops for cell in swarm.cells] == [6, 5, 4, 3, 2, 1, 0]
    assert swarm.findings == []
    assert all(cell.totals.checked > 290 for cell in swarm.cells)


@pytest.mark.parametrize("seed", [5, *(pytest.param(s, marks=pytest.mark.slow) for s in range(4))])
def test_a_restart_costs_the_neighbours_no_update(seed):
    with Swarm.emulate("grid:3x3", seed, program="digits", cables=1) as swarm:
        swarm.wait(1)
        swarm.cell("1,1").reboot()
        swarm.wait(1)
        swarm.cell("0,0").reboot()
        swarm.wait(2)
    assert swarm.findings == []
    restarted = swarm.cell("1,1")
    assert all(c.totals.checked == c.totals.updates > 60 for c in swarm.cells if c is not restarted)
    # Its own last page, of five updates, may still have been waiting for the neighbours' pages.
    assert restarted.totals.lost <= 5 < 60 < restarted.totals.checked


def test_the_only_gateway_unplugged_is_a_finding_at_that_cell_alone():
    with Swarm.emulate("grid:3x1", program="firefly", cables=1) as swarm:
        swarm.wait(1)
        gateway = swarm.cells[0]
        swarm.inject(f"unplug:{gateway.id}")
        swarm.wait(5)
    assert [(f.cell, f.message) for f in swarm.findings] == [(gateway.id, "was unplugged")]
    assert swarm.cells == []


def test_a_swarm_that_splits_and_joins_is_checked_again_and_the_absence_is_told():
    with Swarm.emulate("grid:5x1", program="firefly", cables=1) as swarm:
        bridge = swarm.cells[2].id
        swarm.wait(2)
        swarm.tiles.move(bridge, 2, 5)
        swarm.wait(6)
        assert len(swarm.cells) == 2
        swarm.tiles.move(bridge, 2, 0)
        swarm.wait(2)
        before = swarm.cells[4].totals.checked
        swarm.wait(2)
        assert swarm.cells[4].totals.checked >= before + 75
    assert swarm.findings == []
    told = {e.cell for e in swarm.checker.excuses if e.kind == "cut-off"}
    assert told >= {cell.id for cell in swarm.cells[2:]}
    assert all(cell.totals.lost > 250 for cell in swarm.cells[2:]), "six seconds at 50 a second"


def test_closing_frees_the_relayed_cells_at_once():
    swarm = Swarm.emulate("grid:4x1", cables=1)
    swarm.load("firefly")
    far = swarm.rig.index_of(swarm.cells[-1].id)
    swarm.cells[-1].control(turn=1)
    swarm.relay.close()
    swarm.rig.poll(0.2)
    swarm.rig.acquire([swarm.cells[-1].id])
    swarm.tiles.tether(swarm.cells[-1].id)
    swarm.session.pump(0.01)
    status = swarm.checker.cell_at(swarm.cells[-1].id).status
    assert (swarm.rig.index_of(swarm.cells[-1].id), status.paused) == (far, False)
    assert (status.controls.turn, status.route) == (0, None)


def stored(swarm):
    """What each tile runs after a power cut, asked over a cable of its own."""
    for cell_id in swarm.tiles.poses():
        index = swarm.rig.index_of(cell_id)
        swarm.rig.world.set_power(index, False)
        swarm.rig.world.set_power(index, True)
    swarm.wait(4)
    assert len(swarm.cells) == len(swarm.tiles.poses())
    return {cell.id: cell.status.program_id for cell in swarm.cells}


class PowerCut(Exception):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.1, 0.5, 0.85, 0.9, 0.92, 0.94, 0.96, 0.98])
def test_a_power_cut_leaves_the_old_or_the_new_program_and_a_second_run_finishes(share):
    with Swarm.emulate("disc:3", program="firefly", cables=1) as swarm:
        began = swarm.now
        swarm.load("digits", store=True)
        cut_at = began + share * (swarm.now - began)

    def cut():
        if swarm.now >= cut_at:
            swarm.session.before_pump = None
            raise PowerCut

    with Swarm.emulate("disc:3", program="firefly", cables=1) as swarm:
        swarm.session.before_pump = cut
        with pytest.raises(PowerCut):
            swarm.load("digits", store=True)
        assert set(stored(swarm).values()) <= {FIREFLY.id, DIGITS.id}
        swarm.load("digits", store=True)
        assert set(stored(swarm).values()) == {DIGITS.id}


@pytest.mark.parametrize("operations", [0, 1, 40, 77, 78])
def test_a_power_cut_in_the_middle_of_a_relayed_flash_write_leaves_the_old_program(operations):
    with Swarm.emulate("grid:3x1", program="firefly", cables=1) as swarm:
        victim = swarm.cells[2]
        swarm.rig.world.cut_power_after(swarm.rig.index_of(victim.id), operations)
        with pytest.raises(CellError, match=victim.id):
            swarm.load("digits", store=True)
        assert list(stored(swarm).values()) == [DIGITS.id, DIGITS.id, FIREFLY.id]


def test_a_cell_cut_off_during_a_flood_is_named_and_no_cell_changes():
    with Swarm.emulate("grid:4x1", program="firefly", cables=1) as swarm:
        last, lift_at = swarm.cells[-1].id, swarm.now + 0.8

        def lift():
            if swarm.now >= lift_at:
                swarm.tiles.move(last, 9, 9)

        swarm.session.before_pump = lift
        with pytest.raises(CellError, match=f"no cell was changed.* did not reach {last}"):
            swarm.load("digits", store=True)
        swarm.session.before_pump = None
        swarm.tiles.move(last, 3, 0)
        swarm.wait(2)
        assert [cell.read_program() for cell in swarm.cells] == [FIREFLY] * 4
