"""Loading and lockstep at the edges of what the debug protocol allows."""

import struct

import pytest

from bench import Port, Program
from bench.program import Reason
from bench.protocol import Ability, commands
from bench.protocol.commands import Code, Command
from bench.protocol.messages import Result
from tests_hil.probes import COUNTER, LISTENER, wait_for_updates
from tests_hil.sharing import shared
from tests_hil.wire import host
from tests_hil.wire.host import require
from tests_hil.wire.program_files import ACCEPTED, ADD, ARENA, FILL, REFUSED, file, op, running

pytestmark = pytest.mark.cells("grid:1x1", program=None, needs_cables=1)
swarm = shared(COUNTER)
cable = host.cable

SMALL = 512


def verdict(cable, data):
    """The result and its detail, for a program that is loaded but not run."""
    check = commands.check_load(int.from_bytes(data[-4:], "little"))
    for command in commands.load(data):
        assert cable.result(command) == "done"
    return cable.ask(check)[1:3]


def commit(program_id, paused=True):
    return commands.commit(program_id, store=False, paused=paused)


@pytest.mark.parametrize("large", [False, pytest.param(True, marks=pytest.mark.long)])
def test_programs_at_the_limits_of_the_format_are_accepted(cell, cable, large):
    require(cell, Ability.SENSE)
    samples = {name: data for name, data in ACCEPTED.items() if (len(data) >= SMALL) == large}
    verdicts = {name: verdict(cable, data) for name, data in samples.items()}
    assert verdicts == dict.fromkeys(samples, (Result.DONE, 0))
    assert cable.status().program_id == COUNTER.id


@pytest.mark.long
def test_large_programs_beyond_the_limits_are_refused_for_their_reason(cell, cable):
    require(cell, Ability.SENSE)
    samples = {name: case for name, case in REFUSED.items() if SMALL <= len(case[1]) <= 2**17}
    verdicts = {name: verdict(cable, data) for name, (_, data) in samples.items()}
    assert verdicts == {name: (Result.REFUSED, reason) for name, (reason, _) in samples.items()}


def test_a_name_must_be_whole_utf_8_within_31_bytes(cell, cable):
    require(cell, Ability.SENSE)
    names = [b"\xc0\x80", b"\xf5\x80\x80\x80", b"\xe2\x82x", b"x" * 30 + "é".encode()]
    verdicts = [verdict(cable, file(name=name)) for name in names]
    assert verdicts == [(Result.REFUSED, Reason.TEXT)] * len(names)


def test_each_field_of_an_operation_and_each_output_is_checked(cell, cable):
    require(cell, Ability.SENSE)
    unused = [op(0, d=1), op(FILL, 1, a=1, n=1), op(FILL, 1, m=1, n=1), op(FILL, 1, k=1, n=1)]
    cases = [(running(operation), Reason.FIELD) for operation in unused]
    cases += [(running(op(ADD, *ids, n=1)), Reason.NO_TENSOR) for ids in [(5, 1, 1), (1, 5, 1)]]
    cases += [(file(outputs=[(name, 0, 0, 1) for name in (b"a", b"b", b"b")]), Reason.OUTPUT)]
    assert [verdict(cable, data)[1] for data, _ in cases] == [reason for _, reason in cases]


def test_the_senses_that_a_program_does_not_ask_for_stay_zero(swarm, cell):
    facing = (1, 0, 1, ARENA + 15)
    for mask, expected in [(0b1000, -2), (0b0110, 0)]:
        twice = [op(ADD, 0, 1, 1, n=1)]
        data = file(version=2, reserved=mask, scratch=19, tensors=[facing], operations=twice)
        swarm.load(Program.from_bytes(data))
        swarm.step()
        assert cell.state.tolist() == [expected]


