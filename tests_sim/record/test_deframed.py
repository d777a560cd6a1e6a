"""The compiled deframer and the reading thread change how long a replay takes, and nothing else."""

import random
import struct
import subprocess
import sys
import threading
import zlib
from dataclasses import replace

import pytest
from cobs import cobs

from bench import InputError, Layout, Program, Swarm
from bench.events import Deframed, Received
from bench.record import Reader, Replayed, replay
from bench.record.deframer import MAX_CHUNK_BYTES, ChunkDeframer
from tests_sim.check import tampering as t

STATUS, REPORT = bytes([t.STATUS]), bytes([t.REPORT])


@pytest.fixture(scope="module")
def deframe():
    return ChunkDeframer().deframe


def record(data, opcode=5, head=(7, 9, 1_500_000_000, 2**64 - 1)):
    return struct.pack("<BQHIQQ", opcode, 22 + len(data), *head) + data


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def by_the_libraries(data):
    """The size and bytes of the rows, how many came before the status, and the status; or None."""
    try:
        messages = [cobs.decode(frame) for frame in data.split(b"\0") if frame]
    except cobs.DecodeError:
        return None
    if not all(8 <= len(m) <= 2048 and m == sealed(m[:-4]) for m in messages):
        return None
    kinds = b"".join(m[:1] for m in messages)
    rows = [
        m[:-4] + bytes(12) if len(m) in range(232, 2049, 24) else m
        for m in messages
        if m[:1] == REPORT
    ]
    usual = kinds.replace(REPORT, b"") in (b"", STATUS) and len(set(map(len, rows))) <= 1
    if not (messages and usual and data.endswith(b"\0")):
        return None
    status = [m for m in messages if m[:1] == STATUS]
    return len(b"".join(rows[:1])), b"".join(rows), max(0, kinds.find(STATUS)), b"".join(status)


def random_delivery(rng):
    length = rng.choice([7, 8, 9, 232, 254, 255, 256, 264, 508, 509, 568, 2048, 2049])
    alphabet = rng.choice([range(256), range(1, 256), [0, 0, 1], [0] + [255] * 300])
    data = bytearray()
    for _ in range(rng.randrange(5)):
        kind = rng.choice([REPORT] * 9 + [STATUS] * 3 + [bytes([t.TAP])])
        size = length if rng.random() < 0.9 else rng.randrange(5, 600)
        frame = cobs.encode(sealed(kind + bytes(rng.choices(alphabet, k=size - 5))))
        data += bytes(rng.randrange(2)) + frame + b"\0"
    if data and rng.random() < 0.3:
        at = rng.choice([0, -1, rng.randrange(len(data))])
        data[at : at + rng.randrange(2) or None] = rng.choice([b"", b"\0", b"\1", b"\xff"])
    return bytes(data)


@pytest.mark.parametrize("seed", range(3))
def test_it_decodes_what_the_cobs_and_zlib_packages_do_or_nothing(deframe, seed):
    rng = random.Random(seed)
    deliveries = [random_delivery(rng) for _ in range(800)]
    chunk = b"".join(map(record, deliveries))
    pieces, decoded, has_others = deframe(chunk)
    assert not has_others
    taken = 0
    for data, (*head, start, end, size, first, split, last, stop, _, _, _) in zip(
        deliveries, pieces, strict=True
    ):
        assert (head, chunk[start:end]) == ([7, 9, 1.5, (2**64 - 1) / 1e9], data)
        found = size, decoded[first:last], (split - first) // (size or 1), decoded[last:stop]
        assert (found if stop else None) == by_the_libraries(data)
        taken += bool(stop)
    assert 150 < taken < 650


@pytest.mark.parametrize(
    "chunk",
    [
        b"",
        record(b"abc")[:-1],
        record(b"") + record(b"")[:-1],
        record(b"") + record(b"abc", opcode=4)[:-1],
        struct.pack("<BQ", 5, 21) + bytes(40),
        struct.pack("<BQ", 5, 2**32 + 22) + bytes(22),
        record(bytes(MAX_CHUNK_BYTES - 30)),
    ],
    ids=["empty", "cut", "cut head", "cut channel", "short", "long", "large"],
)
def test_an_unusual_chunk_is_left_to_python(deframe, chunk):
    assert deframe(chunk) is None


def test_other_records_are_stepped_over_and_told_of(deframe):
    chunk = struct.pack("<BQ", 4, 0) + record(b"abc") + record(b"other", opcode=3) + record(b"de")
    pieces, _, has_others = deframe(chunk)
    assert ([chunk[p[4] : p[5]] for p in pieces], has_others) == ([b"abc", b"de"], True)


