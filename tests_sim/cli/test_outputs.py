"""Every option that names an output: no file is lost, and none loses its permissions."""

import os
import shlex
import stat
from pathlib import Path
from types import SimpleNamespace

import click
import pytest

from bench import files
from bench.cli.main import run
from tests_sim.cli import commands

REPLAY = "replay {recording} --to 0.3"
# Each with a command line that works, and with options that spoil it as late as can be.
OUTPUTS = {
    "check --record": ("check --emulate grid:1x1 --seconds 0.3", "--fault noise:7,7"),
    "check --report": ("check --emulate grid:1x1 --seconds 0.3", "--fault noise:7,7"),
    "check --junit": ("check --emulate grid:1x1 --seconds 0.3", "--fault noise:7,7"),
    "replay --report": ("replay {recording}", "--csv {out}.csv --from 1e6"),
    "replay --junit": ("replay {recording}", "--csv {out}.csv --from 1e6"),
    "replay --npz": (REPLAY, "--from 1e6"),
    "replay --csv": (REPLAY, "--from 1e6"),
    "replay --gif": (REPLAY, "--from 1e6"),
    "replay --viewer": (REPLAY, "--from 1e6"),
    "replay --test": ("replay {wrong}", "--gif {out}.gif --from 1e6"),
    "fleet export --output": ("fleet export", "too-much"),
    "program import --output": ("program import {model}", "--initial 1"),
    "train --output": ("train polyomino-4 --iterations 1", "--kernels none"),
    "web --export": ("web", "--port 0"),
    "bringup --report": ("bringup --emulate grid:1x1 --skip clock --skip flash", "FFFF"),
}
WITHIN = {"web --export": "index.html"}
"""For an option that names a folder, one of the files that it writes there."""
NOT_OUTPUTS = {
    *("--emulate", "--port", "--lab", "--require-host", "--program", "--expect", "--fault"),
    *("--elf", "--replay", "--sample-rate", "--firmware", "--cell", "--restore", "--probe"),
    *("--initial", "--name", "--kernels", "--dataset", "--steps", "--forget", "--listen"),
    *("--tls-cert", "--tls-key", "--table", "--plant", "--labels", "--seed-state"),
}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def test_every_option_that_could_name_a_file_is_listed():
    could = {
        f"{name} {option.opts[-1]}"
        for name, command in commands.all_commands().items()
        for option in command.params
        if isinstance(option, click.Option)
        and isinstance(option.type, click.Path | click.File | click.types.StringParamType)
        and option.opts[-1] not in NOT_OUTPUTS
    }
    assert could == {*OUTPUTS, "explore --out"}  # That one chooses names; see below.


class Output:
    """`path` is what the option names, and `file` is what must not be lost."""

    def __init__(self, name, inputs, folder):
        self.name, self._inputs, self.folder = name, inputs, folder
        self.path = folder / "out"
        self.file = self.path / WITHIN[name] if name in WITHIN else self.path

    def run(self, more="", path=None):
        line = f"{OUTPUTS[self.name][0]} {self.name.split()[-1]} {path or self.path} {more}"
        return run(shlex.split(line.format(out=self.path, **self._inputs)))

    def works(self, more=""):
        return self.run(more) == int(self.name.startswith("replay"))  # Those have findings.

    def occupy(self):
        self.file.parent.mkdir(exist_ok=True)
        self.file.write_bytes(b"precious")

    def is_intact(self):
        return self.file.read_bytes() == b"precious" and not list(self.folder.rglob(".*"))


@pytest.fixture(scope="module")
def wrong(tmp_path_factory):
    path = tmp_path_factory.mktemp("wrong") / "run.mcap"
    line = "check --emulate grid:2x1 --seconds 1 --fault upset --record"
    assert run([*line.split(), str(path)]) == 1
    return path


@pytest.fixture(
    params=[
        pytest.param(name, marks=getattr(pytest.mark, commands.JOBS[name.split(" --")[0]].tier))
        for name in OUTPUTS
    ]
)
def output(request, wrong, tmp_path, tmp_path_factory):
    inputs = {"recording": shlex.quote(str(commands.RECORDING)), "wrong": wrong}
    if "{model}" in OUTPUTS[request.param][0]:
        inputs["model"] = commands.write_model(tmp_path_factory.mktemp("in"))
    return Output(request.param, inputs, tmp_path)


