"""The relay at its edges: passes that must be earned, and innocent things that must pass."""

import pytest

from bench import Builder, Swarm
from bench.protocol import relay


def coupled(channels, period_ms):
    b = Builder("counter", initial=[0.0] * channels, period_ms=period_ms)
    b.next_state(b.own + 1 + b.north * 0.001)
    return b.build()


def test_updates_of_which_no_word_gets_through_are_counted_as_lost():
    swarm = Swarm.emulate("grid:3x1", program="firefly", cables=1)
    swarm.wait(1)
    swarm.checker._relayed = lambda *_: None  # As if a queue on the way never emptied.
    swarm.wait(4)
    swarm.finish()
    for cell in swarm.cells[1:]:
        assert cell.totals.lost == pytest.approx(210, abs=30)
        assert ("unchecked", cell.id) in {(each.cause, each.cell) for each in swarm.uncertainties}
    assert (swarm.findings, swarm.verdict) == ([], "undecided")


def test_a_hung_cell_is_found_with_all_its_ports_muted():
    with Swarm.emulate("grid:3x1", program="firefly", cables=1) as swarm:
        far = swarm.cells[-1]
        far.control(mute="NESW")
        swarm.inject(f"freeze:{far.id}")
    assert [(f.kind, f.cell) for f in swarm.findings] == [("silent", far.id)]


def test_a_hung_cell_is_found_though_its_neighbour_is_turned():
    with Swarm.emulate("grid:3x1", program="firefly", cables=1) as swarm:
        _, middle, far = swarm.cells
        swarm.inject(f"freeze:{far.id}")
        swarm.tiles.turn(middle.id)
    assert [(f.kind, f.cell) for f in swarm.findings] == [("silent", far.id)]


def lifted(program, *seconds):
    with Swarm.emulate("grid:4x1", program=program, cables=1) as swarm:
        tile = swarm.cells[1].id
        for away_s in seconds:
            swarm.wait(2)
            swarm.tiles.move(tile, 9, 9)
            swarm.wait(away_s)
            swarm.tiles.move(tile, 1, 0)
        swarm.wait(3)
    return swarm


def test_short_lifts_are_no_failing_link():
    assert lifted("firefly", 0.35, 0.35, 0.35).findings == []


def test_a_lift_that_outlasts_the_archive_is_no_finding_but_is_told():
    swarm = lifted(coupled(64, 50), 4)
    assert swarm.findings == []
    assert {"cut-off", "unchecked"} & {excuse.kind for excuse in swarm.checker.excuses}


@pytest.mark.parametrize(("channels", "period_ms", "seconds"), [(64, 25, 2), (1, 60_000, 125)])
def test_the_widest_and_the_slowest_programs_are_checked(channels, period_ms, seconds):
    with Swarm.emulate("grid:2x1", program=coupled(channels, period_ms), cables=1) as swarm:
        swarm.wait(min(seconds, 30))
        swarm.tiles.add(2, 0)
        swarm.wait(seconds)
    assert swarm.findings == []
    assert [cell.totals.checked >= 2 for cell in swarm.cells] == [True] * 3
    assert swarm.totals.lost == 0


def test_a_gateway_takes_over_after_its_wave_numbers_have_wrapped_half_way():
    with Swarm.emulate("grid:5x1", cables=1) as swarm:
        first, *_, last = swarm.cells
        swarm.tiles.tether(last.id)
        swarm.wait(2)
        route = first.status.route
        order = relay.lead(route.tree, route.interval_ms, route.round).encode(0)
        for _ in range(66):  # Each order starts a wave, so this is two hours' worth.
            swarm.rig.send(first.address, order * 500)
            swarm.wait(0.1)
        swarm.tiles.tether(last.id, False)
        swarm.wait(5)
        assert [cell.hops for cell in swarm.cells] == [0, 1, 2, 3, 4]
    assert swarm.findings == []


def test_a_cell_can_be_rebooted_straight_after_its_gateway():
    with Swarm.emulate("grid:3x1", program="firefly", cables=1) as swarm:
        gateway, _, far = swarm.cells
        boot = far.status.boot
        gateway.reboot()
        far.reboot()
        assert far.status.boot != boot
    assert swarm.findings == []


def test_a_cell_that_is_paused_alone_shows_its_last_update():
    with Swarm.emulate("grid:3x1", program="firefly", cables=1) as swarm:
        swarm.wait(1)
        swarm.pause(cells=[far := swarm.cells[-1]])
        assert far.report.update == far.update == far.status.update


def test_a_tile_that_restarts_with_the_number_of_its_old_connection_comes_back():
    """With this seed, the 25th restart draws it."""
    program = Builder("idle", initial=[0.0], period_ms=1000).build()
    with Swarm.emulate("^^", seed=1, program=program, cables=1) as swarm:
        (leaf,) = (cell for cell in swarm.cells if cell.view.gateway)
        for _ in range(25):
            leaf.reboot()
            swarm.wait(10)
    assert (swarm.findings, swarm.verdict) == ([], "pass")
