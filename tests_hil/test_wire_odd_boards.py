"""The core on a board that does what firmware/core/hal.h allows, and a sound one never does."""

import pytest

from bench.program import Builder
from bench.protocol import Ability, Controls, Report, SensorState, Status, commands, relay
from bench.protocol.extras import Crash, CrashKind
from bench.protocol.messages import Reply, ReportFlag, Result
from bench.rigs.emulator.world import Quirk
from tests_hil.probes import counter
from tests_hil.wire.probe import Probe, frame
from tests_hil.wire.stage import FILLER, LARGE, TREE, Stage

pytestmark = pytest.mark.emulated("a board that fails on demand")

OLD, NEW = counter(1), counter(2)


def odd(quirks, program=OLD):
    probe = Probe(program)
    probe.world.set_quirks(probe.index, quirks)
    return probe


def test_in_safe_mode_the_stored_program_is_named_but_not_started():
    probe = odd(Quirk.SAFE_MODE)
    probe.power_cycle()
    status = probe.status()
    assert (status.safe_mode, status.program_id, status.stored_id) == (True, 0, OLD.id)


def test_a_status_tells_of_the_crash_that_ended_the_last_boot():
    probe = odd(Quirk.CRASHED)
    probe.power_cycle()
    assert probe.status().crash == Crash(CrashKind.FAULT, 1, 2, 3, 4)


def test_a_board_without_the_relay_neither_leads_nor_answers():
    probe = odd(Quirk.NO_RELAY)
    probe.power_cycle()
    assert Ability.RELAY not in probe.status().abilities
    assert probe.ask(relay.lead(5, 250, 0)).result == Result.UNKNOWN_COMMAND
    probe.ask(commands.control(Controls(tap={0})))
    stream_from_a_child = frame(kind=3, program=0, epoch=1 << 16)
    probe.hear(stream_from_a_child)
    sent = [tap.words for tap in probe.seen if getattr(tap, "direction", 0)]
    assert {words[2] & 15 for words in sent} == {1}


def test_a_failing_sensor_reads_nothing_and_switches_nothing_off():
    probe = odd(Quirk.FAILING_SENSOR)
    probe.world.tilt(probe.index, 0.5, 0, -1)
    probe.wait(700)
    status = probe.status()
    assert (status.sensor, status.powering_off) == (SensorState.FAILING, False)
    assert status.extras[2:8] == bytes(6)
    probe.power_cycle()
    assert not probe.status().never_upright


def test_a_program_keeps_the_last_reading_of_a_sensor_that_fails():
    b = Builder("level", initial=[0.0] * 3)
    b.next_state(b.acceleration)
    probe = odd(Quirk.FAILING_SENSOR, b.build())
    assert probe.wait(200, Report)[-1].state.tolist() == [0, 0, 1]


def test_a_load_that_finds_no_memory_is_refused_and_the_old_program_runs_on():
    probe = odd(Quirk.NO_MEMORY)
    assert probe.ask(commands.load(NEW.data)[0]).result == Result.NO_MEMORY
    assert probe.wait(30, Report)[-1].program_id == OLD.id
    probe.power_cycle()
    assert (probe.status().program_id, probe.status().stored_id) == (0, OLD.id)


@pytest.mark.parametrize("how", ["reboot", "flip"])
def test_a_cell_does_nothing_more_once_it_has_asked_to_stop(how):
    probe = odd(Quirk.STAYS_ON, None)
    probe.ask(commands.signal(1, 0))
    if how == "reboot":
        probe.send(commands.control(Controls(turn=1, tap={0})), commands.REBOOT, commands.INFO)
        assert [type(message).__name__ for message in probe.wait(1)][-1:] == ["Reply"]
    else:
        probe.world.tilt(probe.index, 0, 0, -1)
        assert probe.wait(510, Status)[-1].powering_off
        assert not any(probe.world.leds(probe.index))
    assert probe.wait(300) == []
    probe.send(commands.INFO)
    assert probe.wait(10) == []


