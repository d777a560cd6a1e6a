"""A replay that skims routine deliveries ends up just where one that reads them all does.

All that the two checkers hold is compared, and their verdict with that on the raw bytes.
"""

import contextlib
import enum
import functools
import random
import struct
import zlib
from array import array
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from cobs import cobs

from bench import Program, Swarm
from bench.check import Settings
from bench.check.skim import Skimmer
from bench.events import Notice, Received
from bench.record import Reader, Recorder, Replayed, replay
from bench.record.format import End, Start
from tests_sim.check import tampering as t

STATUS_FLAGS, STATUS_TIME, STATUS_TOTAL, STATUS_EPOCH = 6, 20, 28, 40
STATUS_SIZE, STATUS_TREE = 180, -15  # The second is counted from the end.
REPORT_TOTAL, REPORT_EPOCH, PEER_MISSED = 12, 20, 26


def innards(thing, seen):
    """All that can be reached from an object, as plain values."""
    if isinstance(thing, float):
        return repr(thing)
    if thing is None or isinstance(thing, int | str | bytes | enum.Enum | frozenset | np.dtype):
        return thing
    if isinstance(thing, np.ndarray | np.generic | memoryview | bytearray | array):
        return np.asarray(thing).tobytes()
    if callable(thing) or isinstance(thing, Skimmer | Program):
        return None
    if isinstance(thing, set):
        return sorted(repr(innards(each, seen)) for each in thing)
    if isinstance(thing, dict):
        return innards(list(thing.items()), seen)
    if isinstance(thing, list | tuple | deque):
        return [innards(each, seen) for each in thing]
    if id(thing) in seen:
        return seen[id(thing)]
    seen[id(thing)] = len(seen)
    names = vars(thing) if hasattr(thing, "__dict__") else thing.__slots__
    return {name: innards(getattr(thing, name), seen) for name in names}


def judged(reader, entries, skim):
    """The checker, what it held at each notice and at the end, and how many statuses it read."""
    run, shown, statuses = Replayed(reader), [], []
    checker, desk = run.checker, run.checker._desk
    on_status = desk._on_status
    desk._on_status = lambda *heard: (statuses.append(heard), on_status(*heard))
    checker.on_clock = lambda *reading: shown.append(reading)
    checker.on_reports = lambda ids, rows: shown.append((ids.tolist(), rows.tobytes()))
    with checker.skimming() if skim else contextlib.nullcontext():
        for entry in entries:
            run.apply(entry)
            if isinstance(entry, Notice):
                shown.append(innards(checker, {}))
    shown.append(innards(checker, {}))
    checker.finish()
    return checker, [*shown, innards(checker, {})], len(statuses)


def compare(path):
    """Returns the findings' messages, and the share of the statuses that were never read."""
    reader = Reader(path)
    entries = list(reader.deframed_entries())
    checker, plain, all_statuses = judged(reader, entries, skim=False)
    _, quick, statuses = judged(reader, entries, skim=True)
    assert quick == plain
    raw = judged(reader, reader.entries(), skim=False)[0]
    assert (repr(raw.findings), raw.totals) == (repr(checker.findings), checker.totals)
    return " ".join(finding.message for finding in checker.findings), 1 - statuses / all_statuses


@pytest.mark.parametrize(
    ("fault", "found"),
    [
        ("upset", "the reference has"),
        ("noise=0.05", "frames"),
        ("drop=0.05", "frames"),
        ("delay", "stale"),
        ("oneway", "one way"),
        ("drift=0.2", "its clock runs"),
        ("drift=0.02", "its clock runs"),
        ("freeze", "has said nothing"),
        ("reboot", "restart"),
        ("flip", "upside down"),
        ("unplug", "unplugged"),
    ],
)
def test_every_fault_is_found_alike(tmp_path, fault, found):
    with Swarm.emulate("grid:3x2", program="firefly", record=tmp_path / "run.mcap") as swarm:
        swarm.run(5)
        swarm.inject(fault)
        swarm.run(30)
        swarm.finish()
    messages, skimmed = compare(tmp_path / "run.mcap")
    assert found in messages
    assert skimmed > 0.05
    assert repr(replay(tmp_path / "run.mcap").checker.findings) == repr(swarm.findings)


@pytest.mark.parametrize("step_s", [0.25, 0.1, 0.013])
def test_a_calm_run_is_mostly_skimmed_however_its_messages_are_delivered(tmp_path, step_s):
    with Swarm.emulate("grid:2x2", program="firefly", record=tmp_path / "run.mcap") as swarm:
        while swarm.now < 33:  # Links are counted after 30 s, whatever the statuses say.
            swarm.poll(step_s)
    messages, skimmed = compare(tmp_path / "run.mcap")
    assert (messages, skimmed > 0.8) == ("", True)


