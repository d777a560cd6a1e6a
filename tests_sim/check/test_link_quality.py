"""A link is judged by its share of failed frames, and moving tiles is no fault."""

import random
import struct

import pytest

from bench import InputError, Layout, Port, Swarm, UnsupportedError
from bench.check import Settings
from bench.protocol import Fault
from bench.record import replay
from bench.swarm import faults
from tests_sim.check import tampering as t

N, E, S, W = Port
PAIR = Layout.from_text("^^")


def pair(program="digits", **options):
    return Swarm.emulate(PAIR, program=program, **options)


def link_into(swarm, cell, port):
    [link] = [link for link in swarm.checker.links if (link.cell, link.port) == (cell.id, port)]
    return link


def garble(swarm, cell, edge, seconds, every_s=0.02, first_word=0xCE010000):
    """Noise that now and then looks like the start of a frame, so that any firmware counts it."""
    for _ in range(round(seconds / every_s)):
        swarm.rig.world.send_words(swarm.rig.index_of(cell.id), edge, [first_word, *range(6)])
        swarm.wait(every_s)


@pytest.mark.parametrize(
    ("control", "every"),
    [
        ("corrupt", 100),
        pytest.param("drop", 250, marks=pytest.mark.slow),
        pytest.param("corrupt", 250, marks=pytest.mark.slow),
        pytest.param("drop", 100, marks=pytest.mark.slow),
    ],
)
def test_a_marginal_link_is_found_on_its_port_while_the_run_goes_on(control, every):
    with pair() as swarm:
        left, right = swarm.cells
        left.control(**{control: (every,) * 4})
        swarm.run(300)
        assert t.places(swarm.findings) == {("link", right.id, W)}
    link = link_into(swarm, right, W)
    spoiled = (link.good + link.missed) // every
    assert (link.neighbour, link.missed) == (left.id, pytest.approx(spoiled, abs=1))
    assert link.bad == pytest.approx(spoiled * (control == "corrupt"), abs=1)
    assert link.share == pytest.approx(1 / every, rel=0.1)


@pytest.mark.parametrize(
    ("fault", "limit", "fails"),
    [
        ("noise=0.01", 0.001, True),
        pytest.param("noise=0.01", 0.008, True, marks=pytest.mark.slow),
        ("noise=0.01", 0.012, False),
        ("drop=0.0005", 0.001, False),
        ("drop=0.0005", 0, True),
        ("noise", 0.6, False),
        pytest.param("noise", 0.4, True, marks=pytest.mark.slow),
    ],
)
def test_the_limit_decides_live_and_in_replay(fault, limit, fails, tmp_path):
    with pair("firefly", max_link_errors=limit, record=tmp_path / "run.mcap") as swarm:
        swarm.run(1)
        aimed = swarm.inject(fault)
        swarm.run(20)
    assert t.places(swarm.findings) == ({("link", aimed.cell, aimed.port)} if fails else set())
    again = replay(tmp_path / "run.mcap").checker
    assert [str(f) for f in again.findings] == [str(f) for f in swarm.findings]
    assert again.links == swarm.checker.links


@pytest.mark.slow
def test_a_long_good_past_hides_nothing_and_counts_outlast_sixteen_bits():
    with pair("firefly") as swarm:
        left, _ = swarm.cells
        swarm.run(1400)
        swarm.inject(f"noise=0.01:{left.id}:E")
        swarm.run(30)
    assert t.places(swarm.findings) == {("link", left.id, E)}
    assert link_into(swarm, left, E).share < 0.001
    assert link_into(swarm, left, E).good == pytest.approx(50 * 1430, rel=0.001)


@pytest.mark.parametrize("rate", [0.9, 0.97, 1])
def test_a_link_so_bad_that_its_neighbour_flickers_is_found(rate):
    with pair("firefly") as swarm:
        fault = swarm.inject(f"drop={rate}")
        swarm.run(5)
        assert t.places(swarm.findings) == {("link", fault.cell, fault.port)}