def test_a_file_is_not_replaced_unasked(output, capsys):
    output.occupy()
    assert output.run() == 2
    assert "exists already" in capsys.readouterr().err
    assert output.is_intact()


def test_a_run_that_does_not_start_replaces_nothing(output):
    output.occupy()
    assert output.run(f"--overwrite {OUTPUTS[output.name][1]}") == 2
    assert output.is_intact()


@posix_only
def test_a_replaced_file_keeps_its_permissions_and_a_link_to_it_stays(output, tmp_path_factory):
    output.occupy()
    real = output.file.rename(tmp_path_factory.mktemp("elsewhere") / "real")
    real.chmod(0o640)
    output.file.symlink_to(real)
    assert output.works("--overwrite")
    assert output.file.is_symlink()
    assert real.read_bytes() not in (b"precious", b"")
    assert stat.S_IMODE(real.stat().st_mode) == 0o640
    assert list(real.parent.iterdir()) == [real]


def test_a_file_that_appears_during_the_run_stays_and_so_does_the_result(output, monkeypatch):
    publish = files.Draft.publish

    def overtaken(draft):
        if draft.path == output.file:
            output.occupy()
        publish(draft)

    monkeypatch.setattr(files.Draft, "publish", overtaken)
    assert output.run() == 2
    assert output.is_intact()
    assert output.file.with_stem(f"{output.file.stem}-2").stat().st_size > 0


def test_a_folder_that_cannot_be_written_is_named_before_the_work(output, capsys):
    # Permissions do not stop root, but a file where the folder should be stops everybody.
    (output.folder / "folder").write_text("")
    assert output.run(path=output.folder / "folder" / "out") == 2
    said = capsys.readouterr()
    assert str(output.folder / "folder") in said.err
    assert said.out == ""


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/full")
def test_a_full_disk_costs_no_file(output, monkeypatch, capsys):
    output.occupy()
    begin = files.Draft.__init__

    def on_a_full_disk(draft, path, **options):
        begin(draft, path, **options)
        if draft.path == output.file:
            with Path("/dev/full").open("wb") as full:
                os.dup2(full.fileno(), draft.file.fileno())

    monkeypatch.setattr(files.Draft, "__init__", on_a_full_disk)
    assert output.run("--overwrite") == 2
    assert "No space left on device" in capsys.readouterr().err
    assert output.is_intact()


@pytest.mark.parametrize(
    "line",
    [
        "check --emulate {0} --record {0}",
        "check --emulate grid:1x1 --expect {0} --record {0}",
        "replay {0} --csv {0}",
    ],
)
def test_an_input_is_never_the_output(line, tmp_path, capsys):
    (tmp_path / "in.txt").write_text("#")
    assert run([*line.format(tmp_path / "in.txt").split(), "--overwrite"]) == 2
    assert "different files" in capsys.readouterr().err
    assert (tmp_path / "in.txt").read_text() == "#"


@pytest.mark.slow
def test_bring_ups_of_the_same_second_each_keep_their_report(tmp_path, monkeypatch):
    from bench.bringup.report import Report

    began = Report().began
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bench.cli.bringup.Report", lambda: Report(began=began))
    for seed in range(2):
        assert run([*OUTPUTS["bringup --report"][0].split(), "--seed", str(seed)]) == 0
    assert len({path.read_text() for path in tmp_path.iterdir()}) == 2


def test_a_bring_up_that_finds_no_board_leaves_the_earlier_report(tmp_path):
    (tmp_path / "board.txt").write_text("precious")
    line = f"bringup --port {tmp_path / 'no-port'} --report {tmp_path / 'board.txt'} --overwrite"
    assert run(line.split()) == 3
    assert (tmp_path / "board.txt").read_text() == "precious"
    assert "cannot open the port" in (tmp_path / "board-2.txt").read_text()


def test_two_searches_that_fail_alike_keep_both_tests(tmp_path, monkeypatch):
    from bench.cli import explore

    objection = SimpleNamespace(wrong="missed fault")

    def search(*_, **__):
        test = f"# {len(list(tmp_path.iterdir()))}"
        failure = SimpleNamespace(seed=1, objection=objection, test=test, cells=1, is_shrunk=False)
        yield SimpleNamespace(seed=1, verdict="pass", cells=1, failure=failure)

    monkeypatch.setattr(explore, "search", search)
    for _ in range(2):
        assert run(["explore", "--tables", "1", "--out", str(tmp_path)]) == 1
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["# 0", "# 1"]
