"""Whatever comes down a debug port, the checker stays up and loses only what was touched."""

import random
from dataclasses import replace

import pytest

from bench import CellError, Layout, Swarm
from bench.check import Checker, Finding, FindingKind
from bench.check.verdict.findings import MAX_FINDINGS, FindingLog
from bench.events import Received
from tests_sim.check import tampering as t


@pytest.mark.parametrize("seed", range(6))
def test_mutated_and_truncated_messages_with_right_crcs_raise_nothing(seed):
    rng = random.Random(seed)

    def mutate(address, message):
        if rng.random() < 0.1:
            del message[rng.randrange(len(message)) :]
        elif rng.random() < 0.3:
            for _ in range(rng.randint(1, 4)):
                message[rng.randrange(len(message))] = rng.choice(
                    [0, 1, 0x80, 255, rng.getrandbits(8)]
                )

    with t.tampered_swarm("grid:2x2", seed=seed) as swarm:
        swarm.tap()
        swarm.rig.tamper = mutate
        for _ in range(8):
            swarm.checker.feed(swarm.rig.poll(0.25))
            for view in swarm.checker.cells:
                view.state, view.leds, view.label, view.neighbours, swarm.ghosts  # noqa: B018
    assert swarm.findings


def test_garbage_costs_only_the_frames_that_it_touches():
    rng = random.Random(0)
    with t.tampered_swarm("^") as swarm:
        for _ in range(20):
            events = swarm.rig.poll(0.25)
            at, event = next((i, e) for i, e in enumerate(events) if isinstance(e, Received))
            cut = rng.randrange(len(event.data))
            events[at] = replace(
                event, data=event.data[:cut] + rng.randbytes(300) + event.data[cut:]
            )
            swarm.checker.feed(events)
        swarm.run(10)
    assert 10 <= swarm.totals.lost <= 20
    assert swarm.findings == []


def test_a_stream_cut_into_single_bytes_gives_the_same_totals():
    rig = t.TamperingRig(Layout.parse("grid:2x1"))
    whole, bytewise = Checker(), Checker()
    rig.acquire(rig.addresses())
    for event in rig.poll(0.6):
        whole.feed([event])
        if isinstance(event, Received):
            bytewise.feed(replace(event, data=bytes([byte])) for byte in event.data)
        else:
            bytewise.feed([event])
    assert [(v.id, v.status) for v in bytewise.cells] == [(v.id, v.status) for v in whole.cells]
    assert len(whole.cells) == 2


def test_a_cell_with_a_newer_protocol_is_refused_by_name():
    def newer(address, message):
        if message[0] == t.STATUS:
            message[4] = 2

    rig = t.TamperingRig(Layout.parse("grid:1x1"))
    rig.tamper = newer
    with pytest.raises(CellError, match="speaks debug protocol 2, and this cellbench speaks 1"):
        Swarm(rig).start()


def test_messages_and_fields_from_later_firmware_are_ignored():
    def extend(address, message):
        if message[0] == t.STATUS:
            message += b"more"
        elif message[0] == t.TAP:
            message[0] = 0x99

    with t.tampered_swarm("^^") as swarm:
        swarm.rig.tamper = extend
        swarm.tap()
        swarm.run(2)
    assert swarm.findings == []
    assert swarm.totals.checked == swarm.totals.updates


def test_findings_past_the_limit_are_counted():
    log = FindingLog()
    for n in range(MAX_FINDINGS + 5):
        log.add("", Finding(kind=FindingKind.LINK, message="", time_s=0, cell=str(n)))
    assert (len(log.in_order()), log.left_out) == (MAX_FINDINGS, 5)
