"""`Recording` and the exports: what they hold, and what they refuse."""

import csv
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from bench import Builder, InputError, Layout, Program, Recording, Swarm
from bench.cli.main import run

SAMPLE = Path(__file__).parents[2] / "fixtures/recordings/version-1.mcap"
RELEASED = ["cell", "program_id", "epoch", "update", "seed", "time_us", "compute_us"]
ARRAYS, NEW = ["inputs", "state", "leds"], ["time_s", "x", "y", "turn", "label"]


def test_the_released_sample_opens():
    live, recording = json.loads(SAMPLE.with_suffix(".json").read_text()), Recording(SAMPLE)
    assert len(recording.table()["time_s"]) == live["updates"]
    last = recording.at(recording.end_s)
    for column, key in (("cell", "id"), ("x", "x"), ("y", "y"), ("turn", "turn")):
        assert last[column].tolist() == [cell[key] for cell in live["cells"]]
    assert {(f.kind, f.cell) for f in recording.findings} == {("link", live["findings"][0]["cell"])}
    assert recording.layout == Layout.from_text("<<")


def test_the_last_moment_is_the_live_swarm(eventful):
    path, swarm = eventful
    recording = Recording(path)
    last = recording.at(recording.end_s)
    assert list(last) == [*RELEASED, *ARRAYS, *NEW, "output_scores"]
    np.testing.assert_array_equal(last["output_scores"], [c.outputs["scores"] for c in swarm.cells])
    assert last["cell"].tolist() == recording.cells == [cell.id for cell in swarm.cells]
    np.testing.assert_array_equal(last["state"], swarm.states)
    assert last["label"].tolist() == [cell.label for cell in swarm.cells]
    assert all(last["label"])
    assert recording.layout == Layout.of(swarm.tiles.poses().values())
    assert recording.findings == swarm.findings != []
    assert list(recording.programs.values()) == [Program.load("polyomino-4")]


def test_a_part_is_those_rows_of_the_whole(eventful):
    recording = Recording(eventful[0])
    whole, (first, *_, last) = recording.table(), recording.cells
    start_s, end_s = np.sort(whole["time_s"][whole["cell"] == first])[[10, 60]]
    place = "{},{}".format(*eventful[1].cells[-1].position)
    part = recording.table(start_s, end_s, cells=[first[-6:].lower(), place])
    wanted = (whole["time_s"] >= start_s) & (whole["time_s"] <= end_s)
    wanted &= np.isin(whole["cell"], [first, last])
    assert (part["cell"] == first).sum() == 51
    np.testing.assert_equal(dict(part), {name: whole[name][wanted] for name in whole})
    assert recording.table(cells=[])["state"].shape == (0, whole["state"].shape[1])


def test_at_finds_cells_that_stopped_long_ago_and_places_follow_moves(tmp_path):
    with Swarm.emulate("^^^", program="firefly", record=tmp_path / "run.mcap") as swarm:
        paused, _, moved = swarm.cells
        swarm.wait(1)
        swarm.pause(cells=[paused])
        swarm.wait(4)
        swarm.tiles.move(moved.id, 1, 1)
        swarm.tiles.turn(moved.id)
        swarm.wait(5)
    recording = Recording(tmp_path / "run.mcap")
    whole = recording.table()
    for time_s in (0, 0.5, 4.9, 9, 2):
        moment = recording.at(time_s)
        past = whole["time_s"] <= time_s
        expected = dict(zip(whole["cell"][past], whole["update"][past], strict=True))
        assert dict(zip(moment["cell"], moment["update"], strict=True)) == expected
    assert recording.at(9)["update"][0] == paused.update
    own = recording.table(cells=moved.id)
    poses = np.column_stack([own["x"], own["y"], own["turn"]])
    assert (poses[own["time_s"] < 5.1] == (2, 0, 0)).all()
    assert (poses[own["time_s"] > 5.8] == (1, 1, 1)).all()


@pytest.mark.slow
def test_a_part_of_a_long_run_does_not_take_the_memory_of_the_whole(tmp_path):
    b = Builder("wide", initial=[0.0] * 64, period_ms=50)
    b.next_state(b.own + 1.0)
    with Swarm.emulate("grid:2x2", program=b.build(), record=tmp_path / "run.mcap") as swarm:
        swarm.run(180)
    tracemalloc.start()
    try:
        recording = Recording(tmp_path / "run.mcap")
        recording.table(60, 61), recording.table(cells="0,0"), recording.at(100)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < sum(column.nbytes for column in recording.table().values()) / 2


