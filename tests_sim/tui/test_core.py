"""The monitor's core, without a screen or a thread."""

import struct
from zlib import crc32

import pytest

from bench.errors import CellError
from bench.layout import Port
from bench.protocol import FaultKind
from bench.protocol.link import LinkDecoder
from bench.tui.core import pace
from bench.tui.core.actions import Actions
from bench.tui.core.recompute import intermediates, recompute
from bench.tui.core.snapshot import Focus, Health, LinkHealth
from bench.tui.core.traffic import Fate, pair_up
from bench.tui.core.worker import Worker
from tests_sim.tui.driver import PATIENCE_S, emulated


def opened(layout, program=None):
    live = emulated(layout, program)
    live.open(lambda: None)
    live.swarm.wait(0.5)
    return live, Actions(live), [cell.id for cell in live.swarm.cells]


def look(live, after_s=0.0, **focus):
    live.swarm.wait(after_s)
    return live.snapshot(Focus(**focus), fresh=True)


def frame(update):
    body = struct.pack("<BBBBQIIIf", 1, update, 1, 0xCE, 7, 1, 1, update, 0.5)
    return body + struct.pack("<I", crc32(body))


def test_the_census_has_islands_ghosts_and_links():
    live, actions, ids = opened("^^^.^")
    actions.plug_or_unplug({ids[2]})
    census = look(live, 1).census
    assert [(m.pose.x, m.health) for m in census.members] == [
        *((0, Health.OK), (1, Health.OK), (2, Health.GHOST), (4, Health.OK))
    ]
    assert census.islands == 2
    assert {(link.place, link.health) for link in census.links} == {
        *(((0, 0), LinkHealth.OK), ((1, 0), LinkHealth.UNCHECKED))
    }
    with pytest.raises(CellError, match="only with a cable"):
        actions.blink({ids[2]})


def test_every_health_has_a_mark_of_its_own():
    assert len({health.mark for health in Health}) == len(Health)


@pytest.mark.parametrize("kind", [FaultKind.CUT, FaultKind.FLAP])
def test_a_link_that_is_dead_both_ways_leaves_the_map_until_it_is_healed(kind):
    live, actions, ids = opened("^^^")
    actions.inject({ids[1]}, kind)
    assert len(look(live, 0.9).census.links) == 1
    actions.heal()
    assert len(look(live, 1).census.links) == 2


@pytest.mark.parametrize("kind", sorted(set(FaultKind) - {FaultKind.CUT, FaultKind.FLAP}))
def test_every_fault_shows_on_its_cell_and_can_be_healed(kind):
    live, actions, ids = opened("^^^")
    actions.load((), "selftest")
    actions.inject({ids[1]}, kind)
    snapshot = look(live, 4)
    struck = snapshot.census.by_id.get(ids[1])
    assert struck is None or struck.health is not Health.OK
    actions.heal()
    snapshot = look(live, 4)
    assert snapshot.findings == ()
    assert [(m.health, m.program) for m in snapshot.census.members] == [(Health.OK, "selftest")] * 3


def test_a_cleared_finding_comes_back_if_it_happens_again():
    live, actions, ids = opened("^^")
    actions.inject({ids[0]}, FaultKind.DROP)
    assert [link.health for link in look(live, 2).census.links] == [LinkHealth.FAULTY]
    live.observer.clear_findings()
    assert look(live).findings == ()
    assert look(live, 1).findings


def test_the_seed_decides_the_surprise():
    def kind(seed):
        live = emulated("^^", seed=seed)
        live.open(lambda: None)
        live.swarm.wait(0.5)
        Actions(live).surprise()
        return live.swarm.injected[0].kind

    assert kind(0) == kind(0) != kind(1)


def test_a_silent_cell_does_not_keep_the_others_from_pausing():
    live, actions, ids = opened("^^")
    actions.inject({ids[0]}, FaultKind.FREEZE)
    live.swarm.wait(2)
    actions.pause_or_resume(())
    assert [member.health for member in look(live).census.members] == [Health.SILENT, Health.PAUSED]


def test_tiles_stay_in_place_on_the_map_while_their_wiring_is_in_flux():
    live, actions, ids = opened("^^^/^^^")
    actions.turn({ids[1]}, 1)
    actions.move({ids[5]}, 1, -1)
    for _ in range(40):
        members = look(live, 0.05).census.members
        assert {member.id: member.pose for member in members} == live.swarm.tiles.poses()


