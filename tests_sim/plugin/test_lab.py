"""`--cell-lab`, and `--cell-firmware`, for which an agent's emulated cells have a boot loader."""

import sys

import pytest

from bench.flash import uf2
from tests_sim.flash import samples
from tests_sim.lab.labs import Lab

pytestmark = pytest.mark.lab


def test_a_labs_cells_are_flashed_before_the_first_test(project):
    project.write("""
        @pytest.mark.cells("grid:2x1", program="selftest")
        def test_firmware(swarm):
            assert [cell.firmware.version for cell in swarm.cells] == ["7.7"] * 2
            swarm.step(3)
    """)
    (project.path / "cell.uf2").write_bytes(uf2.from_flash(samples.binary(version="7.7")))
    with Lab() as lab:
        lab.agents(a=["--emulate=grid:2x1"])
        options = ["--hil", "--cell-lab", lab.url, "--cell-firmware", "cell.uf2"]
        run = lab.start(sys.executable, "-m", "pytest", *options)
        assert run.wait() == 0, run.output
        assert f"in the lab at {lab.url}" in run.output
        assert "6 updates checked" in run.output