def test_the_exports_are_the_table(eventful, tmp_path):
    npz, text = tmp_path / "run.npz", tmp_path / "run.csv"
    options = ["--npz", str(npz), "--csv", str(text), "--from", "1", "--to", "2"]
    assert run(["replay", str(eventful[0]), *options]) == 1
    table = Recording(eventful[0]).table(1, 2)
    with np.load(npz) as arrays:
        np.testing.assert_equal(dict(arrays), dict(table))
    heading, *rows = csv.reader(text.read_text().splitlines())
    assert heading[:8] == [*RELEASED, "own_0"]
    assert heading[-16:] == NEW + [f"output_scores_{i}" for i in range(11)]
    assert len(rows) == 4 * 20
    for (name, values), written in zip(table.flat().items(), zip(*rows, strict=True), strict=True):
        read = np.array(written).astype(values.dtype)
        assert read == pytest.approx(values, abs=1e-6) if name == "time_s" else all(read == values)


@pytest.mark.viewers
def test_the_table_goes_into_pandas_and_polars_in_one_line(eventful):
    import pandas
    import polars

    table = Recording(eventful[0]).table()
    for frame in (pandas.DataFrame(table.flat()), polars.DataFrame(table.flat())):
        assert frame["next_1"].to_list() == table["state"][:, 1].tolist()
        assert frame["label"].to_list() == table["label"].tolist()
    assert polars.DataFrame(table)["state"].to_list() == table["state"].tolist()


def test_a_label_that_looks_like_a_formula_stays_text(tmp_path):
    label = '=1+1,"é"'
    b = Builder("<b>bold</b>", initial=[1.0, 0.0], labels=[label, "other"])
    b.next_state(b.own)
    b.output("scores", b.own)
    with Swarm.emulate("grid:1x1", program=b.build(), record=tmp_path / "run.mcap") as swarm:
        swarm.run(0.2)
    assert run(["replay", str(tmp_path / "run.mcap"), "--csv", str(tmp_path / "run.csv")]) == 0
    rows = csv.DictReader((tmp_path / "run.csv").read_text("utf-8").splitlines())
    assert {row["label"] for row in rows} == {f"'{label}"}
    assert set(Recording(tmp_path / "run.mcap").table()["label"]) == {label}


def test_a_damaged_file_is_refused_or_salvaged_with_a_warning(tmp_path):
    (tmp_path / "cut.mcap").write_bytes(SAMPLE.read_bytes()[:-3])
    with pytest.raises(InputError, match=r"truncated.*salvage=True"):
        Recording(tmp_path / "cut.mcap")
    with pytest.warns(UserWarning, match="truncated"):
        salvaged = Recording(tmp_path / "cut.mcap", salvage=True)
    assert "truncated" in salvaged.caveat
    np.testing.assert_equal(dict(salvaged.table()), dict(Recording(SAMPLE).table()))


def test_a_run_without_updates_gives_empty_tables_and_still_exports(tmp_path):
    Swarm.emulate("grid:1x1", record=tmp_path / "run.mcap").close()
    recording = Recording(tmp_path / "run.mcap")
    assert {len(column) for column in recording.at(0.1).flat().values()} == {0}
    outputs = [f"--{kind}={tmp_path / kind}" for kind in ("npz", "csv", "gif", "viewer")]
    assert run(["replay", str(recording.path), *outputs]) == 3
    assert len(list(tmp_path.iterdir())) == 5


@pytest.mark.parametrize(
    ("call", "says"),
    [
        (lambda r: r.at(99), "time_s is 99 s, which is outside the run: that goes from 0 to 2.6"),
        (lambda r: r.at(-1), "outside the run"),
        (lambda r: r.at("1"), "`time_s` takes a time in seconds"),
        (lambda r: r.at(float("nan")), "`time_s` takes"),
        (lambda r: r.table(2, 1), "start_s is 2 s, after end_s"),
        (lambda r: r.table(end_s=99), "end_s is 99 s"),
        (lambda r: r.table(cells=["9,9"]), "none of the cells"),
        (lambda r: r.table(cells=[0]), "`cells` takes"),
        (lambda r: (r.close(), r.table()), "closed"),
        (lambda r: Recording(3), "`path` takes"),
        (lambda r: Recording("nowhere.mcap"), "cannot read"),
        (lambda r: Recording(__file__), "no MCAP file"),
    ],
)
def test_bad_input_gets_a_clear_line(call, says):
    with Recording(SAMPLE) as recording, pytest.raises(InputError, match=says):
        call(recording)


def test_named_outputs_have_columns_whatever_their_names_and_lengths(tmp_path):
    with Swarm.emulate("#", record=tmp_path / "r.mcap") as swarm:
        for factors in ([2, 3], [5]):
            b = Builder("counts", [1.0])
            b.next_state(b.own + 1)
            b.output("../x", b.own * factors)
            swarm.load(b.build())
            swarm.step(2)
    files = [f"--{kind}={tmp_path / f'r.{kind}'}" for kind in ("npz", "csv")]
    assert run(["replay", str(tmp_path / "r.mcap"), *files]) == 0
    expected = [[2, 3], [4, 6], [5, np.nan], [10, np.nan]]
    with np.load(tmp_path / "r.npz") as arrays:
        np.testing.assert_array_equal(arrays["output_..%2Fx"], expected)
    rows = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    assert [float(row["output_..%2Fx_0"]) for row in rows] == [2, 4, 5, 10]
