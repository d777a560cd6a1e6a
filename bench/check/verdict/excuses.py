"""What the checker let go: either somebody declared it, or it cannot hide a lasting fault."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass

from bench.layout import Port


class ExcuseKind(enum.StrEnum):
    PARTED = "parted"
    PIECES = "pieces"
    MOVED = "moved"
    FEW_FAILURES = "few-failures"
    NOISE = "noise"
    CLOCKS = "clocks"
    LEFT = "left"
    UNCHECKED = "unchecked"
    TAP_GAP = "tap-gap"
    CUT_OFF = "cut-off"
    CROWDED = "crowded"


@dataclass(frozen=True)
class Excuse:
    """No finding, but the verdict names it. `cell` is None where it concerns the whole swarm."""

    kind: ExcuseKind
    message: str
    cell: str | None = None
    port: Port | None = None


def in_brief(excuses: Iterable[Excuse]) -> list[str]:
    """One line for each kind: its first place, and how many more there are."""
    by_kind: dict[ExcuseKind, list[Excuse]] = {}
    for excuse in excuses:
        by_kind.setdefault(excuse.kind, []).append(excuse)
    lines = []
    for first, *others in by_kind.values():
        port = "" if first.port is None else f", port {first.port.name}"
        more = f" (and {len(others):,} more)" if others else ""
        lines.append(
            f"cell {first.cell}{port}{more}: {first.message}" if first.cell else first.message
        )
    return lines
