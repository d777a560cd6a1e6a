"""Each way in which a report can be wrong raises its finding, and nothing else does."""

import struct
from contextlib import suppress

import numpy as np
import pytest

from bench import Builder, Port, UndecidedError
from tests_hil.probes import counter
from tests_sim.check import tampering as t


def run_with_one_change(change, *, program=None, update=60, **settings):
    """Two upright cells side by side; `change` edits one report of the left one."""
    with t.tampered_swarm("^^", program or counter(), **settings) as swarm:
        swarm.load(program or counter())
        left = swarm.cells[0].id

        def tamper(address, message):
            if address == left and message[0] == t.REPORT and t.update_of(message) == update:
                change(message)

        swarm.rig.tamper = tamper
        swarm.run(2)
    return swarm, left


def of_kind(swarm, kind):
    return [finding for finding in swarm.findings if finding.kind == kind]


def test_an_untouched_stream_is_all_checked():
    swarm, _ = run_with_one_change(lambda report: None)
    assert swarm.findings == []
    assert swarm.totals.checked == swarm.totals.updates >= 200


def test_a_wrong_next_state_names_cell_update_channel_and_both_values():
    swarm, left = run_with_one_change(lambda report: t.add_to_float(report, 5, 0.5))
    [found] = of_kind(swarm, "compute")
    assert (found.cell, found.update, found.channel) == (left, 60, 0)
    assert (found.expected, found.actual, found.count) == (60.0, 60.5, 1)


def test_one_bit_is_a_divergence_unless_a_tolerance_is_stated():
    def last_bit(report):
        t.add_to_float(report, 5, float(np.spacing(np.float32(60))))

    assert of_kind(run_with_one_change(last_bit)[0], "compute")
    assert not of_kind(run_with_one_change(last_bit, tolerance=1e-4)[0], "compute")
    far_off = run_with_one_change(lambda report: t.add_to_float(report, 5, 0.5), tolerance=1e-4)
    assert of_kind(far_off[0], "compute")


def test_a_wrong_led_is_a_display_finding_alone():
    def light(report):
        report[t.REPORT_FLOATS + 24 + 7] = 9

    swarm, left = run_with_one_change(light)
    [found] = swarm.findings
    assert (found.kind, found.cell, found.channel) == ("display", left, 7)
    assert (found.expected, found.actual) == (0, 9)


def test_an_update_that_starts_from_another_state_breaks_continuity():
    def start_higher(report):
        t.add_to_float(report, 0, 8)
        t.add_to_float(report, 5, 8)

    swarm, left = run_with_one_change(start_higher)
    [found] = of_kind(swarm, "continuity")
    assert (found.cell, found.update, found.expected, found.actual) == (left, 60, 59.0, 67.0)
    assert not of_kind(swarm, "compute")


def test_the_first_update_must_start_from_the_initial_state():
    swarm, left = run_with_one_change(lambda report: t.add_to_float(report, 0, 3), update=1)
    [found] = of_kind(swarm, "continuity")
    assert (found.cell, found.update, found.expected, found.actual) == (left, 1, 0.0, 3.0)


def test_a_state_that_the_neighbour_never_sent_is_a_link_finding_on_that_port():
    swarm, left = run_with_one_change(lambda report: t.add_to_float(report, 1 + Port.E, 0.25))
    [found] = swarm.findings
    assert (found.kind, found.cell, found.port, found.update) == ("link", left, Port.E, 60)
    assert found.actual - found.expected == 0.25


def test_an_empty_port_must_read_as_zeros():
    swarm, left = run_with_one_change(lambda report: t.add_to_float(report, 1 + Port.N, 1))
    assert t.places(swarm.findings) == {("link", left, Port.N)}


def test_an_old_state_passed_off_as_fresh_is_stale():
    def go_back_twenty(report):
        at = t.REPORT_PEERS + t.PEER_BYTES * Port.E + 16
        struct.pack_into("<I", report, at, struct.unpack_from("<I", report, at)[0] - 20)
        t.add_to_float(report, 1 + Port.E, -20)

    swarm, left = run_with_one_change(go_back_twenty)
    assert ("link", left, Port.E) in t.places(swarm.findings)
    assert all("stale" in finding.message for finding in swarm.findings)


def test_a_late_update_is_a_timing_finding():
    def later(report):
        time_us = struct.unpack_from("<Q", report, t.REPORT_TIME)[0]
        struct.pack_into("<Q", report, t.REPORT_TIME, time_us + 25_000)

    swarm, left = run_with_one_change(later)
    assert t.places(swarm.findings) == {("timing", left, None)}


def test_a_lost_report_is_counted_and_is_no_finding():
    swarm, _ = run_with_one_change(bytearray.clear)
    assert swarm.findings == []
    assert (swarm.totals.lost, swarm.totals.checked) == (1, swarm.totals.updates - 1)


@pytest.mark.parametrize(("min_checked", "verdict"), [(0.95, "undecided"), (0.85, "pass")])
def test_a_cell_that_loses_a_tenth_does_not_pass_unless_that_is_allowed(min_checked, verdict):
    with suppress(UndecidedError), t.tampered_swarm("^", min_checked=min_checked) as swarm:

        def every_tenth(address, message):
            if message[0] == t.REPORT and t.update_of(message) % 10 == 0:
                message.clear()

        swarm.rig.tamper = every_tenth
        swarm.run(4)
    assert (swarm.findings, swarm.verdict) == ([], verdict)


def test_a_cell_that_sends_statuses_but_no_reports_never_passes():
    with t.tampered_swarm("^") as swarm:
        swarm.rig.tamper = lambda address, message: message[0] == t.REPORT and message.clear()
        swarm.run(2)
        with pytest.raises(UndecidedError, match="updates could be checked"):
            swarm.close()
    assert swarm.totals.lost >= 90


def test_a_state_that_overflows_is_a_program_finding_with_repeats_folded():
    b = Builder("grow", initial=[1.0], period_ms=20)
    b.next_state(b.own * 2.0**16)
    with t.tampered_swarm("^") as swarm:
        swarm.load(b.build())
        swarm.step(12)
    [found] = swarm.findings
    assert (found.kind, found.update, found.actual, found.count) == ("program", 8, np.inf, 5)


def test_a_tapped_frame_is_held_against_the_senders_report():
    def hide_a_change(report):
        t.add_to_float(report, 5, 0.5)

    with t.tampered_swarm("^", counter()) as swarm:
        swarm.load(counter())
        swarm.tap("S")
        swarm.rig.tamper = lambda _, m: (
            m[0] == t.REPORT and t.update_of(m) == 9 and hide_a_change(m)
        )
        swarm.run(1)
    [found] = of_kind(swarm, "link")
    assert (found.port, found.expected, found.actual) == (Port.S, 9.5, 9.0)


def test_what_a_cell_used_from_an_untethered_neighbour_is_held_against_the_tap():
    with t.tampered_swarm("^^", counter()) as swarm:
        left, right = swarm.cells
        swarm.tiles.tether(right.id, False)
        swarm.tap()
        swarm.run(1)
        assert swarm.findings == []
        swarm.rig.tamper = lambda _, m: m[0] == t.REPORT and t.add_to_float(m, 1 + Port.E, 0.5)
        swarm.run(0.5)
    assert t.places(swarm.findings) == {("link", left.id, Port.E)}
