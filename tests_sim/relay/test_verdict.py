"""Broken tables that once passed through one cable, and sound ones that once failed."""

import dataclasses
from contextlib import suppress

import pytest

from bench import Builder, Emulation, Layout, Port, Program, Swarm, UndecidedError
from bench.check.links import quality
from bench.events import Received
from bench.explore.programs import Mixer
from bench.protocol.framing import Deframer, encode
from bench.protocol.messages import REPORT, report_row
from bench.protocol.relay import Page
from bench.rigs.emulator import EmulatedRig


def blamed(swarm):
    return {(finding.kind, finding.cell) for finding in swarm.findings}


@pytest.mark.parametrize("x", [1, 3])
def test_a_tile_that_never_heard_anything_is_found(x):
    faults = [f"oneway:{x},0:W"]
    with Swarm.emulate("^^^^", program="firefly", cables=1, faults=faults, moving=True) as swarm:
        [deaf] = [cell for cell, pose in swarm.tiles.poses().items() if pose.x == x]
        swarm.wait(1)
    assert blamed(swarm) == {("silent", deaf)}


@pytest.mark.parametrize(("times", "dead_s"), [(5, 1), (1, 12)], ids=["flapping", "one outage"])
def test_a_link_that_is_dead_for_a_while_fails_and_its_cost_is_counted(times, dead_s):
    with Swarm.emulate("^^^", program="firefly", cables=1) as swarm:
        emulation, (first, second, _) = Emulation(swarm), swarm.cells
        for _ in range(times):
            swarm.wait(1)
            emulation.inject(first.id, "cut", "E")
            swarm.wait(dead_s)
            emulation.heal()
        swarm.wait(3)
        done = sum(tile.updates for tile in emulation.tiles().values())
    assert "link" in {kind for kind, _ in blamed(swarm)}
    assert {cell for _, cell in blamed(swarm)} <= {first.id, second.id}
    assert swarm.totals.updates == pytest.approx(done, abs=100)


def test_time_away_counts_even_before_the_first_page():
    swarm = Swarm.emulate("^<", 2719180110, program=Mixer(64, 33).program, cables=1, moving=True)
    tile = swarm.cells[1]
    for seconds, y in ((0.15, 9), (2.77, 0)):
        swarm.wait(seconds)
        Emulation(swarm).move(tile.id, 1, y)
    swarm.wait(2.74)
    with pytest.raises(UndecidedError, match="could be checked"):
        swarm.close()
    assert tile.totals.updates >= 5.6 / 0.033


def test_slow_clocks_behind_a_sound_gateway_are_found_though_they_are_most():
    with Swarm.emulate("^^^", program="firefly", cables=1) as swarm:
        for cell in swarm.cells[1:]:
            Emulation(swarm).inject(cell.id, "drift=0.5")
        swarm.wait(5)
    assert blamed(swarm) == {("timing", cell.id) for cell in swarm.cells[1:]}


def test_a_move_does_not_excuse_a_hang_a_second_later():
    with Swarm.emulate("^^^", program="firefly", cables=1) as swarm:
        tile = swarm.cells[2].id
        swarm.wait(1)
        swarm.tiles.turn(tile, 1)
        swarm.wait(1)
        Emulation(swarm).inject(tile, "freeze")
        swarm.wait(3)
    assert blamed(swarm) == {("silent", tile)}


def test_eight_declared_lifts_are_no_finding():
    with Swarm.emulate("grid:2x2", program="firefly", cables=1) as swarm:
        tile = swarm.cell("1,0").id
        for y, seconds in [(50, 0.7), (0, 2.3)] * 8:
            swarm.tiles.move(tile, 1, y)
            swarm.wait(seconds)
    assert swarm.verdict == "pass"


def test_one_noisy_port_is_no_word_of_moves_anywhere():
    with Swarm.emulate("grid:4x4", program="firefly", cables=1) as swarm:
        Emulation(swarm).inject(swarm.cell("1,1").id, "noise=0.2", "N")
        swarm.wait(4)
    assert swarm.verdict == "fail"
    assert not {excuse.kind for excuse in swarm.checker.excuses} & {"moved", "parted"}


def test_the_counts_of_a_dead_link_and_of_spoilt_frames_do_not_mislead():
    with Swarm.emulate("^^", program="firefly") as swarm:
        left, right = swarm.cells
        swarm.wait(1)
        swarm.inject(f"oneway:{left.id}:E")
        swarm.inject(f"noise=0.1:{right.id}:W")
        swarm.wait(4)
    _, dead, noisy = quality.in_brief(swarm.checker.links)
    assert "hears nothing now" in dead
    assert noisy.endswith(" damaged, 0 lost")


