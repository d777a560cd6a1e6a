"""What a program says about itself, in outputs that are constants and have a reserved name."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.program.format import Output, Tensor

START_WAIT_S = 1.5
"""How long a cell that boots into a synchronous program waits for the others to be switched on."""
MAX_UPDATES = 16
"""In one generation. The count goes up by a 16th for each but the last."""
SYNCHRONOUS, UPRIGHT, SEED = NAMES = "synchronous", "upright", "seed"


@dataclass(frozen=True)
class Generations:
    """A synchronous rule: how many channels are its own, and how many updates make a generation."""

    channels: int
    updates: int

    def progress(self, state: NDArray[np.float32]) -> float:
        """In how many updates a cell with this state has advanced. Its count is the last float."""
        whole, part = divmod(float(state[-1]), 1)
        return (whole - 1) * self.updates + part * MAX_UPDATES


@dataclass(frozen=True, eq=False)
class Traits:
    generations: Generations | None = None
    upright: bool = False
    seed_state: NDArray[np.float32] | None = None

    def as_outputs(self) -> dict[str, list[float]]:
        outputs: dict[str, list[float]] = {}
        if self.generations:
            outputs[SYNCHRONOUS] = [self.generations.channels, self.generations.updates]
        if self.upright:
            outputs[UPRIGHT] = [1]
        if self.seed_state is not None:
            outputs[SEED] = self.seed_state.tolist()
        return outputs


def read_traits(
    outputs: Mapping[str, Output],
    tensors: Mapping[int, Tensor],
    constants: NDArray[np.float32],
    state_size: int,
) -> Traits:
    spans = {name: outputs[name].span(tensors) for name in NAMES if name in outputs}
    said = {name: constants[s.offset : s.end] for name, s in spans.items() if not s.writable}
    generations = None
    if len(said.get(SYNCHRONOUS, ())) == 2:
        figures = np.clip(np.nan_to_num(said[SYNCHRONOUS]), 1, [state_size, MAX_UPDATES])
        generations = Generations(*map(int, figures))
    channels = generations.channels if generations else state_size
    seed = said[SEED] if len(said.get(SEED, ())) == channels else None
    return Traits(generations, UPRIGHT in said, seed)
