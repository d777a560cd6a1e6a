"""The checker: a rig's events in, a view of the swarm and its findings out. No I/O.

docs/architecture.md has a map of its parts.
"""

from bench.check.cells import CellView, Totals
from bench.check.checker import Checker
from bench.check.news import News
from bench.check.settings import Settings
from bench.check.topology import Ghost
from bench.check.verdict.findings import Finding, FindingKind
from bench.check.verdict.outcome import Uncertainty, Verdict

__all__ = [
    "CellView",
    "Checker",
    "Finding",
    "FindingKind",
    "Ghost",
    "News",
    "Settings",
    "Totals",
    "Uncertainty",
    "Verdict",
]
