"""`cellbench bringup`: measures one new board step by step, and explains what fails."""

from bench.bringup.results import Outcome, Result
from bench.bringup.run import PARTS, STEPS, bring_up
from bench.bringup.trial import Person, Trial

__all__ = ["PARTS", "STEPS", "Outcome", "Person", "Result", "Trial", "bring_up"]
