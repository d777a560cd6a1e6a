"""The cells' own acceptance suite, unchanged, on a slab that two agents share."""

import re
import sys
from pathlib import Path

import pytest

from tests_sim.lab.labs import Lab, port_options

pytestmark = pytest.mark.lab

PYTEST = (sys.executable, "-m", "pytest", str(Path(__file__).parents[2] / "tests_hil"), "--hil")


def test_two_workers_pass_it_on_one_layout_split_between_agents(lab, tmp_path):
    ports = lab.ports("grid:4x5")
    lab.agents(top=port_options(ports[:10]), bottom=port_options(ports[10:]))
    options = ("--cell-lab", lab.url, "-n2", "-m", "not long", "-rs", "--tb=short")
    suite = lab.start(*PYTEST, *options, f"--cell-artefacts={tmp_path}", "-p", "no:cacheprovider")
    assert suite.popen.wait(600) == 0, suite.output
    assert int(re.findall(r"(\d+) passed", suite.output)[-1]) >= 30, suite.output
    assert "cannot form" not in suite.output


def test_a_refused_run_does_not_show_its_secret():
    with Lab(CELLBENCH_LAB_TOKEN="right") as lab:
        suite = lab.start(*PYTEST, "--cell-lab", lab.url.replace("://", "://s3cr3t@"), "-l")
        assert suite.wait() == pytest.ExitCode.USAGE_ERROR
        assert "refused the credentials" in suite.output
        assert "s3cr3t" not in suite.output
