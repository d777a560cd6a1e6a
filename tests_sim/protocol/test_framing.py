"""Both framings, against bytes worked out from their documents."""

import contextlib
import random
import struct
import zlib

import pytest

from bench import InputError, Port
from bench.protocol import Fault, FaultKind, commands
from bench.protocol.framing import Deframer, encode
from bench.protocol.link import LinkDecoder


def test_a_command_is_cobs_with_a_crc_between_zero_bytes():
    crc = struct.pack("<I", zlib.crc32(bytes([0x0A, 0, 0x34, 0x12, 1])))
    assert 0 not in crc
    assert commands.pause(True).encode(0x1234) == b"\0\x02\x0a\x08\x34\x12\x01" + crc + b"\0"


@pytest.mark.parametrize("step", [1, 7, 10_000])
def test_messages_come_out_whole_however_the_stream_is_cut(step):
    payloads = [b"", b"\0\0", bytes(range(256)) * 7]
    stream = b"junk".join(encode(0x83, n, payload) for n, payload in enumerate(payloads))
    deframer = Deframer()
    found = [m for at in range(0, len(stream), step) for m in deframer.feed(stream[at : at + step])]
    assert [message[4:-4] for message in found] == payloads
    assert deframer.broken == 2


def test_a_frame_that_never_ends_is_not_kept():
    deframer = Deframer()
    for _ in range(100):
        assert deframer.feed(b"\x01" * 100_000) == []
    assert len(deframer.feed(encode(1, 2))) == 1
    assert deframer.broken == 1


def test_a_message_over_the_limit_is_dropped():
    assert Deframer().feed(encode(1, 2, bytes(2041))) == []
    assert len(Deframer().feed(encode(1, 2, bytes(2040)))) == 1


def link_frame(update, state):
    header = 0xCE << 24 | Port.S << 20 | 1 << 16 | 9 << 8 | len(state)
    body = struct.pack(f"<6I{len(state)}f", header, 0x89ABCDEF, 0x01234567, 77, 5, update, *state)
    return body + struct.pack("<I", zlib.crc32(body))


def test_a_link_frame_is_read_as_documented():
    [tapped] = LinkDecoder().feed(link_frame(3, [1.5, -2.0]))
    frame = tapped.frame
    assert (frame.cell_id, frame.port, frame.sequence) == ("0123456789ABCDEF", Port.S, 9)
    assert (frame.program_id, frame.epoch, frame.update) == (77, 5, 3)
    assert frame.state.tolist() == [1.5, -2.0]


@pytest.mark.parametrize("seed", range(20))
def test_a_damaged_word_costs_one_link_frame_and_every_word_is_shown(seed):
    rng = random.Random(seed)
    stream = bytearray(b"".join(link_frame(n, [n, n]) for n in range(20)))
    stream[36 * 3 + rng.randrange(36)] ^= 1 << rng.randrange(8)
    decoder = LinkDecoder()
    found = [f for at in range(0, len(stream), 4) for f in decoder.feed(bytes(stream[at : at + 4]))]
    assert [f.frame.update for f in found if f.frame] == [n for n in range(20) if n != 3]
    assert b"".join(f.data for f in found) == stream


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("freeze", Fault(FaultKind.FREEZE)),
        ("NOISE:ab12:e@2.5", Fault(FaultKind.NOISE, "ab12", Port.E, 2.5)),
        ("drop::N", Fault(FaultKind.DROP, None, Port.N)),
        ("upset:1,2@0", Fault(FaultKind.UPSET, "1,2", None, 0.0)),
    ],
)
def test_a_fault_is_read_and_written(text, fault):
    assert Fault.parse(text) == fault == Fault.parse(str(fault))


@pytest.mark.parametrize(
    "text", ["", "fire", "noise:a:X", "freeze:a:N", "drop@", "drop@-1", "drop@nan", "drop:a:N:x"]
)
def test_a_misspelt_fault_is_refused(text):
    with pytest.raises(InputError):
        Fault.parse(text)


def test_mangled_faults_give_a_fault_or_our_own_error():
    rng, read = random.Random(0), 0
    for _ in range(2000):
        letters = list("noise:ab12:E@2.5"[: rng.randint(4, 20)])
        letters[rng.randrange(len(letters))] = rng.choice([*":@ .-e9Nß\0\ud800", "", "1e999"])
        with contextlib.suppress(InputError):
            assert Fault.parse("".join(letters)).kind is FaultKind.NOISE
            read += 1
    assert 100 < read < 1900
