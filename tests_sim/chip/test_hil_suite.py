"""The tests meant for real cells, run on two chips just as on two cabled tiles."""

import subprocess
import sys
from xml.etree import ElementTree

import pytest

from bench.layout import Port
from tests_sim.chip.chips import PROJECT

pytestmark = pytest.mark.chip


@pytest.mark.parametrize(
    ("selection", "fewest"),
    [
        ("not long", 50),
        ("writes_flash", 1),
        pytest.param("long", 1, marks=pytest.mark.full),
    ],
)
def test_tests_hil_passes_on_two_chips(pair, tmp_path, selection, fewest):
    pair.join(0, Port.E, 1, Port.N)
    results = tmp_path / "results.xml"
    command = [sys.executable, "-m", "pytest", "tests_hil", "--hil", "-m", selection, "-rs"]
    command += [f"--cell-port={port}" for port in pair.ports]
    command += [f"--cell-artefacts={tmp_path}", f"--junitxml={results}", "-p", "no:cacheprovider"]

    run = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True, check=False)

    print(run.stdout, run.stderr)
    assert run.returncode == 0
    # A test that needs a larger shape skips, so a clean exit alone would prove little.
    suite = ElementTree.parse(results).find("testsuite")
    assert int(suite.get("tests")) - int(suite.get("skipped")) >= fewest
