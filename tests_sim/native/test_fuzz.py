"""The core's parsers under the sanitizers and a fuzzer."""

import pytest

from tests_sim.native.fuzzing import CORE, compile_core, fuzz

pytestmark = pytest.mark.native

RUNS = {
    "program": 200_000,
    "link": 20_000,
    "debug": 20_000,
    "relay": 10_000,
    "image": 30_000,
    "update": 2_000,
}

# For each target: a source file, a bounds check in it, and what is left with the check taken out.
PLANTED = {
    "program": ("program.c", "d.length > d.tensor.length || ", ""),
    "link": ("frame.c", " || length > FRAME_MAX_PAYLOAD", ""),
    "debug": ("loader.c", " || count > loader->size - offset", ""),
    "relay": ("post.c", " || count > down_room(cell)", ""),
    "image": ("image.c", " || image->size > source->size", ""),
    "update": (
        "update.c",
        "return refused(IMAGE_ON_TRIAL);\n    }\n    if (!loaded",
        "}\n if (!loaded",
    ),
}


@pytest.fixture(scope="module")
def core(tmp_path_factory):
    return compile_core(tmp_path_factory.mktemp("core"))


@pytest.mark.parametrize("length", [1, pytest.param(50, marks=pytest.mark.full)])
@pytest.mark.parametrize("target", RUNS)
def test_no_input_breaks_the_parser(target, length, core, tmp_path):
    runs = RUNS[target] * length
    status, log = fuzz(target, core, runs, tmp_path)
    assert status == 0, f"in {tmp_path}:\n{log[-4000:]}"
    assert f"Done {runs} runs" in log


@pytest.mark.parametrize("target", RUNS)
def test_the_short_run_finds_a_missing_bounds_check(target, core, tmp_path):
    name, check, without = PLANTED[target]
    source = (CORE / name).read_text()
    assert source.count(check) == 1, f"{name} has changed: choose another check to take out"
    (tmp_path / name).write_text(source.replace(check, without))

    status, log = fuzz(target, core | {name: tmp_path / name}, RUNS[target], tmp_path)

    assert status != 0
    assert "Test unit written to" in log