@pytest.mark.slow
def test_a_program_that_fills_the_links_of_29_cells_is_replaced():
    swarm = Swarm.emulate("disc:3", cables=1, program=Mixer(64, 22).program)
    with suppress(UndecidedError), swarm:
        swarm.load("firefly", store=True)
        stored = [Emulation(swarm).stored(cell) for cell in swarm.tiles.poses()]
    assert (stored, swarm.findings) == ([Program.load("firefly")] * 29, [])


@pytest.mark.slow
def test_a_large_program_is_stored_seven_hops_deep_on_flash_that_takes_its_time():
    large = Mixer(3, 100, 12_000).program
    assert len(large.data) > 44_000
    with Swarm.emulate("grid:8x1", cables=1, program="firefly") as swarm:
        swarm.load(large, store=True)
        assert [Emulation(swarm).stored(cell.id) for cell in swarm.cells] == [large] * 8
    assert swarm.findings == []


@pytest.mark.slow
def test_a_wrong_state_that_a_gateway_used_while_the_relay_lagged_is_found_or_unchecked():
    b = Builder("blind", initial=[0.0, 0.0], period_ms=7)
    b.next_state(b.own * 0.5 + b.east * [0.0, 0.1] + b.random(2))  # Only the link shows channel 0.
    rig, deframer, planted = (
        EmulatedRig(Layout.parse("^" * 12), 0, b.build(), cables=1),
        Deframer(),
        [],
    )

    def spoilt(message):
        if message[0] == REPORT and 400 <= (row := report_row(message).copy())["update"][0] < 1500:
            row["inputs"].view("<u4")[0, 1 + Port.E, 0] ^= 1
            planted.append(message := row.tobytes())
        return encode(message[0], int.from_bytes(message[2:4], "little"), message[4:-4])

    def tampered(event):
        if not isinstance(event, Received):
            return event
        return dataclasses.replace(event, data=b"".join(map(spoilt, deframer.feed(event.data))))

    rig.poll = lambda timeout_s, poll=rig.poll: list(map(tampered, poll(timeout_s)))
    with Swarm(rig, relay=True).start() as swarm:
        gateway, tile = swarm.cells[0], swarm.cells[3].id
        for y, seconds in ((0, 2), (50, 2.5), (0, 10)):
            swarm.tiles.move(tile, 3, y)
            swarm.wait(seconds)
    found = sum(finding.count for finding in swarm.findings if finding.kind == "link")
    assert found > 0
    assert found + gateway.totals.updates - gateway.totals.checked >= len(planted) == 1100


@pytest.mark.parametrize("deaf_s", [0.7, 1.5, 2.8])
def test_a_tile_that_does_not_hear_its_parent_for_a_moment_is_found(deaf_s):
    with Swarm.emulate("^^", program=Mixer(1, 100).program, cables=1) as swarm:
        tile = swarm.cells[1].id
        swarm.wait(2)
        Emulation(swarm).inject(tile, "oneway", "W")
        swarm.wait(deaf_s)
        Emulation(swarm).heal()
        swarm.wait(3)
    assert {cell for _, cell in blamed(swarm)} == {tile}


@pytest.mark.parametrize("cables", [1, None])
def test_a_tile_that_is_turned_as_the_run_begins_is_found(cables):
    with Swarm.emulate("^^", program="firefly", cables=cables) as swarm:
        swarm.wait(0.2)
        Emulation(swarm).turn(swarm.cells[1].id, 2)
        swarm.wait(1)
    assert {kind for kind, _ in blamed(swarm)} == {"link"}


def test_a_digest_that_the_cells_own_hashes_contradict_is_a_finding(monkeypatch):
    with Swarm.emulate("^^", program="firefly", cables=1) as swarm:
        swarm.wait(1)
        with monkeypatch.context() as patch:
            patch.setattr(
                Page, "parse", lambda data, parse=Page.parse: parse(data)._replace(digest=7)
            )
            swarm.wait(0.5)
    assert blamed(swarm) == {("continuity", swarm.cells[1].id)}


def test_a_declared_move_between_two_slow_updates_is_no_finding():
    with Swarm.emulate("grid:2x2", program=Mixer(1, 1000).program, cables=1) as swarm:
        swarm.wait(2)
        swarm.pause()
        swarm.tiles.remove(swarm.cells[3].id)
        swarm.wait(3)
        swarm.run(2)
    assert swarm.verdict == "pass"


def blamed_ports(swarm):
    return {(f.cell, f.port) for f in swarm.findings}