def test_tiles_that_are_handled_and_lose_their_cables_are_judged_alike(tmp_path):
    with Swarm.emulate("grid:3x2", program="firefly", record=tmp_path / "run.mcap") as swarm:
        first, second, *_ = swarm.cells
        for act in (
            lambda: swarm.tiles.turn(first.id),
            lambda: swarm.tiles.move(second.id, 9, 9),
            lambda: swarm.pause(cells=[first]),
            lambda: swarm.resume(cells=[first]),
            lambda: swarm.load("selftest"),
            lambda: swarm.tap(cells=[first]),
            lambda: swarm.tap([], cells=[first]),
            lambda: swarm.tiles.tether(first.id, False),
        ):
            swarm.run(2)
            act()
        swarm.run(3)
    assert compare(tmp_path / "run.mcap")[1] > 0.1


def test_nothing_is_skimmed_beside_the_relay(tmp_path):
    options = {"program": "firefly", "cables": 3, "record": tmp_path / "run.mcap"}
    with Swarm.emulate("grid:3x2", **options) as swarm:
        swarm.run(5)
    assert compare(tmp_path / "run.mcap") == ("", 0)


@pytest.fixture(scope="module")
def calm_entries(tmp_path_factory):
    path = tmp_path_factory.mktemp("calm") / "run.mcap"
    with Swarm.emulate("grid:2x1", program="firefly", record=path) as swarm:
        swarm.run(5)
    entries = [entry for entry in Reader(path).entries() if not isinstance(entry, Start | End)]
    return [entry for entry in entries if getattr(entry, "time_s", 0) <= 4]  # It ends mid-run.


def rewritten(path, entries, change, apart=False):
    """`change(message, time_s)` alters the messages of one cell in place, or empties them."""
    address = next(entry.address for entry in entries if isinstance(entry, Received))
    recorder = Recorder(path, rig_kind="emulator", settings=Settings(), overwrite=True)
    for entry in entries:
        if isinstance(entry, Program):
            recorder.add_program(entry)
        elif isinstance(entry, Received) and entry.address == address:
            frames = []
            for frame in filter(None, entry.data.split(b"\0")):
                change(message := bytearray(cobs.decode(frame)[:-4]), entry.time_s)
                if message:
                    crc = struct.pack("<I", zlib.crc32(message))
                    frames.append(cobs.encode(message + crc) + b"\0")
            recorder.write(
                replace(entry, data=d) for d in (frames if apart else [b"".join(frames)])
            )
        else:
            recorder.write([entry])
    recorder.close(finished=True)
    return path


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "length"), [(t.STATUS, 240), (t.REPORT, 40)])
def test_no_byte_of_a_message_is_skimmed_that_would_matter(calm_entries, tmp_path, kind, length):
    def flip(at, message, time_s):
        if message[0] == kind and 2 < time_s <= 2.25:
            assert kind == t.REPORT or len(message) <= length
            message[at % len(message)] ^= 0x81

    for at in range(length):
        path = rewritten(tmp_path / "run.mcap", calm_entries, functools.partial(flip, at))
        assert compare(path)[1] > 0.05


def add(message, at, amount, form="<I"):
    (value,) = struct.unpack_from(form, message, at)
    struct.pack_into(form, message, at, (value + amount) % 256 ** struct.calcsize(form))


def test_a_cell_that_stalls_or_raises_an_alarm_is_not_skimmed(calm_entries, tmp_path):
    def stall(message, time_s):
        if time_s > 2 and message[0] == t.STATUS:
            message[STATUS_TOTAL : STATUS_TOTAL + 4] = struct.pack("<I", 999)
        elif time_s > 2:
            message.clear()

    def damage(message, time_s):
        if time_s > 2 and message[0] == t.STATUS:
            message[STATUS_FLAGS] = 2

    for change, found in ((stall, "does no updates"), (damage, "is damaged")):
        assert found in compare(rewritten(tmp_path / "run.mcap", calm_entries, change))[0]


def short_reports(message, time_s):
    if time_s > 2 and message[0] == t.REPORT:
        del message[-4:]


def clock_that_wraps(message, _):
    add(message, STATUS_TIME if message[0] == t.STATUS else t.REPORT_TIME, -2_400_000, "<Q")


