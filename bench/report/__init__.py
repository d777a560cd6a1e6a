"""A verdict to hand over. Both forms are made from the facts of `check --json`, and no others."""

from bench.report.junit import to_junit
from bench.report.page import to_html

__all__ = ["to_html", "to_junit"]
