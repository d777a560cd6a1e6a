"""Whole good frames take a short way through the checker. It must see what the long way sees."""

import struct
import zlib
from dataclasses import replace

import pytest
from cobs import cobs

from bench import Layout, Program
from bench.check import Checker, FindingKind
from bench.events import Finished, Received
from bench.layout import Port
from bench.protocol import Controls, Direction, commands
from tests_sim.check import tampering as t


def halved(event):
    """Each tap message as two, so that none holds a whole frame."""
    bodies = []
    for frame in filter(None, event.data.split(b"\0")):
        body = cobs.decode(frame)[:-4]
        if body[0] == t.TAP and len(body) > 16:
            later = struct.pack("<H", (struct.unpack_from("<H", body, 6)[0] + 2) % 2**16)
            bodies += [body[:16], body[:6] + later + body[16:]]
        else:
            bodies.append(body)
    sealed = (cobs.encode(body + struct.pack("<I", zlib.crc32(body))) for body in bodies)
    return replace(event, data=b"\0".join(sealed) + b"\0")


def wrong_state(message):
    message[32] ^= 1
    message[-4:] = struct.pack("<I", zlib.crc32(message[8:-4]))


def wrong_crc(message):
    message[32] ^= 1


def wrong_length(message):
    message[8] += 1
    message[-4:] = struct.pack("<I", zlib.crc32(message[8:-4]))


@pytest.mark.parametrize("harm", [wrong_state, wrong_crc, wrong_length, bytearray.clear])
def test_frames_in_one_piece_and_in_two_give_the_same_verdict(harm):
    program = Program.load("selftest")
    rig = t.TamperingRig(Layout.parse("grid:2x2"), 0, program)
    rig.acquire(rig.addresses())
    for address in rig.addresses():
        rig.send(address, commands.control(Controls(tap=frozenset(Port))).encode(1))
    events, taps = rig.poll(0.5), []

    def tamper(address, message):
        if message[0] == t.TAP:
            taps.append(address)
            if len(taps) % 7 == 0:
                harm(message)

    rig.tamper = tamper
    events += rig.poll(2.0)
    whole, split = Checker(), Checker()
    for checker in (whole, split):
        checker.feed([program])
    whole.feed(events)
    split.feed(halved(event) if isinstance(event, Received) else event for event in events)
    for checker in (whole, split):
        checker.feed([Finished(checker.time_s)])

    def frames(checker):
        logs = [checker.tapped(v, p, d) for v in checker.cells for p in Port for d in Direction]
        return [[f.data for f in log] for log in logs if log]

    assert (whole.findings, whole.excuses) == (split.findings, split.excuses)
    assert frames(whole) == frames(split)
    if harm is bytearray.clear:
        assert any("never reached the host" in excuse.message for excuse in whole.excuses)
    else:
        assert {finding.kind for finding in whole.findings} == {FindingKind.LINK}
