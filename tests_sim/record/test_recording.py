"""A recording stands alone, outlives a killed run, and is refused clearly when damaged."""

import csv
import json
import os
import random
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from bench import BenchError, CellError, InputError, Swarm
from bench.cli.main import run
from bench.record import Reader, replay
from tests_hil.probes import counter
from tests_sim.serial.ports import until

SAMPLE = Path(__file__).parents[2] / "fixtures/recordings/version-1.mcap"
CHECK = [sys.executable, "-m", "bench", "check", "--emulate", "grid:2x2", "--seconds", "1e6"]


def test_the_version_1_sample_opens_whole(capsys):
    live = json.loads(SAMPLE.with_suffix(".json").read_text())
    assert run(["replay", str(SAMPLE), "--json"]) == 1
    again = json.loads(capsys.readouterr().out)
    for key in ("rig", "updates", "checked", "lost", "injected"):
        assert again[key] == live[key]
    assert [(f["kind"], f["cell"], f["port"]) for f in again["findings"]] == [
        (f["kind"], f["cell"], f["port"]) for f in live["findings"]
    ]


def test_the_mcap_package_finds_each_cells_bytes_both_ways_and_the_program(tmp_path):
    with Swarm.emulate("grid:2x1", record=tmp_path / "run.mcap") as swarm:
        swarm.load(counter())
        swarm.run(1)
        ids = [cell.id for cell in swarm.cells]
    streams = {}
    with (tmp_path / "run.mcap").open("rb") as file:
        for _, channel, message in make_reader(file, validate_crcs=True).iter_messages():
            streams[channel.topic] = streams.get(channel.topic, b"") + message.data
    assert streams["/programs"] == counter().data
    assert all(b"counter" in streams[f"/to/{cell_id}"] for cell_id in ids)
    assert all(b"cellbench-cell" in streams[f"/from/{cell_id}"] for cell_id in ids)


def test_a_recording_begun_in_mid_run_stands_alone(tmp_path):
    with Swarm.emulate("digit:4", program=counter()) as swarm:
        swarm.run(1)
        swarm.record(tmp_path / "late.mcap")
        swarm.run(1)
        places = [(cell.id, cell.position) for cell in swarm.cells]
    again = replay(tmp_path / "late.mcap").checker
    assert [(view.id, view.position) for view in again.cells] == places
    assert again.totals.checked == again.totals.updates >= 50 * len(places)
    assert again.findings == []


def test_an_existing_file_is_not_overwritten(tmp_path):
    (tmp_path / "run.mcap").write_text("precious")
    with pytest.raises(InputError, match="exists already"):
        Swarm.emulate("grid:1x1", record=tmp_path / "run.mcap")
    assert (tmp_path / "run.mcap").read_text() == "precious"


def test_what_is_over_half_a_second_old_is_in_the_file(tmp_path, monkeypatch):
    with Swarm.emulate("grid:1x1", program=counter()) as swarm:
        monkeypatch.setattr("bench.record.writer.time.monotonic", lambda: swarm.now)
        swarm.record(tmp_path / "run.mcap")
        for _ in range(5):
            swarm.run(0.7)
            so_far = replay(tmp_path / "run.mcap")
            assert not so_far.complete
            assert swarm.now - so_far.checker.time_s < 1


@pytest.mark.slow
def test_a_killed_run_still_replays(tmp_path, capsys):
    path = tmp_path / "run.mcap"
    with subprocess.Popen([*CHECK, "--record", path]) as process:
        try:
            # More than a chunk can hold, since the kill may cut a write short.
            until(lambda: path.exists() and path.stat().st_size > 1_500_000, 60)
        finally:
            process.kill()
    assert run(["replay", str(path), "--json", "--salvage"]) == 3
    out, err = capsys.readouterr()
    assert [each["cause"] for each in json.loads(out)["undecided"]] == ["stopped"]
    assert json.loads(out)["checked"] > 500
    assert str(path) in err