def no_reports(message, time_s):
    if time_s > 2 and message[0] == t.REPORT:
        message.clear()


@pytest.mark.parametrize("change", [short_reports, clock_that_wraps, no_reports])
def test_a_lasting_change_is_judged_alike(calm_entries, tmp_path, change):
    def of_statuses_and_reports(message, time_s):
        if message[0] in (t.STATUS, t.REPORT):
            change(message, time_s)

    assert compare(rewritten(tmp_path / "run.mcap", calm_entries, of_statuses_and_reports))[1] > 0


@pytest.mark.parametrize("length", [228, 236])
def test_reports_of_a_state_without_channels_are_dropped(calm_entries, tmp_path, length):
    def change(message, time_s):
        if time_s > 2 and message[0] == t.STATUS:
            message[STATUS_SIZE : STATUS_SIZE + 2 + 4 * message[STATUS_SIZE]] = bytes(2)
        elif time_s > 2 and message[0] == t.REPORT:
            del message[length:]

    path = rewritten(tmp_path / "run.mcap", calm_entries, change, apart=True)
    assert "could be checked" in compare(path)[0]


def test_a_count_that_falls_back_and_climbs_to_where_it_was_is_no_stall(calm_entries, tmp_path):
    totals, fallen = [], []

    def note(message, time_s):
        if message[0] == t.STATUS and time_s > 1.5:
            totals.append(struct.unpack_from("<I", message, STATUS_TOTAL)[0])

    def fall(message, time_s):
        if at := {t.STATUS: STATUS_TOTAL, t.REPORT: REPORT_TOTAL}.get(message[0]):
            add(message, at, 1000 - (totals[-1] - totals[0] if fallen else 0))
        if message[0] == t.STATUS and time_s > 1.5:
            fallen.append(True)

    rewritten(tmp_path / "run.mcap", calm_entries, note)
    messages, _ = compare(rewritten(tmp_path / "run.mcap", calm_entries, fall))
    assert "jumped" in messages
    assert "does no updates" not in messages


def test_skimming_ends_when_a_cell_becomes_a_gateway(calm_entries, tmp_path):
    def share(from_s):
        def change(message, time_s):
            if time_s > from_s and message[0] == t.STATUS:
                message[STATUS_TREE] = 1

        return compare(rewritten(tmp_path / "run.mcap", calm_entries, change))[1]

    assert 0 < share(2) < share(9) / 2


def test_two_channels_of_one_cell_are_not_mixed_up(calm_entries, tmp_path):
    def one_missed(message, _):
        if message[0] == t.STATUS:
            message[t.STATUS_PEERS + PEER_MISSED] = 1

    others = Reader(rewritten(tmp_path / "other.mcap", calm_entries, one_missed)).entries()
    others = [entry for entry in others if isinstance(entry, Received)]
    recorder = Recorder(tmp_path / "run.mcap", rig_kind="emulator", settings=Settings())
    first, second = recorder._channels, {}
    for entry in calm_entries:
        recorder._channels = first
        recorder.add_program(entry) if isinstance(entry, Program) else recorder.write([entry])
        if isinstance(entry, Received):
            recorder._channels = second
            recorder.write([others.pop(0)])
    recorder.close()
    assert compare(tmp_path / "run.mcap")[1] == 0


@pytest.mark.parametrize("seed", range(40))
def test_times_counts_and_epochs_that_jump_are_judged_alike(calm_entries, tmp_path, seed):
    rng = random.Random(seed)
    fields = {
        t.STATUS: [(STATUS_TIME, "<Q"), (STATUS_TOTAL, "<I"), (STATUS_EPOCH, "<I")],
        t.REPORT: [(t.REPORT_TIME, "<Q"), (REPORT_TOTAL, "<I"), (REPORT_EPOCH, "<I")],
    }
    kinds, field = rng.choice([[t.STATUS], [t.REPORT], list(fields)]), rng.randrange(3)
    amount = rng.choice([1, -1, 30, -30, 49_000, 51_000, -250_000, 2**31 - 40, 2**31, 2**32 - 150])
    start_s = rng.uniform(1.5, 3)
    end_s = start_s + rng.choice([0.25, 0.5, 9])

    def change(message, time_s):
        if message[0] in kinds and start_s < time_s <= end_s:
            at, form = fields[message[0]][field]
            add(message, at, amount, form)
        if time_s > 1.5 and rng.random() < 0.03:
            message.clear()

    assert compare(rewritten(tmp_path / "run.mcap", calm_entries, change, apart=seed % 2))[1] > 0
