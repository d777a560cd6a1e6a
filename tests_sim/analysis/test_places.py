"""A recording says which tiles were there, and where, while hands are at work."""

import json

import numpy as np
import pytest

from bench import Recording, Swarm
from bench.cli.main import run
from bench.events import Event, Placed
from bench.program import Program
from bench.record import Reader, Recorder


def as_on_a_real_table(path):
    """The same run, with nothing but the wiring to tell where the tiles lie."""
    reader, blind = Reader(path), path.with_name("blind.mcap")
    recorder = Recorder(blind, rig_kind="serial", settings=reader.settings)
    for entry in reader.entries():
        if isinstance(entry, Program):
            recorder.add_program(entry)
        elif isinstance(entry, Event) and not isinstance(entry, Placed):
            recorder.write([entry])
    recorder.close(finished=True)
    return blind


def places_of(recording, cell_id):
    own = recording.table(cells=cell_id)
    return np.unique(np.column_stack([own["x"], own["y"], own["turn"]]), axis=0).tolist()


@pytest.mark.parametrize(
    ("layout", "index", "to"),
    [("^^^^", 0, None), ("^^^^", 0, (4, 0)), ("^^^^", 3, (0, -1)), ("^^^^^", 2, (9, 9))],
)
def test_moving_one_tile_changes_no_others_place(tmp_path, layout, index, to):
    with Swarm.emulate(layout, program="firefly", record=tmp_path / "run.mcap") as swarm:
        still = [cell.id for cell in swarm.cells]
        taken = still.pop(index)
        swarm.run(2.5)
        swarm.tiles.move(taken, *to) if to else swarm.tiles.remove(taken)
        swarm.run(1.5)
    for path in (tmp_path / "run.mcap", as_on_a_real_table(tmp_path / "run.mcap")):
        with Recording(path) as recording:
            assert [len(places_of(recording, cell_id)) for cell_id in still] == [1] * len(still)
            last = recording.at(recording.end_s)
            for cell_id, x, y in zip(last["cell"], last["x"], last["y"], strict=True):
                assert set(recording.table(cells=f"{x},{y}")["cell"]) == {cell_id}


@pytest.mark.parametrize("index", [0, 1])
def test_of_two_tiles_the_one_that_is_known_to_lie_still_keeps_its_place(tmp_path, index):
    with Swarm.emulate("^^", program="firefly", record=tmp_path / "run.mcap") as swarm:
        taken, still = swarm.cells[index].id, swarm.cells[1 - index].id
        swarm.run(0.5)
        swarm.tiles.move(taken, 5, 5)
        swarm.run(1.5)
    with Recording(tmp_path / "run.mcap") as recording:
        assert places_of(recording, still) == [[1 - index, 0, 0]]
        assert places_of(recording, taken) == [[index, 0, 0], [5, 5, 0]]


def test_a_tile_that_has_gone_has_no_row(tmp_path):
    with Swarm.emulate("polyomino:T4", program="polyomino-4", record=tmp_path / "r.mcap") as swarm:
        before = [cell.id for cell in swarm.cells]
        swarm.run(1)
        swarm.tiles.remove(before[0])
        swarm.run(1)
    with Recording(tmp_path / "r.mcap") as recording:
        assert recording.at(0.9)["cell"].tolist() == before
        assert recording.at(1.9)["cell"].tolist() == before[1:]


def test_a_tile_that_has_gone_has_no_vote_in_the_replay(tmp_path, capsys):
    path = tmp_path / "run.mcap"
    with Swarm.emulate("polyomino:T4", program="polyomino-4", record=path) as swarm:
        swarm.run(1)
        swarm.tiles.remove(gone := swarm.cells[0].id)
        swarm.run(1)
    assert run(["replay", str(path)]) == 0
    assert " of 3 cells" in capsys.readouterr().out
    run(["replay", str(path), "--json"])
    assert [c["id"] for c in json.loads(capsys.readouterr().out)["cells"] if not c["present"]] == [
        gone
    ]
