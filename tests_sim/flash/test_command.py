import io
import json
import shlex

import pytest

from bench.cli.flash_display import Display
from bench.cli.main import run
from bench.devices import usb
from bench.flash import Row, Stage
from tests_sim.flash.samples import binary, uf2

ONE = ["flash", "--emulate", "grid:1x1"]


def answer(monkeypatch, text):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text)))


def test_a_rehearsal_reports_its_failures_and_leaves_no_history(capsys, data_folder):
    faults = ["--fault", "unplug", "--fault", "foreign"]
    assert run(["flash", "--emulate", "grid:3x1", *faults, "--yes", "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert sorted(cell["result"] for cell in report["cells"]) == ["done", "failed", "skipped"]
    assert report["rig"] == "emulated"
    assert not data_folder.exists()


def test_a_dry_run_shows_the_plan_and_asks_nothing(capsys, tmp_path):
    (tmp_path / "cell.uf2").write_bytes(uf2(binary()))
    assert (
        run([*ONE, "--firmware", str(tmp_path / "cell.uf2"), "--fault", "blank", "--dry-run"]) == 0
    )
    assert "planned  blank: write firmware, test" in capsys.readouterr().out


@pytest.mark.parametrize(("typed", "status"), [(b"y\n", 0), (b"\n", 1), (b"\xff\n", 1), (b"", 2)])
def test_only_a_yes_lets_it_go_ahead(monkeypatch, capsys, typed, status):
    answer(monkeypatch, typed)
    assert run(ONE) == status
    assert ("writing" in capsys.readouterr().err) == (status == 0)


def test_ctrl_c_still_gives_the_summary(monkeypatch, capsys):
    def interrupt(_, row):
        if row.stage is Stage.WRITING:
            raise KeyboardInterrupt

    monkeypatch.setattr(Display, "update", interrupt)
    assert run(["flash", "--emulate", "grid:2x1", "--yes", "--json"]) == 130
    cells = json.loads(capsys.readouterr().out)["cells"]
    assert [cell["result"] for cell in cells] == ["failed", "failed"]
    assert "run it again" in cells[0]["detail"]


def test_a_rehearsed_production_line_ends_by_itself(capsys):
    assert run(["flash", "--emulate", "grid:2x1", "--watch", "--yes"]) == 0
    assert "2 done (emulated)" in capsys.readouterr().out


@pytest.mark.slow
def test_the_command_that_is_offered_to_undo_a_rehearsal_works(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("CELLBENCH_DATA_DIR", str(tmp_path / "Zoë's data"))
    assert run([*ONE, "--seed", "7", "--fault", "foreign", "--cell", "1-1", "--yes"]) == 0
    undo = shlex.split(capsys.readouterr().out.partition("held: cellbench")[2].splitlines()[0])
    assert "--emulate" in undo
    assert run([*undo, "--dry-run"]) == 0
    assert "restore its whole flash" in capsys.readouterr().out


def test_a_dead_hub_is_no_success(monkeypatch, capsys):
    monkeypatch.setattr(usb, "scan", lambda: usb.Scan([]))
    monkeypatch.setattr(usb, "cell_ports", list)
    assert run(["flash", "--program", "firefly", "--yes"]) == 3
    assert "--emulate" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["flash"], "nothing to flash"),
        (["flash", "--fault", "deaf"], "needs --emulate"),
        ([*ONE, "--fault", "melt"], "the kinds are"),
        ([*ONE, "--cell", "nobody"], "none of the boards"),
        ([*ONE, "--cell", ""], "none of the boards"),
        ([*ONE, "--firmware", "missing.uf2"], "cannot read the firmware"),
        ([*ONE, "--probe", "E661"], "does not go with"),
    ],
)
def test_bad_usage_gets_one_line(capsys, arguments, words):
    assert run(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_words_from_a_board_stay_text_in_the_live_rows(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    display = Display({"A": "[red]x"}, scrolling=False)
    display.update(Row(0, "A", "1-1", Stage.WRITING, 0.5, "\x1b]0;hi"))
    with display.following():
        pass
    shown = capsys.readouterr().err
    assert "A [red]x" in shown
    assert r"\x1b]0;hi" in shown
