"""tests_hil fails on a firmware core with any one of the catalogue's bugs, and only then."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bench.rigs.emulator.build import build
from tests_sim.mutants.catalogue import MUTANTS, Mutant

PROJECT = Path(__file__).parents[2]


@pytest.fixture
def firmware(tmp_path):
    for folder in ("core", "emulator"):
        source, copy = PROJECT / "firmware" / folder, tmp_path / "firmware" / folder
        shutil.copytree(source, copy, ignore=shutil.ignore_patterns("build"))
    return tmp_path / "firmware"


def run_acceptance_suite(firmware):
    scratch = firmware.parent
    build(firmware, scratch / "cell.wasm")
    options = ["-xq", "-p", "bench.plugin.hooks", "-p", "no:cacheprovider", "--tb=line"]
    return subprocess.run(
        [sys.executable, "-m", "pytest", "tests_hil", *options, f"--cell-artefacts={scratch}"],
        cwd=PROJECT,
        env={
            **os.environ,
            "CELLBENCH_WASM": str(scratch / "cell.wasm"),
            "XDG_CACHE_HOME": str(scratch),  # Or mutants would crowd out the user's own module.
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        },
        capture_output=True,
        text=True,
        timeout=600,
    )


@pytest.mark.mutants
def test_the_suite_passes_on_the_core_as_it_is(firmware):
    run = run_acceptance_suite(firmware)
    assert run.returncode == pytest.ExitCode.OK, run.stdout + run.stderr


@pytest.mark.mutants
@pytest.mark.parametrize("mutant", MUTANTS, ids=lambda mutant: mutant.name)
def test_the_suite_fails_on_a_core_with_a_bug(firmware, mutant):
    mutant.apply(firmware / "core")
    run = run_acceptance_suite(firmware)
    assert run.returncode == pytest.ExitCode.TESTS_FAILED, run.stdout + run.stderr
    caught_by = re.search(r"^(?:FAILED|ERROR) (tests_hil/\S+)", run.stdout, re.MULTILINE)
    assert caught_by, run.stdout
    print(f"{mutant.name}: {caught_by[1]}")


def test_a_mutant_whose_text_has_gone_is_an_error(tmp_path):
    (tmp_path / "a.c").write_text("int a = 1;\n")
    with pytest.raises(LookupError, match=r"a\.c 0 times"):
        Mutant("outdated", "a.c", "int b = 1;", "int b = 2;").apply(tmp_path)


def test_every_mutant_still_fits_the_core(tmp_path):
    assert len(MUTANTS) >= 25
    for mutant in MUTANTS:
        original = PROJECT / "firmware/core" / mutant.file
        shutil.copy(original, tmp_path)
        mutant.apply(tmp_path)
        assert (tmp_path / mutant.file).read_text() != original.read_text()
