"""The one record that a `--hil` session leaves in the inventory, from all its tests' swarms."""

from collections.abc import Sequence

import pytest

from bench.fleet import meter, runs
from bench.fleet.runs import Found, Run
from bench.plugin.arrangement import Arrangement

_VERDICTS = {pytest.ExitCode.OK: "pass", pytest.ExitCode.TESTS_FAILED: "fail"}


def keep(
    parts: Sequence[Run], arrangement: Arrangement, wanted: bool | None, status: int
) -> str | None:
    """Returns the words for a record that could not be written."""
    if not (not arrangement.emulated if wanted is None else wanted):
        return None
    flaws = tuple(Found(*flaw) for flaw in arrangement.flaws)
    missing = [flaw.cell for flaw in flaws if flaw.cell]
    tiles = runs.blank_tiles([*missing, *(seat.id for seat in arrangement.seats)])
    tiles["findings"][: len(missing)] = tiles["missing"][: len(missing)] = 1
    survey = Run(runs.now(), "pytest", "", 0.0, arrangement.emulated, (), (), flaws, tiles)
    verdict = next((word for code, word in _VERDICTS.items() if code == status), "undecided")
    return meter.keep(runs.joined([survey, *parts], verdict))
