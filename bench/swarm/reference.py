"""The reference as a user's test needs it: one update, and a whole swarm in lockstep."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bench import arguments
from bench.errors import InputError
from bench.protocol.messages import Floats
from bench.protocol.senses import Senses
from bench.reference import Lockstep, run_update
from bench.swarm import given
from bench.swarm.cell import Cell, Evaluation, chip_id


class Reference:
    """What a program must give, computed in numpy by code that the cells do not share."""

    def __init__(self, program: given.ProgramLike) -> None:
        self.program = given.program(program)

    def __repr__(self) -> str:
        return f"<Reference for {self.program.name!r}>"

    def evaluate(
        self,
        inputs: ArrayLike,
        *,
        seed: int = 0,
        update: int = 1,
        cell: Cell | str | None = None,
        senses: Senses | None = None,
    ) -> Evaluation:
        """One update on own, N, E, S and W states, as `Cell.evaluate` does it.

        Random numbers depend on the cell's ID too, so a program that draws any needs `cell`.
        """
        size = self.program.state_size
        try:
            rows = np.asarray(inputs, np.float32).reshape(1, 5, size)
        except (TypeError, ValueError):
            raise arguments.wrong("inputs", f"five states of {size} numbers", inputs) from None
        outcome = run_update(
            self.program,
            rows,
            seed=arguments.u32(seed, "seed"),
            cell_id=0 if cell is None else chip_id(cell),
            update=arguments.u32(update, "update"),
            senses=None if senses is None else given.senses(senses).floats(),
        )
        return Evaluation(outcome.state[0], outcome.leds[0])

    def step(self, cells: Iterable[Cell], count: int = 1, *, seed: int = 0) -> Floats:
        """The states that these cells have, a row each, after a load and `Swarm.step(count)`."""
        listed = arguments.several(cells, "cells", Cell, "some cells, such as `swarm.cells`")
        if not listed or len({cell.position for cell in listed}) < len(listed):
            raise InputError("`cells` takes one cell or more, each at a place of its own")
        poses, ids = [cell.view.pose for cell in listed], [chip_id(cell) for cell in listed]
        swarm = Lockstep(self.program, poses, ids, arguments.u32(seed, "seed"))
        swarm.step(arguments.whole(count, "count", 0))
        return swarm.states
