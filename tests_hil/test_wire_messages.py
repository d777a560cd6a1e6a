"""The debug protocol's framing, its table of commands, and what its messages tell."""

import struct
import zlib
from itertools import pairwise

import pytest
from cobs import cobs

from bench import Builder
from bench.protocol import Ability, Report, Signal, commands
from bench.protocol.commands import Code, Command
from bench.protocol.framing import encode
from bench.protocol.messages import REPLY, STATUS, Reply, ReportFlag, Result
from tests_hil.probes import COUNTER, refresh, wait_for_updates
from tests_hil.sharing import shared
from tests_hil.wire import host
from tests_hil.wire.host import require

pytestmark = pytest.mark.cells("grid:1x1", program=None, needs_cables=1)
swarm = shared(COUNTER)
cable = host.cable

UNKNOWN = 0x7F
# The bytes of each command's payload, from docs/debug-protocol.md, for a state of one float.
LENGTHS = {1: 0, 3: 4, 5: 5, 6: 1, 7: 6, 8: 4, 9: 4, 10: 1, 11: 33, 12: 4, 13: 28, 14: 12, 15: 3}
LATER_LENGTHS = {17: 8, 18: 4}


def test_only_whole_messages_of_8_to_2048_bytes_are_answered(cable):
    def framed(body):
        return b"\0" + cobs.encode(body + struct.pack("<I", zlib.crc32(body))) + b"\0"

    # The last block of this one promises a byte more than comes.
    unfinished = bytearray(encode(UNKNOWN, 0x0303))
    assert unfinished[3] == len(unfinished) - 4
    unfinished[3] += 1
    cable.write(encode(UNKNOWN, 0x0101, b"\1" * 2040) + encode(UNKNOWN, 0x0202, b"\1" * 2041))
    cable.write(bytes(unfinished) + framed(bytes([UNKNOWN, 0, 4])) + b"\xff" * 3000)
    for byte in encode(UNKNOWN, 0x0505):
        cable.write(bytes([byte]))
    cable.until(lambda: cable.reply_to(0x0505))
    unknown = Result.UNKNOWN_COMMAND
    assert cable.heard(Reply) == [(0x0101, unknown, 0, b""), (0x0505, unknown, 0, b"")]


def test_long_stretches_without_a_zero_survive_both_ways(swarm, cable):
    b = Builder("solid", initial=[0.0])
    b.output("weights", b.constant([1.2345] * 140))
    program = b.build()
    swarm.load(program)
    # A block holds 254 bytes, and one of these answers ends just as its block is full.
    for offset in range(len(program.data) - 256, len(program.data) - 244):
        assert cable.ask(commands.read(offset)).answer[8:] == program.data[offset:]


def test_a_command_of_the_wrong_length_is_refused(cell, cable):
    lengths = LENGTHS | (LATER_LENGTHS if cell.status.abilities else {})
    for code, length in lengths.items():
        for wrong in {abs(length - 1), length + 1}:
            assert cable.result(Command(code, bytes(wrong))) == "bad_argument", (code, wrong)
    for code in (0, UNKNOWN):
        assert cable.result(Command(code)) == "unknown_command"
        assert len(cable.heard(Reply)) == 1


def test_a_value_out_of_range_is_refused_and_changes_nothing(cell, cable):
    before = cable.status()
    controls = before.packed_controls
    wrong = [
        Command(Code.PAUSE, b"\2"),
        Command(Code.UNLOAD, b"\2"),
        Command(Code.LATCH, b"\x10" + bytes(32)),
        Command(Code.READ, struct.pack("<IH", 0, 1025)),
        Command(Code.LOAD_COMMIT, struct.pack("<IB", COUNTER.id, 4)),
        Command(Code.SIGNAL, b"\4\0\0"),
        *(
            Command(Code.CONTROL, controls[:at] + bytes([value]) + controls[at + 1 :])
            for at, value in enumerate([4, 16, 16, 1])
        ),
    ]
    if Ability.SENSE in before.abilities:
        wrong.append(Command(Code.SENSE, b"\4" + bytes(7)))
    assert [cable.result(command) for command in wrong] == ["bad_argument"] * len(wrong)
    assert cable.status().steady_part() == before.steady_part()