def test_a_load_takes_bytes_only_within_its_size(cable):
    def begin(size):
        return cable.result(Command(Code.LOAD_BEGIN, struct.pack("<I", size)))

    def put(offset, count):
        return cable.result(Command(Code.LOAD_DATA, struct.pack("<I", offset) + bytes(count)))

    assert [begin(0), begin(2**17 + 1), begin(2000)] == ["bad_argument", "bad_argument", "done"]
    assert [put(0, 1024), put(1996, 4), put(2000, 0)] == ["done"] * 3
    assert [put(0, 1025), put(1997, 4), put(2001, 0), put(2**32 - 1, 4)] == ["bad_argument"] * 4


def test_a_commit_without_a_load_succeeds_only_for_the_running_program(swarm, cell, cable):
    epoch = cable.status().epoch
    assert cable.result(commit(COUNTER.id)) == "done"
    assert cable.result(commit(LISTENER.id)) == "out_of_order"
    assert cable.status().epoch == epoch
    cell.unload()
    assert cable.result(commit(0)) == "out_of_order"
    if cell.status.abilities:
        assert cable.result(commands.check_load(COUNTER.id)) == "out_of_order"


def test_a_commit_can_start_the_program_at_once(swarm, cell, cable):
    swarm.session.add_program(LISTENER)
    assert cable.result(*commands.load(LISTENER.data), commit(LISTENER.id, paused=False)) == "done"
    cable.until(lambda: cell.update >= 2)
    assert not cell.paused


def test_a_read_gives_what_is_asked_for_and_stops_at_the_end(cable):
    size = len(COUNTER.data)
    for offset, count in [(3, 5), (size - 2, 5), (size, 5), (2**32 - 1, 5)]:
        answer = cable.ask(Command(Code.READ, struct.pack("<IH", offset, count))).answer
        assert answer == struct.pack("<II", COUNTER.id, size) + COUNTER.data[offset:][:count]


def test_a_latch_that_times_out_names_its_ports_and_holds_nothing(cable):
    began_us = cable.status().time_us
    tag = cable.send(commands.latch({Port.E: (1, 1), Port.W: (1, 1)}))
    assert cable.until(lambda: cable.reply_to(tag))[1:3] == (Result.LATCH_TIMED_OUT, 0b1010)
    assert cable.status().time_us - began_us >= 400_000
    assert cable.result(commands.compute(1)) == "out_of_order"


@pytest.mark.parametrize("change", [commands.set_state(bytes(4)), commands.pause(False)], ids=str)
def test_a_new_epoch_or_running_ends_a_latch(cable, change):
    cable.messages.clear()
    cable.write(commands.latch({Port.E: (1, 1)}).encode(1) + change.encode(2))
    assert cable.until(lambda: cable.reply_to(1)).result == Result.OUT_OF_ORDER
    cable.ask(commands.pause(True))

    assert cable.result(commands.latch({})) == "done"
    cable.ask(change, commands.pause(True))
    assert cable.result(commands.compute(cable.status().update + 1)) == "out_of_order"


def test_commands_that_arrive_together_act_in_their_order(cable):
    def results(*sent):
        cable.messages.clear()
        cable.write(b"".join(command.encode(tag) for tag, command in enumerate(sent, 1)))
        tags = range(1, len(sent) + 1)
        cable.until(lambda: all(map(cable.reply_to, tags)))
        return [Result(cable.reply_to(tag).result).name.lower() for tag in tags]

    latch, restart = commands.latch({}), commands.set_state(bytes(4))
    assert results(latch, commands.compute(1)) == ["done", "done"]
    assert results(latch, restart, commands.compute(1)) == ["done", "done", "out_of_order"]
    waiting = commands.latch({Port.N: (1, 1)})
    assert results(waiting, restart, latch) == ["out_of_order", "done", "done"]


def test_only_a_paused_cell_latches_and_only_the_next_update_is_computed(swarm, cell, cable):
    assert cable.result(commands.compute(0)) == "out_of_order"
    assert cable.result(commands.latch({}), commands.compute(2)) == "bad_argument"
    assert cable.result(commands.pause(True), commands.compute(1)) == "done"
    wait_for_updates(swarm, cell, 1)
    assert cable.result(commands.latch({})) == "out_of_order"