@pytest.mark.slow
def test_a_full_disk_ends_the_run_and_keeps_what_was_recorded(tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    path = tmp_path / "run.mcap"
    Swarm.emulate("grid:1x1").close()  # The emulator's cache is written without the limit.
    done = subprocess.run(
        [*CHECK, "--record", path], preexec_fn=limit_file_size, capture_output=True, text=True
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "cannot write" in done.stderr
    assert replay(path).checker.totals.checked > 500


def test_a_recording_that_cannot_be_written_stops_and_the_checking_goes_on(tmp_path):
    with Swarm.emulate("grid:2x2", program="firefly", record=tmp_path / "run.mcap") as swarm:
        with Path("/dev/full").open("wb") as full:
            os.dup2(full.fileno(), swarm.session.recorder._draft.file.fileno())
        with pytest.raises(BenchError, match="cannot write"):
            swarm.run(600)
        assert swarm.session.recorder is None
        before = swarm.totals.checked
        swarm.run(1)
        assert swarm.totals.checked > before
    assert (swarm.findings, swarm.totals.lost) == ([], 0)


def test_a_recording_that_fails_as_it_begins_is_not_said_to_go_on(tmp_path, monkeypatch):
    def fail(*_):
        raise BenchError("cannot write")

    with Swarm.emulate("grid:2x2", program="firefly") as swarm:
        monkeypatch.setattr("bench.record.Recorder.write", fail)
        with pytest.raises(BenchError, match="cannot write"):
            swarm.record(tmp_path / "run.mcap")
        assert swarm.session.recorder is None


@pytest.mark.parametrize(
    ("spoil", "says"),
    [
        (lambda data: data[: len(data) // 2], "truncated"),
        (lambda data: data[:-3], "truncated"),
        (lambda data: data[:5000] + b"\xff\0\xff\0" + data[5004:], "damaged"),
        (lambda data: b"", "no MCAP file"),
        (lambda data: b"hello" * 100, "no MCAP file"),
    ],
)
def test_a_spoiled_recording_is_one_line_and_exit_2(tmp_path, capsys, spoil, says):
    path = tmp_path / "bad.mcap"
    path.write_bytes(spoil(SAMPLE.read_bytes()))
    assert run(["replay", str(path)]) == 2
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)
    assert str(path) in err
    assert says in err


def test_salvage_replays_what_comes_before_the_damage(tmp_path):
    (tmp_path / "cut.mcap").write_bytes(SAMPLE.read_bytes()[:-3])
    salvaged = replay(tmp_path / "cut.mcap", salvage=True)
    assert salvaged.recording.damage == "truncated"
    assert salvaged.checker.totals == replay(SAMPLE).checker.totals


def write_mcap(path, profile, *events):
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start(profile)
        channel = writer.register_channel("/events", "json", 0)
        for number, event in enumerate(events):
            writer.add_message(channel, 0, event.encode(), 0, number)
        writer.finish()
    return path


@pytest.mark.parametrize(
    ("profile", "event", "says"),
    [
        ("cellbench", '{"type": "start", "version": 2}', "format 2 is newer"),
        ("cellbench", '{"type": "start", "version": 1, "rig": "x"}', "not understood"),
        ("cellbench", "[" * 100_000, "not understood"),
        ("cellbench", "7", "not understood"),
        (
            "cellbench",
            '{"type": "placed", "cell": "A", "x": 1e30, "y": 0, "turn": 0}',
            "not understood",
        ),
        ("ros2", "{}", "not a cellbench recording"),
    ],
    ids=["newer", "no settings", "deep", "no object", "far", "foreign"],
)
def test_a_newer_or_foreign_recording_is_refused(tmp_path, profile, event, says):
    with pytest.raises(InputError, match=says) as refusal:
        Reader(write_mcap(tmp_path / "x.mcap", profile, event))
    assert "x.mcap" in str(refusal.value)


def test_a_mutated_recording_is_refused_or_gives_what_it_gave(tmp_path):
    rng, data, path = random.Random(0), SAMPLE.read_bytes(), tmp_path / "x.mcap"
    whole, refused = list(Reader(SAMPLE).entries()), 0
    for _ in range(300):
        mutant = bytearray(data)
        at = rng.choice([rng.randrange(600), rng.randrange(len(data)), -rng.randrange(1, 900)])
        mutant[at] = rng.choice([0, 255, rng.getrandbits(8)])
        path.write_bytes(mutant[: rng.randrange(len(data))] if rng.random() < 0.2 else mutant)
        try:
            entries = list(Reader(path).entries())
        except InputError:
            refused += 1
        else:
            assert entries == whole[: len(entries)]
    assert refused > 150


def test_exports_hold_every_update_and_pad_smaller_states(tmp_path):
    paths = [str(tmp_path / name) for name in ("run.mcap", "run.npz", "run.csv")]
    with Swarm.emulate("grid:1x1", record=paths[0]) as swarm:
        [cell] = swarm.cells
        for size, steps in ((1, 3), (2, 2)):
            swarm.load(counter(channels=size))
            swarm.step(steps)
    arguments = ["replay", paths[0], "--npz", paths[1], "--csv", paths[2]]
    assert run(arguments) == 0
    with np.load(paths[1]) as arrays:
        nan = np.nan
        np.testing.assert_equal(arrays["state"], [[1, nan], [2, nan], [3, nan], [1, 1], [2, 2]])
        assert arrays["cell"].tolist() == [cell.id] * 5
        assert (arrays["inputs"].shape, arrays["leds"].shape) == ((5, 5, 2), (5, 5, 5, 3))
    rows = list(csv.DictReader(Path(paths[2]).read_text().splitlines()))
    assert [(r["update"], r["own_0"], r["next_0"]) for r in rows[:2]] == [
        ("1", "0.0", "1.0"),
        ("2", "1.0", "2.0"),
    ]
    assert len(rows) == 5
    assert run(arguments) == 2
    assert run(["replay", paths[0], "--npz", paths[0], "--overwrite"]) == 2


def test_a_refused_recording_costs_neither_the_running_one_nor_an_old_file(tmp_path):
    old = tmp_path / "old.mcap"
    old.write_bytes(b"precious")
    with Swarm.emulate("grid:1x1", program=counter(), record=tmp_path / "run.mcap") as swarm:
        with pytest.raises(InputError, match="exists already"):
            swarm.record(old)
        swarm.run(0.2)
    with pytest.raises(CellError, match="closed"):
        swarm.record(old, overwrite=True)
    assert old.read_bytes() == b"precious"
    assert replay(tmp_path / "run.mcap").checker.totals == swarm.totals