@pytest.mark.parametrize("quirk", [Quirk.LOST_HEADER, Quirk.LOST_PROGRAM])
def test_a_store_that_the_flash_does_not_hold_fails_and_changes_nothing(quirk):
    probe = odd(quirk)
    assert probe.load(NEW, store=True).result == Result.FLASH_FAILED
    assert (probe.status().program_id, probe.status().stored_id) == (OLD.id, OLD.id)
    assert probe.world.flash(probe.index)[33 * 4096 :][:24] == b"\xff" * 24


def test_a_first_store_fails_if_its_header_is_lost():
    assert odd(Quirk.LOST_HEADER, None).load(NEW, store=True).result == Result.FLASH_FAILED


def test_an_erase_that_does_not_take_is_told():
    probe = odd(Quirk.LOST_ERASE)
    assert probe.ask(commands.unload(erase=True)).result == Result.FLASH_FAILED
    assert probe.ask(commands.unload(erase=False)).result == Result.DONE


def test_a_cell_says_that_it_is_paused_while_it_writes_its_flash_and_then_runs_on():
    probe = odd(Quirk.SLOW_ERASE)
    probe.load(NEW)
    probe.wait(50)
    probe.send(commands.commit(NEW.id, store=True, paused=False), commands.set_seed(5))
    meanwhile = probe.wait(640)  # Two erases of 300 ms, and a rest between them.
    assert {(type(m), m.paused, m.stored_id, m.seed) for m in meanwhile} == {
        (Status, True, OLD.id, 0)
    }
    after = probe.wait(60)
    assert [m.result for m in after if isinstance(m, Reply)] == [Result.DONE] * 2
    first = next(m for m in after if isinstance(m, Report))
    assert (first.seed, first.flags & ReportFlag.OFF_SCHEDULE) == (5, ReportFlag.OFF_SCHEDULE)
    assert (probe.status().stored_id, probe.status().paused) == (NEW.id, False)


@pytest.mark.parametrize("paused", [False, True])
def test_a_store_that_fails_leaves_the_cell_as_paused_as_it_was(paused):
    probe = odd(Quirk.LOST_PROGRAM)
    probe.ask(commands.pause(paused))
    assert probe.load(NEW, store=True, paused=not paused).result == Result.FLASH_FAILED
    assert probe.status().paused == paused


def test_neighbours_hear_a_cell_throughout_a_store_on_the_slowest_flash():
    probe, large = Probe(OLD, roughness=10, neighbour=(0, -1)), counter(weights=3000)
    other = probe.neighbour
    probe.wait(500)
    probe.world.set_host(other, True)
    store = [*commands.load(large.data), commands.commit(large.id, store=True, paused=True)]
    probe.world.write(other, b"".join(command.encode(0) for command in store))
    probe.world.set_reading(other, False)
    heard = [status.ports[0] for status in probe.wait(2500, Status)]
    assert None not in {peer.cell_id for peer in heard}
    assert (heard[0].program_id, heard[-1].program_id) == (OLD.id, large.id)


def test_the_status_that_tells_of_a_store_comes_before_its_reply():
    probe = Probe(OLD)
    reply = probe.load(NEW, store=True, paused=True)
    before = probe.seen[probe.seen.index(reply) - 1]
    assert (type(before), before.stored_id) == (Status, NEW.id)


def test_a_relay_frame_that_waits_out_an_erase_does_not_make_the_link_crowded():
    stage = Stage(LARGE)
    stage.ask(relay.lead(TREE, 250, 0), *commands.load(NEW.data))
    stage.east.join()
    stage.world.set_quirks(stage.index, Quirk.SLOW_ERASE)
    filler = relay.forward([relay.pack_down(5, FILLER, 1)])
    stage.ask(*filler, commands.commit(NEW.id, store=True, paused=True))
    stage.wait(800)
    status = stage.ask()
    assert (status.stored_id, status.route.crowded) == (NEW.id, False)
