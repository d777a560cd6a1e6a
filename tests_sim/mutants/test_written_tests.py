"""`replay --test` writes a test that fails on firmware with the bug, and passes without it."""

import os
import subprocess
import sys

import pytest

from bench import Builder, Swarm
from bench.cli.main import run
from tests_sim.mutants.catalogue import MUTANTS, Mutant

CATALOGUE = {mutant.name: mutant for mutant in MUTANTS}


def sensing():
    b = Builder("sensing", initial=[0.0] * 4)
    b.next_state(b.facing + b.buttons[:4] * b.acceleration[0])
    return b.build()


def drawing():
    b = Builder("drawing", initial=[0.0] * 2)
    b.next_state(b.random(2))
    return b.build()


def negating():
    b = Builder("negating", initial=[0.0, 3e38])
    b.next_state(b.own * [-1, 10])
    return b.build()


def in_file(name, old, new):
    return Mutant("planted", name, old, new)


# The bug, the program, and how the swarm is reached and judged.
BUGS = {
    "arithmetic": (CATALOGUE["MAT_MUL sums in reverse"], "digits", {}),
    "relayed": (CATALOGUE["FILL_RAND ignores half of the chip ID"], drawing(), {"cables": 1}),
    "outside the engine": (CATALOGUE["the seed is ignored"], drawing(), {}),
    "lights": (CATALOGUE["LED bytes are truncated"], "selftest", {}),
    "beyond a tolerance": (CATALOGUE["ADD stops one short"], "selftest", {"tolerance": 0.01}),
    "senses": (
        in_file(
            "senses.c",
            "(float)(peers[port].port & 3)",
            "(float)(peers[port].port & (reading.buttons && reading.acceleration[0] ? 2 : 3))",
        ),
        sensing(),
        {},
    ),
    "the sign of zero": (
        in_file("operations.c", "o->a[i] * o->b[i];", "o->a[i] * o->b[i] + 0.0f;"),
        negating(),
        {},
    ),
}


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("compiled")


def broken(mutant, cache):
    from tests_sim.mutants import compiler  # It needs the dev extra.

    core = compiler.sources()
    core[mutant.file] = mutant.planted_in(core[mutant.file].decode()).encode()
    return {"CELLBENCH_WASM": str(compiler.build(core, cache)), "XDG_CACHE_HOME": str(cache)}


def record(folder, firmware, monkeypatch, program, **options):
    """Returns the IDs of the cells."""
    with monkeypatch.context() as patch:
        for name, value in firmware.items():
            patch.setenv(name, value)
        with Swarm.emulate(
            "^^<", 5, program=program, record=folder / "run.mcap", **options
        ) as swarm:
            swarm.cells[1].sense(buttons=[2], acceleration=(0.25, 0, 1))
            swarm.set_seed(7)
            swarm.run(1)
            return [cell.id for cell in swarm.cells]


def outcome(folder, firmware):
    """The written test's output, on a cell with another ID and no neighbours."""
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:pytest_embedded", "test_bug.py"]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | firmware, capture_output=True, text=True
    )
    return done.stdout


def write_test(folder, *more):
    return run(["replay", str(folder / "run.mcap"), "--test", str(folder / "test_bug.py"), *more])


def assert_tells_the_two_apart(folder, firmware):
    assert write_test(folder) == 1
    (folder / "run.mcap").unlink()
    failed = outcome(folder, firmware)
    assert "1 failed" in failed
    assert "Mismatched elements" in failed or "compute: cell" in failed
    assert "1 passed" in outcome(folder, {})


@pytest.mark.mutants
@pytest.mark.parametrize("name", BUGS)
def test_the_written_test_fails_with_the_bug_and_passes_without(name, tmp_path, cache, monkeypatch):
    mutant, program, options = BUGS[name]
    firmware = broken(mutant, cache)
    record(tmp_path, firmware, monkeypatch, program, **options)
    assert_tells_the_two_apart(tmp_path, firmware)


@pytest.mark.mutants
def test_a_bug_in_the_random_numbers_of_one_relayed_chip_shows_on_another(
    tmp_path, cache, monkeypatch
):
    *_, unlucky = record(tmp_path, {}, monkeypatch, drawing())
    (tmp_path / "run.mcap").unlink()
    bug = f"mix(key ^ update ^ (chip_id == 0x{unlucky}u))"
    firmware = broken(in_file("operations.c", "mix(key ^ update)", bug), cache)
    record(tmp_path, firmware, monkeypatch, drawing(), cables=1)
    assert_tells_the_two_apart(tmp_path, firmware)
    assert f'cell="{unlucky}"' in (tmp_path / "test_bug.py").read_text()


@pytest.mark.parametrize(
    ("faults", "words"), [((), "it has no findings"), (["--fault=noise"], "other kinds (link)")]
)
def test_a_recording_without_a_wrong_update_is_refused(faults, words, tmp_path, capsys):
    run(["check", "--emulate=^^", "--seconds=1", f"--record={tmp_path}/run.mcap", *faults])
    assert write_test(tmp_path, f"--csv={tmp_path}/run.csv") == 2
    assert words in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["run.mcap"]


def test_damaged_memory_is_named_as_the_cause_and_no_file_is_replaced_unasked(tmp_path, capsys):
    b = Builder("weighted", initial=[1.0, 1.0])
    b.next_state(b.random(2) * [0.25, 0.5])
    with Swarm.emulate("^", program=b.build(), record=tmp_path / "run.mcap") as swarm:
        swarm.inject("upset")
        swarm.run(2.5)
    assert write_test(tmp_path) == 1
    assert "was damaged in memory" in capsys.readouterr().err
    compile((tmp_path / "test_bug.py").read_text(), "test_bug.py", "exec")
    assert write_test(tmp_path) == 2
    assert "exists already" in capsys.readouterr().err
