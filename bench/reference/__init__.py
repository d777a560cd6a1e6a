"""The judge: the engine of docs/program-format.md in numpy, sharing no code with the cells."""

from bench.reference.engine import Outcome, run_update, trace
from bench.reference.lockstep import Lockstep
from bench.reference.measures import phase_spread, same_bits

__all__ = ["Lockstep", "Outcome", "phase_spread", "run_update", "same_bits", "trace"]
