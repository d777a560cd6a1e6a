"""Building cell.wasm, finding it, and caching its machine code."""

import shutil
from pathlib import Path

import pytest

from bench.errors import InputError
from bench.rigs.emulator.world import World
from bench.wasm import loading
from bench.wasm.build import BuildError, build, checkout_output

ROOT = Path(__file__).parents[2]
FIRMWARE = ROOT / "firmware"
NEARLY_EMPTY = b"\0asm\1\0\0\0" + b"\5\3\1\0\1" + b"\7\5\1\1m\2\0"  # Exports one memory, "m".


@pytest.fixture
def sources(tmp_path):
    for folder in ("core", "emulator"):
        shutil.copytree(FIRMWARE / folder, tmp_path / "firmware" / folder)
    return tmp_path / "firmware"


@pytest.fixture
def small_module(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda _: tmp_path / "cache")
    (tmp_path / "small.wasm").write_bytes(NEARLY_EMPTY)
    return lambda: [e.name for e in loading.compiled.__wrapped__(tmp_path / "small.wasm").exports]


def test_the_module_imports_nothing():
    assert list(loading.compiled(loading.cell_path()).imports) == []


def test_a_changed_header_calls_for_a_new_build(sources):
    before = checkout_output(sources.parent)
    assert before.name == checkout_output(ROOT).name
    with (sources / "core" / "hal.h").open("a") as header:
        header.write("\n")
    assert checkout_output(sources.parent) != before


@pytest.mark.slow
def test_a_compile_error_is_shown_and_leaves_no_file(sources):
    (sources / "core" / "audit.c").write_text("not C")
    with pytest.raises(BuildError, match=r"audit\.c:1"):
        build(sources, sources / "out" / "cell.wasm")
    assert list((sources / "out").iterdir()) == []


@pytest.mark.parametrize("content", [None, b"junk\0"])
def test_a_bad_override_is_named(tmp_path, monkeypatch, content):
    if content:
        (tmp_path / "bad.wasm").write_bytes(content)
    monkeypatch.setenv("CELLBENCH_WASM", str(tmp_path / "bad.wasm"))
    with pytest.raises(InputError, match=r"bad\.wasm"):
        World()


def test_a_damaged_cache_is_replaced(tmp_path, small_module):
    small_module()
    (cached,) = tmp_path.glob("cache/*/*")
    whole = cached.read_bytes()
    for damaged in (b"", whole[:-100], whole[:-1] + b"\xaa"):
        cached.write_bytes(damaged)
        assert small_module() == ["m"]
        assert cached.read_bytes() == whole


def test_a_cache_that_cannot_be_written_does_no_harm(tmp_path, small_module):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert small_module() == ["m"]
