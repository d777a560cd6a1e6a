"""How reports and tapped frames are gathered has no bearing on what is found."""

import numpy as np
import pytest

from bench import Builder, Swarm
from bench.check import FindingKind
from bench.check.reports.history import DEPTH, History
from bench.check.reports.tapped import TappedQueue, label_of
from bench.events import Received
from tests_sim.check import tampering as t


def test_held_reports_are_judged_before_their_states_leave_the_history():
    def spoil(address, message):
        if address == left.id and message[0] == t.REPORT and t.update_of(message) == 40:
            t.add_to_float(message, 2 * 3, 1.0)  # Channel 0 of what came from the east.

    with t.tampered_swarm("^^", "firefly") as swarm:
        left, _ = swarm.cells
        swarm.rig.tamper = spoil
        swarm.checker.feed(e for e in swarm.rig.poll(3 * DEPTH / 50) if isinstance(e, Received))
    links = [f for f in swarm.findings if f.kind is FindingKind.LINK]
    assert [(f.update, f.count) for f in links] == [(40, 1)]


@pytest.mark.parametrize("cables", [None, 1])
@pytest.mark.parametrize("seconds", [1.8, 2.4])
def test_a_new_epoch_does_not_erase_the_states_that_are_still_to_be_compared(cables, seconds):
    def stale_uses(flush_always):
        with Swarm.emulate("grid:3x1", 1, program="firefly", cables=cables) as swarm:
            swarm.wait(1)
            swarm.inject(f"delay:{swarm.cells[2].id}")
            if flush_always:
                swarm.session.after_pump = swarm.session.flush
            for _ in range(4):
                swarm.wait(seconds)
                for cell in swarm.cells:
                    cell.set_state([0, 0, 0])
        return [(f.cell, f.port, f.update, f.count) for f in swarm.findings]

    assert stale_uses(False) == stale_uses(True) != []


def test_tapped_frames_of_two_sizes_keep_their_places():
    queue = TappedQueue()
    for slot, (port, direction, size) in enumerate([(3, 1, 64), (0, 0, 1), (2, 0, 64), (1, 1, 1)]):
        queue.mark(slot, 10 * slot, slot / 2)
        frame = np.full(7 + size, slot, "<u4").tobytes()
        queue.frames += frame
        queue.labels.append(label_of(port, direction, len(frame)))
    small, large = ([b.frames["crc"].tolist(), *map(list, b[1:])] for b in queue.drain())
    assert small == [[1, 3], [1, 3], [0, 1], [0, 1], [10, 30], [0.5, 1.5]]
    assert large == [[0, 2], [0, 2], [3, 2], [1, 0], [0, 20], [0.0, 1.0]]


def test_beside_the_relay_half_of_the_history_is_left_for_late_journals(monkeypatch):
    depths, add_reports = [], History.add_reports

    def spy(history, batch):
        depths.append(np.bincount(batch.slots).max())
        add_reports(history, batch)

    monkeypatch.setattr(History, "add_reports", spy)
    b = Builder("counter", initial=[0.0], period_ms=10)
    b.next_state(b.own + 1.0)
    with Swarm.emulate("grid:3x1", program=b.build(), cables=1) as swarm:
        swarm.run(6)
    assert DEPTH // 8 < max(depths) <= DEPTH // 2
