"""What a benchmark returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    """One figure against its target. Give exactly one of `at_most` and `at_least`."""

    measure: str
    value: float
    unit: str
    detail: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self):
        return self.value >= self.at_least if self.at_most is None else self.value <= self.at_most

    @property
    def target(self):
        return f"≥ {self.at_least:g}" if self.at_most is None else f"≤ {self.at_most:g}"
