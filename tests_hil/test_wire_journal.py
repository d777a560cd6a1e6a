"""A relayed cell's journal, held against the full reports that the cell keeps in its archive."""

import struct
from collections import Counter
from itertools import pairwise
from zlib import crc32

import numpy as np
import pytest

from bench import Builder, Layout, Port
from bench.protocol import Status, relay
from bench.protocol.messages import ReportFlag
from bench.protocol.relay import Kind, PageFlag
from tests_hil.probes import COUNTER, PAIR, counter
from tests_hil.wire.relay import Gateway, events

N, E, S, W = Port

pytestmark = [pytest.mark.long, pytest.mark.cells(PAIR, program=COUNTER, cables=1)]


@pytest.fixture
def gateway(swarm):
    return Gateway(swarm)


@pytest.fixture
def other(swarm):
    return swarm.cells[1]


def told(pages, state_size=1):
    """How often each kind of event comes. Steps are left out: real clocks make some."""
    found = (event for page in pages for event in events(page, state_size))
    return Counter(event.kind for event in found if event.kind != "steps")


def recalled(gateway, cell, *wishes):
    gateway.recall(cell, *wishes)
    return [page for page in gateway.pages(cell) if page.flags & PageFlag.RECALLED]


def reports_of(gateway, cell, totals):
    reports = []
    for at in range(0, len(totals), 8):  # No more than the way up has room for.
        gateway.recall(cell, *map(relay.recall_report, totals[at : at + 8]))
        reports += gateway.reports(cell)
    return reports


def hash_of(report):
    return crc32(report.inputs.tobytes() + report.state.tobytes() + report.leds.tobytes())


def test_a_steady_run_takes_one_bare_page_an_interval(swarm, gateway, other):
    swarm.run(1.5)
    pages = [page for page in gateway.pages(other) if page.size]
    assert pages[0].flags == PageFlag.KEY | PageFlag.BEGINS
    assert {page.flags for page in pages[1:]} == {0}
    assert all(a.first + a.size == b.first for a, b in pairwise(pages))
    assert told(pages[2:]) == {}
    assert {event.port for page in pages for event in events(page, 1)} <= {N, W}
    assert {page.size for page in pages[1:]} <= {12, 13}
    assert {parcel.kind for parcel in gateway.parcels(other)} <= set(Kind) - {Kind.HASHES}

    # A page tells both clocks at the last wave.
    offsets_us = [(page.root_us - page.wave_us + 2**31) % 2**32 for page in pages]
    assert max(offsets_us) - min(offsets_us) < 1000
    for low_us, cell in [(pages[-1].wave_us, other), (pages[-1].root_us, gateway.cell)]:
        cell.control()
        assert (cell.status.time_us - low_us) % 2**32 < 800_000

    swarm.pause()
    gateway.messages.clear()
    swarm.wait(0.8)
    assert 2 <= len(gateway.pages(other)) <= 4
    assert {page[:3] for page in gateway.pages(other)} == {(0, 0, other.status.total + 1)}


@pytest.mark.cells(allow="link")
def test_the_journal_says_what_the_full_reports_say_whatever_happens(swarm, gateway, other):
    rows = {}

    def keep(ids, reports):
        rows.update((int(row["total"]), row) for row in reports[ids == other.id])

    b = Builder("mixer", initial=[1.0], period_ms=30)
    b.next_state(b.own * 0.5 + b.west * 0.25 + b.random(1) + b.acceleration[0] + b.buttons[1])
    swarm.load(b.build())
    swarm.listen(lambda news: [keep(*batch) for batch in news.reports()])
    first = gateway.cell
    for change in [
        lambda: swarm.step(2),
        swarm.resume,
        lambda: other.sense(buttons=[1], acceleration=(0, 0, 1)),
        lambda: other.sense(buttons=[1], acceleration=(0.5, 0, 1)),
        lambda: swarm.set_seed(4),
        lambda: first.set_state([3]),
        lambda: other.set_state([2]),
        lambda: first.control(drop=[0, 2, 0, 0]),
        lambda: first.control(drop=[0, 1, 0, 0]),
        lambda: swarm.wait(0.1),
        lambda: first.control(drop=[0, 0, 0, 0]),
        lambda: swarm.pause(cells=[other]),
        swarm.resume,
        lambda: first.control(turn=1),
        lambda: other.evaluate([0] * 5),
    ]:
        change()
        swarm.wait(0.08)
    swarm.pause()
    assert told(gateway.pages(other)).keys() == {"time", "sense", "peer", "age"}
    assert not any(page.flags & PageFlag.RECALLED for page in gateway.pages(other))
    assert (len(rows), other.totals.lost) == (other.status.total - min(rows) + 1, 0)

    reports = reports_of(gateway, other, sorted(rows))
    assert [report.total for report in reports] == sorted(rows)
    for report in reports:
        row, used = rows[report.total], report.ports[W]
        assert int(row["time_us"]) // 30_000 == report.time_us // 30_000
        assert int(row["flags"]) - ReportFlag.RECOMPUTED == report.flags
        assert row[["epoch", "update", "seed"]].item() == (report.epoch, report.update, report.seed)
        assert row["ports"][W][["epoch", "update"]].item() == (used.epoch, used.update)
        assert row["ports"][W]["port"] & 3 == used.port
        assert 2 * int(row["ports"][W]["age"]) == used.age_ms or used.age_ms <= 110


