"""What the `swarm` fixture adds to a test: set-up, recording, the verdict and teardown."""

import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import pytest

from tests_sim.benchmarks.result import Result

TESTS = 200
SOURCE = f"""
import pytest

pytestmark = [
    pytest.mark.cells("grid:2x2", program="selftest"),
    pytest.mark.parametrize("number", range({TESTS})),
]

def test_bare(number):
    pass

def test_swarm(number, swarm):
    assert len(swarm.cells) == 4
"""


class Stopwatch:
    def __init__(self):
        self.wall_s, self.cpu_s = defaultdict(list), defaultdict(list)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        result = yield
        self.wall_s[item.originalname].append(time.perf_counter() - wall_s)
        self.cpu_s[item.originalname].append(time.process_time() - cpu_s)
        return result


def added_ms(times_s):
    return 1000 * (
        statistics.median(times_s["test_swarm"]) - statistics.median(times_s["test_bare"])
    )


def run() -> list[Result]:
    watch = Stopwatch()
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(StringIO()) as output:
        Path(folder, "test_cost.py").write_text(SOURCE)
        status = pytest.main([folder, "-q", "-W", "ignore::pytest.PytestWarning"], [watch])
    assert status == pytest.ExitCode.OK, output.getvalue()
    detail = (
        f"median of {TESTS} tests on emulated cells with selftest loaded; "
        f"{added_ms(watch.cpu_s):.1f} ms of CPU; the first, which imports the bench, "
        f"took {watch.wall_s['test_swarm'][0]:.2f} s"
    )
    return [Result("fixture for a 2×2 swarm", added_ms(watch.wall_s), "ms", detail, at_most=20)]
