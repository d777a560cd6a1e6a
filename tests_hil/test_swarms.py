"""The paper's experiments, on cells that run free."""

import pytest

from bench.reference import phase_spread

pytestmark = pytest.mark.long


@pytest.mark.cells("grid:3x3", program="firefly")
def test_fireflies_come_to_flash_together_and_stay_so(swarm):
    def spread():
        return phase_spread([cell.phase for cell in swarm.cells])

    swarm.step()
    assert spread() > 0.1
    swarm.wait_for(lambda: spread() < 0.03, timeout=90)
    swarm.run(seconds=6)
    swarm.wait_for(lambda: spread() < 0.03, timeout=0.5)