def test_a_row_of_marked_tiles_moves_along_itself():
    live, actions, ids = opened("^^^")
    actions.move(ids, 1, 0)
    assert [live.swarm.tiles.poses()[cell_id].x for cell_id in ids] == [1, 2, 3]


def test_the_inspector_has_consecutive_updates_and_the_references_working():
    live, _, ids = opened("^")
    for _ in range(100):
        detail = look(live, 0.1, cell=ids[0]).detail
    last = live.swarm.cells[0].update
    assert detail.reports["state"][:, 0].tolist() == list(range(last - 159, last + 1))
    assert recompute(detail).state.tolist() == [last, 0]
    assert [last - 1, 0] in [written.tolist() for written in intermediates(detail)]


@pytest.mark.parametrize(
    ("program", "title", "settled"),
    [("firefly", "Phase spread", 0.0), ("digits", "Agreement", 1.0)],
)
def test_the_trend_is_what_the_program_is_about(program, title, settled):
    live, _, _ = opened("digit:1", program)
    trend = look(live, 50).trend
    assert trend.title == title
    assert trend.points[-1][1] == pytest.approx(settled, abs=0.05)


def test_a_flash_of_one_update_is_not_missed_between_paints():
    live, _, ids = opened("^", "firefly")
    look(live, 1.5)
    frames = [look(live, 0.1, cell=ids[0]) for _ in range(30)]
    reported = frames[-1].detail.reports["leds"][-150:]
    flashes = int((reported.max(axis=1) == 255).sum())
    assert sum(frame.leds[ids[0]].max() == 255 for frame in frames) == flashes >= 2


def test_frames_are_paired_with_what_arrived_of_them():
    frames = [frame(update) for update in range(8)]
    spoiled = frames[2][:24] + b"\xff" * 4 + frames[2][28:]
    arrived = [frames[1], spoiled, frames[3], frames[5]]
    crossings = pair_up(*(LinkDecoder().feed(b"".join(side)) for side in (frames, arrived)))
    assert [(c.frame.update, c.fate) for c in crossings] == [
        *((1, Fate.INTACT), (2, Fate.BROKEN), (3, Fate.INTACT), (4, Fate.MISSING), (5, Fate.INTACT))
    ]
    assert (crossings[1].sent.data, crossings[1].received.data) == (frames[2], spoiled)


def test_a_dead_link_is_tapped_at_both_ends():
    live, actions, ids = opened("^>")
    actions.inject({ids[0]}, FaultKind.ONEWAY)
    look(live, 2)
    live.advance(Focus(ids[0], port=Port.E))
    traffic = look(live, 1, cell=ids[0], port=Port.E).traffic
    assert (traffic.sender.cell, traffic.sender.port) == (ids[1], Port.S)
    assert {crossing.fate for crossing in traffic.crossings} == {Fate.MISSING}
    sent = traffic.crossings[-1].frame
    assert traffic.references[sent.update] == sent.state.tobytes()


def test_the_pace_follows_the_wall_but_forgives_a_long_debt(monkeypatch):
    wall_s = [0.0]
    monkeypatch.setattr(pace, "time", type("Wall", (), {"monotonic": lambda: wall_s[0]}))
    clock = pace.Pace(2.0)
    wall_s[0] = 0.1
    assert clock.owed_s(0.0) == pytest.approx(0.2)
    wall_s[0] = 100.0
    assert clock.owed_s(50.0) == pytest.approx(0.5)
    assert clock.actual_speed == pytest.approx(0.5)


def test_the_worker_outlives_errors_and_lets_go_at_the_end():
    live = emulated("^")
    live.advance = lambda focus: 1 / 0
    with Worker(live) as worker:
        assert "ZeroDivisionError" in worker.notices.get(timeout=PATIENCE_S)
        del live.advance
        with pytest.raises(KeyError):
            worker.submit(lambda: {}["x"]).result(PATIENCE_S)
        assert worker.submit(lambda: len(live.swarm.cells)).result(PATIENCE_S) == 1
        worker.submit(lambda: live.swarm.wait(1e9))
    assert live.swarm.session.closed
