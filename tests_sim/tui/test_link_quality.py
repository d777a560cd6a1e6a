"""A link on which frames fail shows on the map and on the cell's card before it is a finding."""

import pytest

from tests_sim.tui.driver import emulated, monitoring

pytestmark = pytest.mark.slow


async def test_a_marginal_link_is_marked_and_then_blamed():
    async with monitoring(emulated("^^", "firefly")) as user:
        left, _ = await user.cells(lambda cell: cell.id)
        await user.run_for(1)
        assert "≈" not in user.text
        await user.ask(lambda: user.source.swarm.inject(f"noise=0.01:{left}:E"))
        await user.run_for(5)
        assert "≈≈≈" in user.text
        assert "E ▶ ≈" in user.text
        assert "✓ ok E 0.9" in user.text
        await user.run_for(15)
        assert "╳╳╳" in user.text
        assert "≈" not in user.text
