"""A whole swarm in lockstep: all cells read their neighbours, then all compute."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bench.errors import InputError
from bench.layout import Pose, neighbour_table
from bench.program import SENSE_FLOATS, SENSE_PLACES, Program, Sense
from bench.reference.engine import Outcome, run_update
from bench.reference.matmul import Floats


class Lockstep:
    """Cells at `poses`, each starting from the program's initial state.

    `update` counts the updates so far, and `outcome` is the last one's, or None before the first.
    `buttons` (cells, 8) and `acceleration` (cells, 3) are what the cells sense; write into them.
    """

    def __init__(
        self, program: Program, poses: Sequence[Pose], cell_ids: ArrayLike, seed: ArrayLike = 0
    ) -> None:
        self.program = program
        self.seed = seed
        self.update = 0
        self.outcome: Outcome | None = None
        self._cell_ids = np.asarray(cell_ids, np.uint64)
        if self._cell_ids.shape != (len(poses),):
            raise InputError(f"{len(poses)} poses need as many cell IDs, not {self._cell_ids.size}")
        self._sources = np.column_stack([np.arange(len(poses)), neighbour_table(poses)])
        self._senses = np.zeros((len(poses), SENSE_FLOATS), np.float32)
        self.buttons = self._senses[:, SENSE_PLACES[Sense.BUTTONS]]
        self.acceleration = self._senses[:, SENSE_PLACES[Sense.ACCELERATION]]
        self.acceleration[:, 2] = 1
        neighbours = self._sources[:, 1:]
        points_back = neighbours[neighbours] == np.arange(len(poses))[:, None, None]
        facing = np.where(neighbours >= 0, points_back.argmax(axis=2), -1)
        self._senses[:, SENSE_PLACES[Sense.PRESENT]] = neighbours >= 0
        self._senses[:, SENSE_PLACES[Sense.FACING]] = facing
        # The last row stays zero: it is what index -1, "no neighbour", reads.
        self._states = np.zeros((len(poses) + 1, program.state_size), np.float32)
        self.states = program.initial

    @property
    def states(self) -> Floats:
        """(cells, c), in the order of the poses. A step leaves an array taken earlier alone."""
        return self._states[:-1]

    @states.setter
    def states(self, states: ArrayLike) -> None:
        fresh = np.zeros_like(self._states)
        try:
            fresh[:-1] = states
        except ValueError:
            raise InputError(f"the states must be numbers of shape {self.states.shape}") from None
        self._states = fresh

    def step(self, updates: int = 1) -> None:
        for _ in range(updates):
            self.update += 1
            self.outcome = run_update(
                self.program,
                self._states[self._sources],
                seed=self.seed,
                cell_id=self._cell_ids,
                update=self.update,
                senses=self._senses,
            )
            self.states = self.outcome.state