def test_the_archive_gives_back_hashes_reports_and_pages(swarm, gateway, other):
    swarm.load(counter(period_ms=10))
    swarm.run(0.2)
    other.set_state([5])
    swarm.run(1.4)
    swarm.pause()
    last, updates = other.status.total, other.update

    reports = reports_of(gateway, other, range(last - 2, last + 2))
    assert [report.state[0] for report in reports] == [5 + updates - n for n in (2, 1, 0)]
    hashes = struct.pack("<3I", *map(hash_of, reports))
    gateway.recall(other, relay.recall_hashes(last - 2, 2), relay.recall_hashes(last - 2, 9))
    assert [parcel.payload[4:] for parcel in gateway.parcels(other, Kind.HASHES)] == [
        hashes[:8],
        hashes,
    ]
    assert gateway.reports(other) == []

    [page] = recalled(gateway, other, relay.recall_page(last - 2, 3))
    assert page[:4] == (PageFlag.RECALLED | PageFlag.KEY, 3, last - 2, crc32(hashes))
    assert told([page]) == {"time": 1, "sense": 1, "peer": 1}
    assert gateway.parcels(other, Kind.HASHES) == []

    pages = recalled(gateway, other, relay.recall_page(last - updates - 4, 5 + 130))
    assert [page.size for page in pages] == [5, 128, 2], "a page keeps to one epoch"


def test_a_recalled_page_quotes_each_state_of_the_ports_asked_for_once(swarm, gateway, other):
    b = Builder("wide", initial=[0.0] * 20, period_ms=30)
    b.next_state(b.own + 1)
    swarm.load(b.build())
    swarm.run(0.5)
    swarm.pause(cells=[gateway.cell])
    swarm.wait(0.3)
    swarm.pause()
    last = other.status.total

    [held] = recalled(gateway, other, relay.recall_page(last - 5, 6, 0b1111))
    assert [e for e in events(held, 20) if e.kind in ("quote", "steps")] == [
        ("quote", W, 0),
        ("steps", W, 0),
    ]
    assert gateway.cell.state.tobytes() in held.body
    [unasked] = recalled(gateway, other, relay.recall_page(last - 5, 6, 1 << E))
    assert "quote" not in told([unasked], 20)

    pages = recalled(gateway, other, relay.recall_page(last - other.update + 3, 10, 1 << W))
    assert [page.size for page in pages] == [6, 4], "a page is full at 600 bytes"
    assert told(pages, 20)["quote"] >= 9


def test_the_archive_forgets_the_oldest_reports_and_keeps_the_rest_whole(swarm, gateway, other):
    swarm.load(counter(period_ms=10))
    swarm.run(3.5)  # Small reports go once round the archive, and then large ones.
    b = Builder("widest", initial=[0.0] * 64, period_ms=30)
    b.next_state(b.own + 1)
    swarm.load(b.build())
    swarm.run(1.8)
    swarm.pause()
    last, updates = other.status.total, other.update
    wishes = [relay.recall_hashes(total, 1) for total in range(last - 70, last + 1)]
    gateway.recall(other, *wishes)
    kept = [len(parcel.payload) > 4 for parcel in gateway.parcels(other, Kind.HASHES)]
    assert kept == sorted(kept)
    assert 49 <= sum(kept) <= 50, "88 KiB hold 50 reports of 1,760 bytes"
    for back in (0, 1, 20, sum(kept) - 1):
        [report] = reports_of(gateway, other, [last - back])
        assert report.total == last - back
        assert (report.state == updates - back).all()


@pytest.mark.cells(Layout.from_text("^^^"))
def test_the_states_of_a_doubted_cell_are_quoted_by_its_neighbours(swarm, gateway, other):
    last = swarm.cells[2]
    swarm.run(0.3)
    gateway.recall(last, relay.DOUBT)
    assert all(not page.flags & PageFlag.DOUBTED for page in gateway.pages(last))
    assert len(gateway.pages(last)) >= 1, "what came before is told first"
    assert len(gateway.replies(last)) == 1, "only the command after it is answered"
    swarm.wait(0.6)
    gateway.messages.clear()
    swarm.wait(0.6)
    assert {page.flags for page in gateway.pages(last)} == {PageFlag.DOUBTED | PageFlag.KEY}
    quotes = [e for page in gateway.pages(other) for e in events(page, 1) if e.kind == "quote"]
    assert {quote.port for quote in quotes} == {E}
    assert len(quotes) >= sum(page.size for page in gateway.pages(other)) - 4

    swarm.pause(cells=[last])
    swarm.wait(0.3)
    gateway.messages.clear()
    swarm.wait(0.3)
    assert told(gateway.pages(other)) == {}, "a state is quoted once"
    assert swarm.totals.lost == 0


def test_a_new_round_starts_each_journal_from_a_key(swarm, gateway, other):
    swarm.run(0.4)
    gateway.messages.clear()
    swarm.relay.start_round()
    swarm.wait(0.6)
    [keyed] = [page for page in gateway.pages(other) if page.flags]
    assert (keyed.flags, keyed.body[0]) == (PageFlag.KEY, gateway.heard(Status)[-1].route.round)
    update, own = struct.unpack_from("<I4xf", keyed.body, 12)
    assert np.float32(own) == 100 + update - 1


def test_a_status_comes_after_the_pages_of_all_that_it_counts(swarm, gateway, other):
    for _ in range(2):
        swarm.run(0.1)
        gateway.recall(other, relay.RECALL_WHOLE_STATUS)
        kinds = [parcel.kind for parcel in gateway.parcels(other)]
        before = gateway.pages(other)[: kinds[: kinds.index(Kind.STATUS)].count(Kind.JOURNAL)]
        [status] = gateway.statuses(other)
        assert [page.first + page.size - 1 for page in before[-1:]] == [status.total]
