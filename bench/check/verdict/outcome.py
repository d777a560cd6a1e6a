"""The three answers to a run, and what can keep the bench from giving one of the first two."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass

from bench.check.verdict.findings import FindingKind
from bench.errors import UndecidedError
from bench.layout import Port


class Verdict(enum.StrEnum):
    PASS = "pass"
    FAIL = "fail"
    UNDECIDED = "undecided"


class Cause(enum.StrEnum):
    STOPPED = "stopped"
    CAPACITY = "capacity"
    AWAY = "away"
    UNCHECKED = "unchecked"
    PIECES = "pieces"
    UNSETTLED = "unsettled"
    IDLE = "idle"


_REMEDIES = {
    Cause.STOPPED: "Let the run reach its end.",
    Cause.CAPACITY: "Plug in more cables, or give the program a longer period or fewer channels.",
    Cause.AWAY: "Check again while every tile lies still and has a way to a cable.",
    Cause.UNCHECKED: (
        "Keep the tiles in reach. If they were, use more cables, a longer period or a less busy "
        "computer."
    ),
    Cause.PIECES: "If that is how they lie, say so with --expect LAYOUT (in Python, expect=).",
    Cause.UNSETTLED: "A longer run would tell.",
    Cause.IDLE: "Give the cells a program, and run them for longer than its period.",
}


@dataclass(frozen=True)
class Uncertainty:
    """Something that the bench could not tell. It blames no cell, though it may concern one."""

    cause: Cause
    message: str
    cell: str | None = None
    port: Port | None = None
    might_be: FindingKind | None = None
    """The finding that it would be, if it proved to be one."""

    @property
    def remedy(self) -> str:
        return _REMEDIES[self.cause]


def unsettled(kind: FindingKind, message: str, cell: str, port: Port | None = None) -> Uncertainty:
    """A sign of trouble that a little more time would turn into a finding, or dispel."""
    return Uncertainty(Cause.UNSETTLED, f"when the run ended, {message}", cell, port, kind)


def explain(uncertainties: Iterable[Uncertainty]) -> list[str]:
    """For each cause, its first case, how many more there are, and the remedy."""
    by_cause: dict[Cause, list[Uncertainty]] = {cause: [] for cause in Cause}
    for each in uncertainties:
        by_cause[each.cause].append(each)
    lines = []
    for first, *others in filter(None, by_cause.values()):
        port = "" if first.port is None else f", port {first.port.name}"
        place = f"cell {first.cell}{port}: " if first.cell else ""
        more = f" (and {len(others):,} more like it)" if others else ""
        lines.append(f"{place}{first.message}{more}. {first.remedy}")
    return lines


def raise_if_undecided(uncertainties: Iterable[Uncertainty]) -> None:
    """Cells that did no update at all are no reason: a script may only have looked at them."""
    if causes := [each for each in uncertainties if each.cause is not Cause.IDLE]:
        raise UndecidedError(f"undecided: {' '.join(explain(causes))}")
