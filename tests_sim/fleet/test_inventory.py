import contextlib
import csv
import io
import json
import multiprocessing
import random
import shutil
import sqlite3
from pathlib import Path

import pytest

from bench import fleet
from bench.cli.main import run
from bench.errors import BenchError, InputError
from bench.fleet import Attempt, Entry, Inventory

SAMPLE = Path(__file__).parents[2] / "fixtures/inventory/version-1.sqlite"
A, B = "E6600000000000A1", "E6600000000000B2"


@pytest.fixture
def sample(data_folder):
    data_folder.mkdir()
    return Path(shutil.copy(SAMPLE, data_folder / "inventory.sqlite"))


def test_version_1_opens_whole(sample):
    seen = "2026-01-02T03:04:05Z"
    assert Inventory().entries() == [
        Entry(A, "Zoë", "0.1.0", "86c5b80cdbc6", "firefly", seen, unfinished=False, failures=0),
        Entry(B, None, None, None, None, seen, unfinished=True, failures=3),
    ]
    assert Inventory().history() == [
        Attempt(A, seen, True, "86c5b80cdbc6", "firefly", "0.1.0 86c5b80cdbc6, firefly"),
        *[Attempt(B, seen, False, "86c5b80cdbc6", None, "the board stopped answering")] * 3,
    ]


@pytest.mark.parametrize(
    ("pragma", "words"),
    [("user_version = 3", "upgrade"), ("application_id = 0", "not a cellbench")],
)
def test_a_newer_or_foreign_database_is_refused_and_left_as_it_is(sample, pragma, words):
    with contextlib.closing(sqlite3.connect(sample)) as db:
        db.execute(f"PRAGMA {pragma}")
    before = sample.read_bytes()
    with pytest.raises(InputError, match=words):
        Inventory().set_name(A, "x")
    assert sample.read_bytes() == before
    assert (fleet.names(), fleet.resolve(A)) == ({}, A)


def test_a_damaged_file_gives_only_our_own_error(sample):
    rng, whole = random.Random(3), sample.read_bytes()
    used = [at for at, byte in enumerate(whole) if byte]
    for trial in range(200):
        data = bytearray(whole if trial % 4 else whole[: rng.randrange(len(whole))])
        for at in rng.sample(used, 3):
            data[at : at + 1] = rng.randbytes(1)
        sample.write_bytes(data)
        with contextlib.suppress(BenchError):
            fleet.to_csv(Inventory().entries())
            json.dumps([vars(row) for row in Inventory().entries() + Inventory().history()])
            assert fleet.match("nobody", [A]) is None


def test_reading_creates_nothing(data_folder):
    assert (Inventory().entries(), fleet.names(), fleet.resolve("Ada")) == ([], {}, "Ada")
    assert not data_folder.exists()


def _fail_often(path, barrier):
    barrier.wait(20)
    for _ in range(20):
        Inventory(path).end_flash(A, ok=False)


@pytest.mark.slow
def test_two_processes_create_and_write_it_at_once(tmp_path):
    context = multiprocessing.get_context("fork")
    arguments = (tmp_path / "new/inventory.sqlite", context.Barrier(2))
    writers = [context.Process(target=_fail_often, args=arguments) for _ in range(2)]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    inventory = Inventory(arguments[0])
    assert inventory.entry(A).failures == len(inventory.history()) == 40


@pytest.mark.parametrize("name", ["", " ", "x" * 41, "a\x1b[2J", "a\nb", "a:b", B, "zoë", "\udcff"])
def test_a_name_that_could_mislead_is_refused(sample, name):
    with pytest.raises(InputError):
        Inventory().set_name(B, name)


@pytest.mark.parametrize("name", ["1-2", "3-1.4.2"])
def test_a_name_that_would_pick_the_board_in_some_socket_is_refused(name):
    with pytest.raises(InputError, match="USB location"):
        Inventory().set_name(A, name)


def test_blink_quotes_an_unknown_name_as_it_was_typed(capsys):
    assert run(["fleet", "blink", "Ada", "--emulate", "grid:1x1"]) == 2
    assert "'Ada' is none of the cells" in capsys.readouterr().err


def test_a_name_works_where_an_id_does(capsys):
    run(["list", "--emulate", "grid:2x1", "--json"])
    cell_id = json.loads(capsys.readouterr().out)["cells"][1]["id"]
    assert run(["fleet", "name", cell_id.lower(), "left ear"]) == 0
    assert run(["fleet", "blink", "Left Ear", "--emulate", "grid:2x1"]) == 0
    assert f"{cell_id} blinks" in capsys.readouterr().err
    run(["flash", "--emulate", "grid:2x1", "--cell", "left ear", "--dry-run", "--json"])
    (cell,) = json.loads(capsys.readouterr().out)["cells"]
    assert (cell["id"], cell["name"]) == (cell_id, "left ear")
    assert run(["fleet", "name", "left ear", "--clear"]) == 0
    assert fleet.names() == {}


def test_an_ending_that_fits_two_cells_names_both():
    with pytest.raises(InputError, match=f"{A}, F{A[1:]}"):
        fleet.match("a1", [A, f"F{A[1:]}"])


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "＝1", 'x;=HYPERLINK("y")'])
def test_a_name_cannot_become_a_formula(capsys, name):
    Inventory().set_name(A, name)
    assert run(["fleet", "export"]) == 0
    _, row = csv.reader(io.StringIO(capsys.readouterr().out))
    assert row[1].replace("'", "") == name
    assert not any(part.startswith(tuple("=+-＝")) for part in row[1].split(";"))


def test_export_keeps_an_existing_file(sample, tmp_path):
    command = ["fleet", "export", "-o", str(tmp_path / "cells.csv")]
    assert [run(command), run(command), run([*command, "--overwrite"])] == [0, 2, 0]
    assert "Zoë" in (tmp_path / "cells.csv").read_text("utf-8-sig")


def test_the_list_and_the_history_show_quarantine_and_its_reasons(sample, capsys):
    assert run(["fleet", "list", "--json"]) == 0
    assert [c["quarantined"] for c in json.loads(capsys.readouterr().out)["cells"]] == [False, True]
    assert run(["fleet", "history", "B2"]) == 0
    assert capsys.readouterr().out.count("failed") == 3