def test_the_fullest_chunks_fit(deframe):
    count = MAX_CHUNK_BYTES // len(record(b""))
    assert len(list(deframe(record(b"") * count)[0])) == count
    body = REPORT + b"\1" * 227  # The shortest report grows by the greatest share.
    frame = cobs.encode(sealed(body)) + b"\0"
    count = (MAX_CHUNK_BYTES - len(record(b""))) // len(frame)
    pieces, decoded, _ = deframe(record(frame * count))
    assert decoded == (body + bytes(12)) * count
    assert [piece[6:11] for piece in pieces] == [(240, 0, 0, len(decoded), len(decoded))]


def rough_recording(path, seed):
    """Wrong messages with right CRCs, in deliveries that are cut at random places."""
    rng = random.Random(seed)

    def mutate(address, message):
        if rng.random() < 0.01:
            del message[rng.randrange(len(message)) :]
        elif rng.random() < 0.05:
            message[rng.randrange(1, rng.choice([40, len(message)])) % len(message)] ^= 1

    def cut(event):
        if not isinstance(event, Received) or rng.random() < 0.7:
            return [event]
        at = rng.randrange(len(event.data))
        if rng.random() < 0.5:
            at = event.data.rfind(b"\0", 0, at) + 1
        rest = event.data[at:] if rng.random() < 0.8 else b""
        return [replace(event, data=event.data[:at]), replace(event, data=rest)]

    program = Program.load(["firefly", "selftest"][seed % 2])
    with Swarm(t.TamperingRig(Layout.parse("grid:3x2"), seed, program)).start() as swarm:
        swarm.record(path)
        recorder = swarm.session.recorder
        swarm.run(0.3)
        swarm.rig.tamper = mutate
        for _ in range(60):
            events = swarm.rig.poll(rng.choice([0.02, 0.1, 0.25]))
            recorder.write(part for event in events for part in cut(event))
            recorder.flush()
    return path


def all_that_shows(run, entries):
    checker, heard = run.checker, []
    checker.on_clock = lambda *reading: heard.append(reading)
    checker.on_reports = lambda ids, rows: heard.append((ids.tolist(), rows.tobytes()))
    for entry in entries:
        run.apply(entry)
    checker.finish()
    cells = [
        (v.id, v.status, v.totals, v.update, v.watched_us, v.state.tobytes(), v.leds.tobytes())
        for v in checker.cells
    ]
    return heard, cells, repr(checker.findings), checker.excuses, checker.links


@pytest.mark.parametrize("seed", range(8))
def test_a_rough_run_is_judged_alike_both_ways(tmp_path, seed):
    reader = Reader(rough_recording(tmp_path / "run.mcap", seed))
    deframed = list(reader.deframed_entries())
    assert sum(len(e.pieces) for e in deframed if isinstance(e, Deframed)) > 150
    plain, quick = Replayed(reader), Replayed(reader)
    assert all_that_shows(quick, deframed) == all_that_shows(plain, reader.entries())
    assert plain.checker.findings


def test_a_replay_does_without_the_module(tmp_path, monkeypatch):
    def missing(_):
        raise InputError("needs a compiler")

    path = rough_recording(tmp_path / "run.mcap", 0)
    totals = replay(path).checker.totals
    monkeypatch.setattr("bench.wasm.loading.own_path", missing)
    assert not any(isinstance(entry, Deframed) for entry in Reader(path).deframed_entries())
    assert replay(path).checker.totals == totals


@pytest.mark.parametrize(
    ("spoil", "damage"),
    [
        (lambda data, at: data[:at], "truncated"),
        (lambda data, at: data[:at] + bytes(400) + data[at + 400 :], "damaged"),
    ],
)
def test_reading_ahead_salvages_just_what_lies_before_the_damage(tmp_path, spoil, damage):
    path = rough_recording(tmp_path / "run.mcap", 0)
    data = path.read_bytes()
    path.write_bytes(spoil(data, len(data) // 2))
    reader = Reader(path, salvage=True)
    quick = all_that_shows(Replayed(reader), reader.deframed_entries())
    assert reader.damage.startswith(damage)
    assert quick == all_that_shows(Replayed(reader), reader.entries())
    assert len(quick[0]) > 100


def test_a_replay_that_is_stopped_leaves_no_thread(tmp_path):
    def fail(*_):
        raise ValueError("the user's own")

    path = rough_recording(tmp_path / "run.mcap", 0)
    with pytest.raises(ValueError, match="the user's own") as kept:
        replay(path, on_reports=fail)
    assert not isinstance(kept.value, InputError)
    assert not [each for each in threading.enumerate() if each.name.startswith("recording")]


@pytest.mark.slow
def test_a_replay_works_while_python_shuts_down(tmp_path):
    path = rough_recording(tmp_path / "run.mcap", 0)
    code = (
        "import atexit, sys; from bench.record import replay; "
        "atexit.register(lambda: print(replay(sys.argv[1]).checker.totals))"
    )
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"{replay(path).checker.totals}\n", "")
