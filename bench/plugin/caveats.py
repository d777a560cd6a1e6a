"""What a run's tests were excused, and what none of them exercised, for the summary."""

from __future__ import annotations

import functools
import operator
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from bench.route import ANY_LAYOUT, Route
from bench.text import counted

if TYPE_CHECKING:
    from bench.check import Checker


def properties(checkers: Sequence[Checker]) -> dict[str, str]:
    """Those of one test, as text, which xdist and JUnit XML can carry."""
    kinds = {excuse.kind for checker in checkers for excuse in checker.excuses}
    coverage = functools.reduce(operator.or_, (checker.coverage for checker in checkers))
    return {"excuses": " ".join(sorted(kinds)), "coverage": coverage.pack()}


def summary(tests: Iterable[Mapping[str, str]], route: Route) -> list[str]:
    """From the properties of every test that used cells."""
    if not (tests := list(tests)):
        return []
    from bench.check.verdict.coverage import Coverage, in_full  # Not before, since it needs numpy.

    excused = Counter(kind for noted in tests for kind in noted["excuses"].split())
    counts = [f"{kind} in {counted(n, 'test')}" for kind, n in excused.most_common()]
    packed = {noted["coverage"] for noted in tests}
    coverage = functools.reduce(operator.or_, map(Coverage.unpack, packed))
    emulated = all(noted["rig"] == "emulated" for noted in tests)
    notes = coverage.unseen(Route(ANY_LAYOUT) if emulated else route)
    lines = in_full(notes)
    return [
        *([f"excused: {', '.join(counts)}"] if counts else []),
        *([f"not seen: {'; '.join(lines[: len(notes)])}"] if notes else []),
        *lines[len(notes) :],
    ]
