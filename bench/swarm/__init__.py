"""The host's live view of some cells, and the commands that it can give them."""

from bench.swarm.cell import Cell
from bench.swarm.swarm import Swarm

__all__ = ["Cell", "Swarm"]
