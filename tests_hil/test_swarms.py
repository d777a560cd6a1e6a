"""The paper's experiments, on cells that run free."""

import numpy as np
import pytest

from tests_hil.probes import wait_for

pytestmark = pytest.mark.long


@pytest.mark.cells("grid:3x3", program="firefly")
def test_fireflies_come_to_flash_together_and_stay_so(swarm):
    def spread():
        """The paper's measure: the circular standard deviation of the phases."""
        angles = 2 * np.pi * np.array([cell.phase for cell in swarm.cells])
        length = min(1, np.hypot(np.cos(angles).mean(), np.sin(angles).mean()))
        return np.sqrt(-2 * np.log(length)) / (2 * np.pi)

    swarm.step()
    assert spread() > 0.1
    swarm.wait_for(lambda: spread() < 0.03, timeout=90)
    swarm.run(seconds=6)
    wait_for(swarm, lambda: spread() < 0.03, within_s=0.5)


@pytest.mark.parametrize(
    "digit", [pytest.param(digit, marks=pytest.mark.cells(f"digit:{digit}")) for digit in "147"]
)
@pytest.mark.cells(program="digits")
def test_cells_agree_on_the_digit_that_they_form(swarm, digit):
    def all_agree():
        return {cell.label for cell in swarm.cells} == {digit}

    swarm.wait_for(all_agree, timeout=20)
    swarm.run(seconds=2)
    assert all_agree()