def test_commands_that_need_a_program_say_so(cell, cable):
    cell.unload()
    for code in (Code.READ, Code.SET_STATE, Code.LATCH, Code.COMPUTE, Code.EVALUATE):
        assert cable.result(Command(code, bytes(LENGTHS[code]))) == "no_program", code


def test_messages_are_numbered_and_a_status_comes_before_the_reply(cable):
    controls = commands.control(cable.status().controls)
    marked = [commands.INFO, commands.set_seed(3), commands.pause(True), controls]
    cable.ask(Command(Code.HEARTBEAT), *marked, commands.signal(Signal.NONE, 0))
    types = [message[0] for message in cable.messages]
    before_replies = [before for before, kind in pairwise(types) if kind == REPLY]
    assert len(cable.heard(Reply)) == len(marked) + 1, "a heartbeat gets no reply"
    assert before_replies[:-1] == [STATUS] * len(marked)
    numbers = [int.from_bytes(message[2:4], "little") for message in cable.messages]
    assert {(b - a) % 2**16 for a, b in pairwise(numbers)} == {1}


def test_a_cell_names_its_wiring_after_its_firmware(cell, cable):
    require(cell, Ability.SENSE)
    *texts, rest = cable.ask(commands.INFO).answer.decode().split("\0")
    assert (len(texts), rest) == (4, "")
    assert cell.status.crash is None


def test_reports_say_how_their_update_came_about(swarm, cell, cable):
    def flags_after(action):
        swarm.pause()
        cable.messages.clear()
        action()
        wait_for_updates(swarm, cell, 3)
        return [report.flags for report in cable.heard(Report)[:3]]

    initial, late = ReportFlag.FROM_INITIAL, ReportFlag.OFF_SCHEDULE
    assert flags_after(lambda: (swarm.step(), swarm.resume())) == [
        ReportFlag.LOCKSTEP | initial,
        late | initial,
        initial,
    ]
    assert flags_after(lambda: (cell.set_state([1]), swarm.resume())) == [late, 0, 0]
    for command in (commands.evaluate(bytes(20), 0, 1), commands.set_state(bytes(4))):
        cable.ask(command)
        cable.until(lambda: late in [report.flags for report in cable.heard(Report)[:-2]])
        assert [report.flags for report in cable.heard(Report)].count(late) == 1
    assert all(0 < report.compute_us < 20_000 for report in cable.heard(Report))


def test_a_report_tells_how_long_its_update_took(swarm, cell):
    swarm.step()
    light_us = cell.report.compute_us
    b = Builder("heavy", initial=[0.0], period_ms=100)
    b.next_state(b.fill(2000, 1.0).softmax().max())
    swarm.load(b.build())
    swarm.step()
    assert cell.report.compute_us > light_us + 100


def test_a_damaged_command_is_ignored(swarm, cell):
    swarm.set_seed(1)
    command = commands.set_seed(0x41414141).encode(0)
    swarm.rig.send(cell.address, command.replace(b"AAAA", b"AAAB"))
    refresh(cell)
    assert cell.status.seed == 1


def test_a_paused_cell_sends_its_status_four_times_a_second(swarm, cell):
    times_us = []

    def heard_three():
        if cell.status.time_us not in times_us:
            times_us.append(cell.status.time_us)
        return len(times_us) == 3

    swarm.pause()
    swarm.wait_for(heard_three, timeout=2)
    assert cell.update == 0
    # A busy host may look away for a whole status, so only the phase is certain.
    gap_ms = (times_us[2] - times_us[1]) / 1000
    assert min(abs(gap_ms - 250), abs(gap_ms - 500)) < 10
