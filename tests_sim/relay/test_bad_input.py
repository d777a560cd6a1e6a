"""Damaged, repeated and invented frames and parcels cost only themselves."""

import random
import struct
import zlib

import pytest

from bench import Program, Swarm
from bench.check import Checker
from bench.events import Finished, Received
from bench.protocol.framing import Deframer, encode
from bench.protocol.relay import RELAYED


def sealed(words):
    return [*words, zlib.crc32(struct.pack(f"<{len(words)}I", *words))]


@pytest.mark.parametrize("kind", ["repeated", "invented", "damaged"])
def test_bad_relay_frames_cost_no_update(kind):
    rng = random.Random(1)
    with Swarm.emulate("grid:4x1", program="digits", cables=1) as swarm:
        gateway, child, *_ = swarm.cells
        [port] = gateway.neighbours
        swarm.tap()
        swarm.wait(1)
        for _ in range(40):
            sent = rng.random() < 0.5
            frames = [
                t.words for t in gateway.tapped(port, sent=sent) if t.frame and t.frame.type > 1
            ]
            *words, crc = rng.choice(frames)
            if kind != "repeated":
                words[rng.randrange(3, len(words))] = rng.getrandbits(32)
            hearer, edge = (child, child.view.parent) if sent else (gateway, port)
            words = [*words, crc] if kind == "damaged" else sealed(words)
            swarm.rig.world.send_words(swarm.rig.index_of(hearer.id), edge, words)
            swarm.wait(0.13)
        swarm.wait(3)
    # The frames are out of sequence, so that one link is rightly said to be failing.
    assert {(f.kind, f.cell) for f in swarm.findings} <= {("link", gateway.id), ("link", child.id)}
    assert len(swarm.cells) == 4
    assert all(cell.totals.checked == cell.totals.updates > 180 for cell in swarm.cells)


@pytest.fixture(scope="module")
def events():
    seen = []

    class Log:
        write = seen.extend

        def add_program(self, program):
            pass

    swarm = Swarm.emulate("grid:2x2", cables=1)
    swarm.session.witness = Log()
    with swarm:
        swarm.wait(0.3)
        swarm.relay.call_whole_roll()
        swarm.load("selftest")
        swarm.step(2)
        swarm.run(1)
    return seen


def spoiled(event, rng):
    """The event with a few bytes of its parcels changed, and the messages' CRCs right again."""
    data = b""
    for message in map(bytearray, Deframer().feed(event.data)):
        if message[0] == RELAYED and rng.random() < 0.3:
            for _ in range(rng.randrange(1, 4)):
                message[rng.randrange(12, len(message) - 4)] = rng.choice(
                    [0, 255, rng.getrandbits(8)]
                )
        data += encode(message[0], 0, bytes(message[4:-4]))
    return Received(event.time_s, event.address, data, event.stamp_s)


@pytest.mark.parametrize(
    "seeds", [range(10), pytest.param(range(10, 500), marks=pytest.mark.full)], ids=str
)
def test_the_checker_survives_nonsense_in_parcels_and_goes_on_with_the_gateway(events, seeds):
    def judged(some):
        checker = Checker()
        checker.feed([Program.load("selftest"), *some])
        list(checker.requests())
        checker.feed([Finished(checker.time_s)])
        return {
            view.hops: view.totals.checked for view in checker.cells if not view.gateway
        }, checker

    gateway, clean = judged(events)
    assert len(clean.cells) == 4
    assert clean.totals.checked > 200
    for seed in seeds:
        rng = random.Random(seed)
        assert (
            judged([spoiled(e, rng) if isinstance(e, Received) else e for e in events])[0]
            == gateway
        )