def test_damage_that_only_the_tap_shows_is_found():
    def hide(address, message):
        for port in Port if message[0] == t.STATUS else ():
            struct.pack_into("<HH", message, t.STATUS_PEERS + t.PEER_BYTES * port + 24, 0, 0)

    with t.tampered_swarm("^^") as swarm:
        swarm.rig.tamper = hide
        swarm.tap()
        fault = swarm.inject("noise=0.1")
        swarm.run(4)
    assert t.places(swarm.findings) == {("link", fault.cell, fault.port)}


def test_statuses_once_a_second_are_enough():
    def thin_out(address, message):
        if message[0] == t.STATUS and swarm.now - passed.get(address, 0) < 0.9:
            message.clear()
        elif message[0] == t.STATUS:
            passed[address] = swarm.now

    passed = {}
    with t.tampered_swarm("^^") as swarm:
        swarm.rig.tamper = thin_out
        fault = swarm.inject("drop=0.01")
        swarm.run(30)
        swarm.rig.tamper = None
    assert t.places(swarm.findings) == {("link", fault.cell, fault.port)}


def test_a_line_that_is_garbled_both_ways_is_found_at_both_ends():
    with pair() as swarm:
        left, right = swarm.cells
        for cell in swarm.cells:
            cell.control(corrupt=(1,) * 4)
        swarm.run(3)
        assert t.places(swarm.findings) == {("link", left.id, E), ("link", right.id, W)}


def test_a_line_that_never_carried_a_good_frame_is_found():
    with t.tampered_swarm("^") as swarm:
        [cell] = swarm.cells
        garble(swarm, cell, S, 3)
    assert t.places(swarm.findings) == {("link", cell.id, S)}
    link = link_into(swarm, cell, S)
    assert (link.neighbour, link.good, link.bad) == (None, 0, 150)


def test_a_line_with_no_trace_of_a_frame_is_found():
    with t.tampered_swarm("^") as swarm:
        [cell] = swarm.cells
        garble(swarm, cell, S, 3, first_word=0x12345678)
    assert t.places(swarm.findings) == {("link", cell.id, S)}


@pytest.mark.parametrize("seconds", [0.3, 1.5])
def test_the_noise_of_a_restarting_neighbour_is_no_finding(seconds):
    with Swarm.emulate("grid:1x1", program="firefly", moving=True) as swarm:
        [cell] = swarm.cells
        x, y = cell.view.pose.beyond(E)
        ghost = swarm.rig.index_of(swarm.tiles.add(x, y, tethered=False))
        for _ in range(6):
            swarm.run(2)
            swarm.rig.world.set_power(ghost, False)
            garble(swarm, cell, E, seconds)
            swarm.rig.world.set_power(ghost, True)
    assert swarm.findings == []
    assert link_into(swarm, cell, E).bad >= 90


def test_the_noise_of_a_neighbour_that_is_being_flashed_is_excused():
    with pair("firefly") as swarm:
        left, right = swarm.cells
        swarm.run(1)
        swarm.detach([right.address])
        swarm.rig.world.set_power(swarm.rig.index_of(right.id), False)
        garble(swarm, left, E, 6)
    assert swarm.findings == []
    assert [(e.kind, e.cell, e.port) for e in swarm.checker.excuses] == [("noise", left.id, E)]


def test_the_stray_noise_of_a_blank_neighbour_is_excused():
    with t.tampered_swarm("^") as swarm:
        [cell] = swarm.cells
        garble(swarm, cell, N, 20, every_s=0.4)
    assert swarm.findings == []
    assert [(e.kind, e.cell, e.port) for e in swarm.checker.excuses] == [("noise", cell.id, N)]


def test_contacts_that_scrape_as_a_tile_comes_and_goes_are_no_fault():
    with pair("firefly", max_link_errors=0) as swarm:
        left, right = swarm.cells
        for _ in range(8):
            swarm.run(1)
            garble(swarm, left, E, 0.3)
            swarm.tiles.move(right.id, 5, 5)
            swarm.run(1)
            swarm.tiles.move(right.id, 1, 0)
            garble(swarm, left, E, 0.3)
    assert swarm.findings == []
    assert link_into(swarm, left, E).bad >= 100


