"""`cellbench bringup`: measures one new board step by step, and explains what fails."""

from bench.bringup.results import Outcome, Result
from bench.bringup.run import PARTS, STEPS, bring_up
from bench.bringup.subject import Person, Subject

__all__ = ["PARTS", "STEPS", "Outcome", "Person", "Result", "Subject", "bring_up"]
