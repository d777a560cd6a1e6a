"""Tiles are moved while they run. With --hil, do what the terminal says, without xdist."""

import pytest

from bench import UnsupportedError
from tests_hil.probes import LISTENER, call, heard

PATIENCE_S = 120


@pytest.fixture
def hands(swarm, capsys):
    """Moves an emulated tile, or blinks a real one and asks for it to be moved."""

    def move(cell, request, x, y):
        try:
            swarm.tiles.move(cell.id, x, y)
        except UnsupportedError:
            cell.blink(5)
            with capsys.disabled():
                print(f"\nCell {cell.id} is blinking: {request}.")

    return move


@pytest.mark.long
@pytest.mark.hands
@pytest.mark.cells("grid:2x1", program=LISTENER)
@pytest.mark.cells(needs_cables=2)  # A lifted tile is out of the relay's reach.
def test_a_tile_keeps_its_state_while_it_is_lifted_and_rejoins_when_put_back(swarm, hands):
    staying, lifted = swarm.cells
    call(staying, 11)
    call(lifted, 22)
    swarm.wait_for(lambda: heard(staying) and heard(lifted), timeout=1)
    together, boot = (heard(staying), heard(lifted)), lifted.status.boot

    hands(lifted, "lift it", 5, 5)
    swarm.wait_for(lambda: not heard(staying) and not heard(lifted), timeout=PATIENCE_S)
    hands(lifted, "put it back as it was", 1, 0)
    swarm.wait_for(lambda: (heard(staying), heard(lifted)) == together, timeout=PATIENCE_S)
    assert lifted.status.boot == boot
