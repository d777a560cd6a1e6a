"""`cellbench program`."""

import json
import math

import pytest

from bench.cli.main import run
from bench.program import Builder, Program, shipped_names


def test_list_names_every_shipped_program(capsys):
    assert run(["program", "list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]] == shipped_names()
    assert run(["program", "list", "--json"]) == 0
    assert [p["name"] for p in json.loads(capsys.readouterr().out)["programs"]] == shipped_names()


def test_show_gives_size_periods_and_operations(tmp_path, capsys):
    b = Builder("sum", [1.5, 0], period_ms=40)
    b.next_state(b.own + b.west)
    b.build().save(tmp_path / "sum.nca")
    assert run(["program", "show", str(tmp_path / "sum.nca")]) == 0
    out, err = capsys.readouterr()
    words = " ".join(out.split())
    assert f"Size {(tmp_path / 'sum.nca').stat().st_size} of 131,072 bytes" in words
    assert "Period 40 ms (the links allow 4 ms)" in words
    assert "Initial state 1.5 0" in words
    assert "0 ADD scratch[0:2] own, west 2" in words
    assert not err


def test_show_warns_of_what_is_valid_but_unwise(tmp_path, capsys):
    Builder("hasty", [math.nan] * 64, period_ms=5, labels="ab").build().save(tmp_path / "p.nca")
    assert run(["program", "show", str(tmp_path / "p.nca")]) == 0
    link, labels, state = capsys.readouterr().err.splitlines()
    assert "needs 22 ms" in link
    assert "2 labels" in labels
    assert "not finite" in state
    assert run(["program", "show", str(tmp_path / "p.nca"), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["initial"], len(report["warnings"])) == ([None] * 64, 3)


def test_text_from_a_file_stays_text(tmp_path, capsys):
    Builder("[red]:bug:\x9b2J", [0]).build().save(tmp_path / "p.nca")
    assert run(["program", "show", str(tmp_path / "p.nca")]) == 0
    assert r"[red]:bug:\x9b2J" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-10], "cut short"),
        (lambda data: data[:100] + b"?" + data[101:], "CRC"),
        (lambda data: data[:4] + b"\3" + data[5:], "upgrade cellbench"),
        (lambda data: data * 200, "too large"),
        (lambda data: b"print('hello')\n" * 9, "not a .nca program"),
    ],
)
def test_a_bad_file_gets_one_line_and_status_2(tmp_path, capsys, damage, cause):
    path = tmp_path / "bad.nca"
    path.write_bytes(damage(Program.load("firefly").data))
    assert run(["program", "show", str(path)]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert str(path) in err
    assert cause in err
