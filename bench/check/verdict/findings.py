"""What the checker saw go wrong, with repeats folded."""

import enum
from dataclasses import dataclass, replace

from bench.layout import Port

MAX_FINDINGS = 10_000


class FindingKind(enum.StrEnum):
    COMPUTE = "compute"
    DISPLAY = "display"
    CONTINUITY = "continuity"
    LINK = "link"
    WIRING = "wiring"
    PROGRAM = "program"
    TIMING = "timing"
    SILENT = "silent"


@dataclass(frozen=True, kw_only=True)
class Finding:
    """The first time that one thing went wrong at one place. `count` includes its repeats."""

    kind: FindingKind
    message: str
    time_s: float
    cell: str | None
    port: Port | None = None
    update: int | None = None
    channel: int | None = None
    expected: float | None = None
    actual: float | None = None
    count: int = 1

    @property
    def key(self) -> tuple[object, ...]:
        """What stays the same while repeats are folded into it."""
        return self.kind, self.cell, self.port, self.update, self.time_s, self.message

    def __str__(self) -> str:
        place = [
            f"cell {self.cell}" if self.cell else "swarm",
            *([] if self.port is None else [f"port {self.port.name}"]),
            *([] if self.update is None else [f"update {self.update}"]),
        ]
        repeats = f" ({self.count:,} times)" if self.count > 1 else ""
        return f"{self.kind}: {', '.join(place)}: {self.message}{repeats}"


class FindingLog:
    """Keeps one finding for each cell, port and topic. Past the limit it only counts."""

    def __init__(self) -> None:
        self.left_out = 0
        self._folded: dict[tuple[str, int, str, str], Finding] = {}

    def add(self, topic: str, finding: Finding) -> None:
        port = -1 if finding.port is None else finding.port
        key = (finding.cell or "", port, finding.kind, topic)
        if earlier := self._folded.get(key):
            first = min(earlier, finding, key=lambda f: (f.time_s, f.update or 0))
            self._folded[key] = replace(first, count=earlier.count + finding.count)
        elif len(self._folded) < MAX_FINDINGS:
            self._folded[key] = finding
        else:
            self.left_out += finding.count

    def withdraw(self, topic: str, kind: FindingKind, cell_id: str) -> None:
        """Take back a finding about a whole cell, which has proved to have an innocent cause."""
        self._folded.pop((cell_id, -1, kind, topic), None)

    def has(self, cell_id: str, port: Port | None, kind: FindingKind, but: str = "") -> bool:
        """Whether there is such a finding, on any topic `but` this one."""
        place = (cell_id, -1 if port is None else port, kind)
        return any(key[:3] == place and key[3] != but for key in self._folded)

    def __bool__(self) -> bool:
        return bool(self._folded)

    def in_order(self) -> list[Finding]:
        """By time. The order does not depend on how reports were batched."""
        keys = sorted(self._folded, key=lambda key: (round(self._folded[key].time_s, 6), key))
        return [self._folded[key] for key in keys]
