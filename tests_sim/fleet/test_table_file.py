"""`cellbench.toml`: what it says, who reads it, and what is wrong with it."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from bench import InputError, Layout
from bench.cli.cells import CellSource
from bench.cli.main import run
from bench.fleet import table_file
from bench.fleet.table_file import Table

SAMPLE = Path(__file__).parents[2] / "fixtures/tables/version-1.toml"
A, B, C = "E6600000000000A1", "E6600000000000B2", "E6600000000000C3"
WRITTEN = Table(
    SAMPLE,
    ports=("/dev/serial/by-id/usb-cell",),
    relay=True,
    shape=Layout.parse("##\n#."),
    tiles={A: (0, 0), B: (1, 0), C: (0, 1)},
)


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "cellbench.toml"


def test_version_1_opens_whole():
    assert table_file.read(SAMPLE) == WRITTEN


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_it_reads_back_however_an_editor_has_saved_it(path, encoding):
    table = replace(WRITTEN, path=path, ports=("\\\\.\\COM10", 'é"'), history=False)
    path.write_text(table.to_text(), encoding, newline="\r\n")
    assert table_file.read(path) == table


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('port = ["x"]', "no key `port`; did you mean `ports`?"),
        ("Relay = true", "did you mean `relay`?"),
        ("zzz = 1", "the keys are version, ports"),
        ("[tile]", "did you mean `tiles`?"),
        ('relay = "true"', 'must be true or false, without quotes, not "true"'),
        ("relay = True", "line 1 is `relay = True`; did you mean `true`?"),
        ('ports = "COM3"', 'such as ["/dev/ttyACM0"], not "COM3"'),
        ('shape = "gird:3x3"', "did you mean `grid:3x3`?"),
        ('shape = "#?\\n##"', "`shape`: layout, line 1"),
        ('lab = "nats://ann:hunter2@lab"', "set CELLBENCH_LAB_TOKEN"),
        ("lab = nats://ann:hunter2@lab", "line 1"),
        pytest.param(f"lab = nats://ann:{'hunter2' * 12}@lab", "line 1", id="long password"),
        ('lab = ["nats://ann:hunter2@lab"]', "`lab` must be"),
        ('lab = "nats://lab"\nports = ["x"]', "not both"),
        ("cables = 1", "`cables` goes with `emulate`"),
        ("version = 2", "upgrade"),
        ("# nothing", "it is empty"),
        (f"{A} = [0, 0]", "must stand under the line [tiles]"),
        ("[tiles]\nrelay = true", "must stand above the line [tiles]"),
        ("[tiles]\n00A1 = [0, 0]", "16 hex digits"),
        (f'[tiles]\n{A} = "0,0"', "as in [2, 0]"),
        (f"[tiles]\n{A} = [0, 0]\n{A.lower()} = [1, 0]", "listed twice"),
        (f"[tiles]\n{A} = [0, 0]\n{B} = [0, 0]", "both lie at [0, 0]"),
        (f'shape = "##"\n[tiles]\n{A} = [0, 1]', "where `shape` has no tile"),
        pytest.param("x = " + "[" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_a_mistake_is_named(path, text, words):
    path.write_text(text)
    with pytest.raises(InputError, match=r"cellbench\.toml: ") as error:
        table_file.read(path)
    assert words in str(error.value)
    assert "hunter2" not in str(error.value)


def test_options_override_the_file_and_emulation_ignores_it(path):
    path.write_text(WRITTEN.to_text())
    assert CellSource().on_table().route.command("x").endswith("usb-cell --relay")
    assert (
        CellSource(ports=("COM1",)).on_table().route.command("x").endswith("x --port COM1 --relay")
    )
    assert CellSource(lab="nats://lab").on_table().ports == ()
    assert not CellSource().on_table(relay=False).relays
    assert CellSource(no_table=True).on_table().table is None
    path.write_text("not even TOML")
    assert run(["check", "--emulate", "grid:1x1", "--seconds", "0.3"]) == 0


def test_it_is_found_from_a_folder_below_but_not_from_another_repository(path):
    path.write_text("relay = true")
    (below := path.parent / "a/b").mkdir(parents=True)
    assert table_file.find(below) == path
    (path.parent / "a/.git").mkdir()
    assert table_file.find(below) is None


def test_init_can_be_rehearsed_and_a_rehearsal_never_stands_in_for_hardware(path, capsys):
    assert run(["init", "--emulate", "polyomino:L3", "--cables", "1", "--seed", "4"]) == 0
    before = path.read_bytes()
    assert run(["init", "--emulate", "grid:1x1"]) == 2
    assert run(["init", "--overwrite"]) == 0
    assert path.read_bytes() == before
    capsys.readouterr()
    assert run(["check", "--seconds", "0.5", "--json"]) == 0
    cells = json.loads(capsys.readouterr().out)["cells"]
    assert {c["id"]: (c["x"], c["y"]) for c in cells} == table_file.read(path).tiles
    assert CellSource(hil=True).on_table().emulate is None
