"""The file that a bring-up leaves, to attach to a bug report."""

import platform
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version

from bench.bringup.results import Outcome, Result
from bench.text import printable

NAME_WIDTH = 10


@dataclass
class Report:
    rig: str = "serial"
    cell: str | None = None
    board: str = ""
    finished: bool = False
    results: list[tuple[str, Result]] = field(default_factory=list)
    began: datetime = field(default_factory=lambda: datetime.now(UTC))

    @property
    def failed(self) -> bool:
        return bool(self.failures)

    @property
    def verdict(self) -> str:
        return "fail" if self.failed else "pass" if self.finished else "undecided"

    @property
    def failures(self) -> dict[str, str]:
        """What each step that failed has measured."""
        return {n: result.measured for n, result in self.results if result.outcome is Outcome.FAIL}

    @property
    def summary(self) -> str:
        counts = Counter(result.outcome for _, result in self.results)
        parts = [f"{counts[Outcome.PASS] + counts[Outcome.NOTE]} passed"]
        for words, outcome in (
            ("see the note on", Outcome.NOTE),
            ("failed:", Outcome.FAIL),
            ("not checked:", Outcome.SKIP),
        ):
            if names := [name for name, result in self.results if result.outcome is outcome]:
                parts.append(f"{words} {', '.join(names)}")
        verdict = "FAIL" if self.failed else "PASS" if self.finished else "UNFINISHED"
        return f"{verdict}: {'; '.join(parts)}"

    def as_json(self) -> dict[str, object]:
        steps = [{"name": name, **vars(result)} for name, result in self.results]
        facts = {"rig": self.rig, "cell": self.cell, "board": self.board}
        return facts | {"finished": self.finished, "steps": steps}

    def as_text(self) -> str:
        lines = [
            f"cellbench {version('cellbench')} bringup, {self.began:%Y-%m-%d %H:%M} UTC",
            f"computer: {platform.platform()}, Python {platform.python_version()}",
            f"cell: {self.cell or 'none'} ({self.rig})",
            f"board: {self.board or 'not described'}",
            "",
        ]
        for name, result in self.results:
            lines.append(f"{result.outcome.upper()}  {name:{NAME_WIDTH}}  {result.measured}")
            lines += [" " * (NAME_WIDTH + 8) + line for line in explanation(result)]
        return "".join(f"{printable(line)}\n" for line in [*lines, "", self.summary])


def explanation(result: Result) -> list[str]:
    parts = (("Likely cause", result.cause), ("Board header", result.header))
    return [f"{label}: {text}" for label, text in parts if text]
