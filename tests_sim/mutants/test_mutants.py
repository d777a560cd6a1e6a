"""The tests fail on a firmware core with a bug, whether somebody chose the bug or not."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests_sim.mutants.catalogue import MUTANTS, Mutant

PROJECT = Path(__file__).parents[2]
SAMPLE = 60


def hunt(folder, *options):
    """The test that caught each mutant, or None. It errs if a test fails without any mutant."""
    results = folder / "results.json"
    command = [sys.executable, "-m", "tests_sim.mutants", f"--json={results}", *options]
    run = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True, timeout=4 * 3600)
    print(run.stdout)
    assert run.returncode == 0, run.stdout[-3000:] + run.stderr
    return json.loads(results.read_text())


def not_equivalent(caught):
    from tests_sim.mutants.__main__ import equivalents

    known = equivalents()
    return {n: test for n, test in caught.items() if n not in known and " catalogue: " not in n}


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("compiled")


@pytest.fixture(scope="module")
def sample(cache):
    return hunt(cache, f"--cache={cache}", f"--sample={SAMPLE}", "--catalogue")


@pytest.mark.mutants
@pytest.mark.parametrize("mutant", MUTANTS, ids=lambda mutant: mutant.name)
def test_the_acceptance_suite_catches_a_chosen_bug(sample, mutant):
    assert sample[f"{mutant.file} catalogue: {mutant.name}"]


@pytest.mark.mutants
def test_some_test_catches_each_of_a_sample_of_mechanical_bugs(sample):
    assert len(sample) == SAMPLE + len(MUTANTS)
    assert [name for name, test in not_equivalent(sample).items() if not test] == []


@pytest.mark.mutants
def test_a_woven_mutant_does_what_the_same_change_of_the_source_does(sample, cache):
    from tests_sim.mutants import compiler

    _, mutants = compiler.build_woven(cache)
    for kind in (": drop ", "[== to !=]", "[+ to -]", "[&& to ||]"):
        mutant = next(m for m in mutants if kind in m.name and sample.get(m.name))
        core = compiler.sources()
        core[mutant.file] = mutant.planted_in(core[mutant.file])
        env = {"CELLBENCH_WASM": str(compiler.build(core, cache)), "XDG_CACHE_HOME": str(cache)}
        command = [sys.executable, "-m", "pytest", sample[mutant.name], f"--cell-artefacts={cache}"]
        run = subprocess.run(
            command, cwd=PROJECT, env=os.environ | env, capture_output=True, timeout=600
        )
        assert run.returncode == pytest.ExitCode.TESTS_FAILED, mutant.name


@pytest.mark.mutants
def test_mutants_are_named_by_their_text_and_leave_constants_alone():
    from tests_sim.mutants.mechanical import draw, weave

    def mutants_of(source):
        return weave({"a.c": source})[1]

    source = b"""
        enum { A = 1 + 2 };
        int f(int n) { static const int b[2 + 2] = {-1}; if (n < A) { n++; n++; } return -n; }
    """
    mutants = mutants_of(source)
    assert [mutant.name for mutant in mutants] == [
        "a.c f: n [< to >=] A",
        "a.c f: drop n++;",
        "a.c f: drop n++; #2",
        "a.c f: [- to +] n",
    ]
    assert b"if (((n) >= (A))) {" in mutants[0].planted_in(source)
    moved = mutants_of(b"\n// A comment.\n" + source)
    draws = [[[m.name for m in draw(ms, 2, seed)] for seed in range(9)] for ms in (mutants, moved)]
    assert draws[0] == draws[1]
    assert len(set(map(tuple, draws[0]))) > 1


@pytest.mark.full
@pytest.mark.mutants
def test_the_tests_catch_nearly_all_mechanical_bugs(tmp_path):
    caught = hunt(tmp_path)
    accepted = [test for test in caught.values() if test and test.startswith("tests_hil")]
    real = not_equivalent(caught)
    assert sum(map(bool, real.values())) >= 0.99 * len(real)
    assert len(accepted) >= 0.9 * len(caught)


def test_a_mutant_whose_text_has_gone_is_an_error():
    with pytest.raises(LookupError, match=r"a\.c 0 times"):
        Mutant("outdated", "a.c", "int b = 1;", "int b = 2;").planted_in("int a = 1;\n")


def test_every_mutant_still_fits_the_core():
    assert len(MUTANTS) >= 25
    for mutant in MUTANTS:
        original = (PROJECT / "firmware/core" / mutant.file).read_text()
        assert mutant.planted_in(original) != original