@pytest.mark.parametrize("away_s", [0.7, 3])
def test_a_relayed_tile_that_is_lifted_and_put_back_is_no_fault(away_s):
    with Swarm.emulate("grid:3x1", program="digits", cables=1) as swarm:
        far = swarm.cells[-1]
        for _ in range(5):
            swarm.run(3)
            swarm.tiles.move(far.id, 5, 5)
            swarm.wait(away_s)
            swarm.tiles.move(far.id, 2, 0)
        swarm.wait(3)
    assert swarm.findings == []
    assert [link.failed for link in swarm.checker.links] == [0] * 4
    assert min(link.missed for link in swarm.checker.links if link.cell == far.id) > 50


def test_a_marginal_link_between_relayed_cells_is_found():
    with Swarm.emulate("grid:3x1", program="firefly", cables=1) as swarm:
        fault = swarm.inject("drop=0.01:2,0")
        swarm.run(20)
    assert t.places(swarm.findings) == {("link", fault.cell, fault.port)}


def shuffle(seed):
    """Every second a tile is turned or moved, often back to where it was."""
    rng = random.Random(seed)
    layout = rng.choice(["grid:2x1", "grid:2x2", "grid:3x2"])
    with Swarm.emulate(layout, seed, program=rng.choice(["firefly", "digits"])) as swarm:
        homes = swarm.tiles.poses()
        if seed % 4 == 1:
            swarm.tap()
        for _ in range(30):
            swarm.run(1)
            poses = swarm.tiles.poses()
            taken = {(pose.x, pose.y) for pose in poses.values()}
            cell_id = rng.choice(sorted(poses)[: 1 + seed % 5])
            home = homes[cell_id].x, homes[cell_id].y
            free = sorted({(x, y) for x in range(-1, 4) for y in range(-1, 3)} - taken)
            if rng.random() < 0.4:
                swarm.tiles.turn(cell_id, rng.randint(1, 3))
            else:
                swarm.tiles.move(cell_id, *(rng.choice(free) if home in taken else home))
    assert swarm.findings == [], f"seed {seed}"
    return sum(link.bad + link.missed for link in swarm.checker.links)


def test_moving_tiles_is_no_fault():
    assert shuffle(0) + shuffle(2) > 100


@pytest.mark.slow
def test_a_hundred_runs_of_moving_tiles_give_no_finding():
    assert sum(shuffle(seed) for seed in range(100)) > 10_000


def test_settings_that_were_stored_by_earlier_releases_are_read():
    stored = {"tolerance": 0, "min_checked": 0.95, "expect": None, "departures_are_faults": True}
    assert Settings.from_dict(stored) == Settings.from_dict(stored | {"first_rules": True})
    assert Settings.from_dict(stored).max_link_errors == 0.001
    assert Settings.from_dict(Settings().to_dict()) == Settings()


@pytest.mark.parametrize("limit", [-0.1, 1.5, float("nan"), "0.1"])
def test_a_limit_that_is_no_share_is_refused(limit):
    with pytest.raises(InputError):
        pair(max_link_errors=limit)


def test_a_rate_is_read_and_written():
    fault = Fault.parse("Noise = 0.01:1,2:e@3")
    assert (fault.rate, fault.cell, fault.port, fault.at_s) == (0.01, "1,2", E, 3)
    assert str(fault) == "noise=0.01:1,2:E@3"


@pytest.mark.parametrize(
    "text", ["noise=", "noise=0", "drop=1.1", "drop=nan", "noise=1%", "drift=1", "freeze=0.5"]
)
def test_a_rate_that_makes_no_sense_is_refused(text):
    with pytest.raises(InputError, match=r"a share|take a rate"):
        Fault.parse(text)


def test_real_cells_make_a_rate_with_their_test_controls():
    with pair() as swarm:
        left, right = swarm.cells
        faults.cause_by_control(swarm.aim(f"drop=0.004:{left.id}:E"), swarm.cells)
        assert right.status.controls.drop == (0, 0, 0, 250)
    with pytest.raises(UnsupportedError, match=r"the nearest rate is 0\.00392"):
        faults.require_control(Fault.parse("noise=0.001"))


@pytest.mark.slow
def test_a_drift_takes_a_rate():
    with pair() as swarm:
        swarm.inject("drift=0.02")
        swarm.run(35)
    assert [finding.message for finding in swarm.findings] == ["its clock runs 2% slow"]
