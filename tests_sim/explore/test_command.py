"""`cellbench explore` as a user runs it. A program that overflows makes every table fail."""

import json
import os
import signal
import subprocess
import sys

import pytest

from bench import Builder
from bench.cli.main import run
from bench.explore.draw import draw
from bench.explore.search import seeds
from bench.explore.table import Hands

# Its table is small and has a story, but no fault that could hide the overflow or explain it.
SEED = next(
    seed
    for seed in range(10_000)
    if len((table := draw(seed)).poses) == 3
    and not table.before
    and table.hands is Hands.DECLARED
    and [step.action for step in table.steps] == ["wait", "turn", "wait"]
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    b = Builder("overflowing", initial=[1e30], period_ms=100)
    b.next_state(b.own * 10)
    b.build().save("mine.nca")
    return tmp_path


def explore(capsys, *options):
    status = run(["explore", "--json", *map(str, options)])
    return status, json.loads(capsys.readouterr().out)


def test_a_sound_table_passes_and_leaves_nothing_behind(folder, capsys):
    status, report = explore(capsys, "--seed", SEED, "--tables=1")
    assert (status, report["tables"], report["failures"]) == (0, 1, [])
    assert report["passed"] + report["undecided"] == 1
    assert [path.name for path in folder.iterdir()] == ["mine.nca"]


@pytest.mark.slow
def test_a_failure_is_shrunk_to_a_test_that_stands_alone_and_replaces_no_file(folder, capsys):
    options = ("--program=mine.nca", "--seed", SEED, "--tables=1", "--out=found/here")
    status, report = explore(capsys, *options)
    [failure] = report["failures"]
    assert (status, failure["seed"], failure["cells"]) == (1, SEED, 1)
    assert failure["message"].startswith("program fails: ")
    assert "no longer finite" in failure["message"]

    first = (folder / failure["test"]).read_text()
    [again] = explore(capsys, *options, "--no-shrink")[1]["failures"]
    assert (again["cells"], again["shrunk"]) == (3, False)
    assert (folder / failure["test"]).read_text() == first != (folder / again["test"]).read_text()

    (folder / "mine.nca").unlink()
    done = subprocess.run([sys.executable, "-m", "pytest", "found"], capture_output=True, text=True)
    assert "2 failed" in done.stdout
    assert done.stdout.count(": AssertionError") == 2


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_search_that_is_stopped_keeps_what_it_found_and_leaves_no_process(number, folder):
    line = f"-m bench explore --program mine.nca --seed {SEED} --tables 9999 --json --verbose"
    (folder / "scratch").mkdir()
    process = subprocess.Popen(
        [sys.executable, *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env=os.environ | {"TMPDIR": str(folder / "scratch")},
    )
    try:
        next(said for said in process.stderr if "OBJECTION" in said)
        os.killpg(process.pid, number)  # As a terminal does.
        out, err = process.communicate(timeout=60)  # The workers hold these pipes too.
    finally:
        process.kill()
    failures = json.loads(out)["failures"]
    assert process.returncode == 128 + number
    assert "Traceback" not in err
    assert {failure["seed"] for failure in failures} <= set(seeds(SEED, 50))
    assert failures
    assert all("def test_" in (folder / failure["test"]).read_text() for failure in failures)
    assert list((folder / "scratch").iterdir()) == []


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--tables=0", "--tables"),
        ("--seed=-1", "--seed"),
        ("--seed=4294967296", "--seed"),
        ("--program=nothing.nca", "nothing.nca"),
        ("--out=mine.nca", "mine.nca: cannot make the folder"),
    ],
)
def test_an_impossible_option_is_refused_before_anything_runs(option, words, folder, capsys):
    assert run(["explore", option]) == 2
    out, err = capsys.readouterr()
    assert (out, words in err) == ("", True)
    assert [path.name for path in folder.iterdir()] == ["mine.nca"]
