"""`cellbench evaluate`, on small written programs whose accuracy can be worked out on paper."""

import json
import subprocess
import sys

import numpy as np
import pytest

from bench.program import Builder

MODES = pytest.mark.parametrize("mode", [[], ["--free-running"]], ids=["lockstep", "free"])


@pytest.fixture
def report(cellbench, tmp_path):
    def evaluate(builder, *options):
        builder.build().save(tmp_path / "p.nca")
        status, out, _ = cellbench("evaluate", tmp_path / "p.nca", "--json", *options)
        assert status == 0
        return json.loads(out)

    return evaluate


def always(answer):
    b = Builder("digits", [1.0], labels="0123456789")
    b.output("scores", b.own * np.eye(10)[answer])
    return b


@pytest.fixture
def dot_and_pair(tmp_path):
    folder = tmp_path / "two"
    folder.mkdir()
    (folder / "dot").write_text("#")
    (folder / "pair").write_text("##")
    return folder


def neighbour_sensor(memory):
    """Says "pair" if it has a neighbour or, with a memory, ever had one."""
    b = Builder("sensor", [1.0, 0.0], labels=["dot", "pair"])
    seen = (b.north + b.east + b.south + b.west)[0] + memory * b.own[1]
    b.output("scores", b.concatenate([0.5, seen]))
    b.next_state(b.concatenate([1.0, seen]))
    return b


@MODES
def test_accuracy_counts_cells_and_twins_are_merged_apart(report, mode):
    figures = report(always(9), "--steps", "3,2", "--trials", 1, *mode)
    assert figures["accuracy"] == {"2": 12 / 103, "3": 12 / 103}
    assert figures["accuracy_twins_merged"]["3"] == 24 / 103
    assert [label for label, row in figures["classes"].items() if row["3"]] == ["9"]


def test_cells_are_turned_at_random_unless_the_dataset_is_upright(report):
    b = Builder("north", [1.0], labels=["0", "1"])
    b.output("scores", b.concatenate([0.5, b.north]))
    upright, turned = (
        report(b, "--dataset", name, "--steps", 1, "--trials", 100)["classes"]["1"]["1"]
        for name in ("digits-upright", "digits")
    )
    assert upright == 4 / 5
    assert turned == pytest.approx((3 * 2 / 4 + 2 * 1 / 4) / 5, abs=0.06)


@MODES
@pytest.mark.parametrize(("memory", "after"), [(0, 1.0), (1, 2 / 3)])
def test_cells_keep_their_state_through_a_change_of_shape(
    report, dot_and_pair, mode, memory, after
):
    options = ("--dataset", dot_and_pair, "--steps", "20,40", "--change-every", 20, "--trials", 2)
    assert report(neighbour_sensor(memory), *options, *mode)["accuracy"] == {"20": 1, "40": after}


@MODES
def test_a_step_is_one_update_from_the_initial_state(report, dot_and_pair, mode):
    b = Builder("clock", [0.0], labels=["dot", "pair"])
    b.output("scores", b.concatenate([9.5, b.own + 1]))
    b.next_state(b.own + 1)
    figures = report(b, "--dataset", dot_and_pair, "--steps", "8,11", "--trials", 2, *mode)
    assert figures["classes"]["pair"] == {"8": 0, "11": 1}


def test_scores_that_are_not_numbers_are_wrong(report):
    b = Builder("digits", [1e30], labels="0123456789")
    b.output("scores", b.own * b.own * np.zeros(10))
    assert report(b, "--steps", 1, "--trials", 1)["accuracy"] == {"1": 0}


def test_a_table_of_many_steps_keeps_its_figures_whole(cellbench):
    steps = ",".join(map(str, range(1, 21)))
    _, out, _ = cellbench("evaluate", "polyomino-4", "--steps", steps, "--trials", 1)
    figures = out.splitlines()[-1].removeprefix("all cells").split()
    assert [len(figure) for figure in figures] == [len("0.000")] * 20


def test_the_table_has_a_row_for_each_class(cellbench, tmp_path):
    always(6).build().save(tmp_path / "p.nca")
    _, out, _ = cellbench("evaluate", tmp_path / "p.nca", "--steps", 1, "--trials", 1)
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert {"6 1.000", "9 0.000", "all cells 0.117", "with 6 = 9 0.233"} <= set(rows)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["firefly", "--dataset", "digits"], "no classifier"),
        (["digits", "--dataset", "polyomino-4"], "none of the labels"),
        (["digits", "--dataset", "nothing"], "no such dataset"),
        (["digits", "--steps", "5,x"], "whole numbers"),
        (["digits", "--steps", "0"], "steps must be from 1"),
        (["digits", "--steps", "100001"], "steps must be from 1"),
        (["digits", "--trials", "0"], "trials must be from 1"),
    ],
)
def test_bad_input_gets_one_line(cellbench, arguments, complaint):
    status, out, err = cellbench("evaluate", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert complaint in err


def test_without_the_extra_evaluate_works_and_train_says_what_to_install(tmp_path):
    script = (
        "import sys; sys.modules.update(torch=None, safetensors=None, matplotlib=None)\n"
        "from bench.cli.main import run\n"
        "from bench.errors import MachineError\n"
        "assert run('evaluate digits --steps 1 --trials 1'.split()) == 0\n"
        "assert run(['train', 'digits', '-o', sys.argv[1]]) == MachineError.exit_status"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "x.nca"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "install cellbench[train]" in done.stderr


def test_a_name_that_is_also_a_folder_here_must_be_spelled_out(cellbench, shapes, monkeypatch):
    monkeypatch.chdir(shapes.parent)
    shapes.rename("digits")
    always(3).build().save("mine.nca")
    status, _, errors = cellbench("evaluate", "mine.nca")
    assert status == 2
    assert "--dataset ./digits" in errors
    assert cellbench("evaluate", "digits", "--steps", 1, "--trials", 1)[0] == 0


@MODES
def test_a_step_of_a_synchronous_program_is_a_generation(report, dot_and_pair, mode):
    b = Builder("late", [0.0], labels=["dot", "pair"], synchronous=True)
    b.next_state(new := b.own + b.neighbours(b.own >= 0).sum() * b.present.max())
    b.output("scores", b.concatenate([7.5, new]))
    accuracy = report(b, "--dataset", dot_and_pair, "--steps", "4,14", *mode)["accuracy"]
    assert accuracy == {"4": pytest.approx(1 / 3), "14": 1}
