"""The checker: a rig's events in, a view of the swarm and its findings out. No I/O."""

from bench.check.checker import Checker
from bench.check.findings import Finding, FindingKind
from bench.check.settings import Settings
from bench.check.view import CellView, Ghost, Totals

__all__ = ["CellView", "Checker", "Finding", "FindingKind", "Ghost", "Settings", "Totals"]