@pytest.mark.parametrize("cables", [None, 1])
def test_a_store_excuses_a_neighbour_that_pauses_but_not_one_that_stays_away(cables):
    with Swarm.emulate("^^", program="firefly", cables=cables) as swarm:
        tile = {pose.x: cell_id for cell_id, pose in swarm.tiles.poses().items()}
        swarm.wait(1)
        swarm.load(Program.load("firefly"), store=True)
        swarm.resume()
        Emulation(swarm).move(tile[1], 0, 9)
        swarm.wait(1)
        Emulation(swarm).move(tile[1], 0, 1)
        swarm.wait(6)
    assert (tile[0], Port.E) in blamed_ports(swarm)


# A parent that hears nothing at all sees the same as when its child is lifted.
@pytest.mark.parametrize(
    ("kind", "x", "port"), [("noise=1", 1, "E"), ("noise=1", 2, "W"), ("oneway", 2, "W")]
)
def test_a_link_that_fails_one_way_for_seconds_is_found_though_tiles_may_move(kind, x, port):
    with Swarm.emulate("^^^", program="firefly", cables=1, moving=True) as swarm:
        tile = {pose.x: cell_id for cell_id, pose in swarm.tiles.poses().items()}
        swarm.wait(1)
        Emulation(swarm).inject(tile[x], kind, port)
        swarm.wait(3.5)
        Emulation(swarm).heal()
        swarm.wait(2)
    assert blamed_ports(swarm) == {(tile[x], Port[port])}


@pytest.mark.parametrize("before_s", [1.0, 1.11])
def test_a_slow_link_that_still_carries_the_old_program_is_no_fault_of_the_program(before_s):
    with Swarm.emulate("^^", program=Mixer(1, 100).program) as swarm:
        swarm.wait(before_s)
        Emulation(swarm).inject(swarm.cells[0].id, "delay", "E")
        swarm.wait(0.93)
        swarm.load(Mixer(3, 250).program)
        swarm.resume()
        swarm.wait(4)
    assert {kind for kind, _ in blamed(swarm)} == {"link"}


@pytest.mark.parametrize("cables", [1, None])
def test_a_restart_does_not_make_earlier_lifts_look_like_a_fault_at_one_end(cables):
    with Swarm.emulate("^^", program=Mixer(3, 100).program, cables=cables, moving=True) as swarm:
        tile = {pose.x: cell_id for cell_id, pose in swarm.tiles.poses().items()}
        for _ in range(7):
            swarm.wait(1.5)
            Emulation(swarm).move(tile[0], 0, 9)
            swarm.wait(0.25)
            Emulation(swarm).move(tile[0], 0, 0)
        swarm.wait(2)
        swarm.cell(tile[0]).reboot()
        swarm.wait(3)
    assert not swarm.findings


@pytest.mark.parametrize("cables", [1, None])
def test_a_long_lift_does_not_hide_frames_that_go_missing_afterwards(cables):
    with Swarm.emulate("^^", program="selftest", cables=cables, moving=True) as swarm:
        tile = {pose.x: cell_id for cell_id, pose in swarm.tiles.poses().items()}
        swarm.wait(0.5)
        Emulation(swarm).move(tile[1], 1, 9)
        swarm.wait(2.4)
        Emulation(swarm).move(tile[1], 1, 0)
        swarm.wait(2.3)
        Emulation(swarm).inject(tile[1], "drop", "W")
        swarm.wait(2.8)
        Emulation(swarm).heal()
        swarm.wait(1)
    assert blamed_ports(swarm) == {(tile[1], Port.W)}


def test_frames_that_fail_one_way_within_few_statuses_are_not_put_down_to_a_hand():
    swarm = Swarm.emulate("^^^", program="firefly", cables=1, moving=True)
    swarm.wait(1)
    Emulation(swarm).inject(swarm.cell("1,0").id, "drop=0.4", "E")
    swarm.wait(0.6)
    Emulation(swarm).heal()
    swarm.wait(2)
    with pytest.raises(UndecidedError, match="in one direction alone"):
        swarm.close()


def test_a_flapping_contact_elsewhere_does_not_hide_a_link_that_was_always_dead():
    faults = ["cut:1,0:S", "flap:2,1:E"]
    with Swarm.emulate("^^..\n^^^^", program="firefly", cables=1, moving=True, faults=faults) as s:
        ends = {i for i, pose in s.tiles.poses().items() if pose.x == 1}
        s.wait(5)
    assert blamed(s) == {("link", cell_id) for cell_id in ends}


@pytest.mark.slow
def test_a_long_row_whose_program_fills_the_links_is_resumed_to_its_end():
    swarm = Swarm.emulate("^" * 32, program="firefly", cables=1)
    with suppress(UndecidedError), swarm:
        swarm.load(Mixer(1, 3).program)
        swarm.resume()
        assert not any(tile.paused for tile in Emulation(swarm).tiles().values())
