"""What a step of the bring-up found."""

import enum
from dataclasses import dataclass


class Outcome(enum.StrEnum):
    PASS = "pass"
    NOTE = "note"  # It works, but not as the board header says.
    FAIL = "fail"
    SKIP = "skip"


@dataclass(frozen=True)
class Result:
    """`header` says which line of the board header to change, where one can mend it."""

    outcome: Outcome
    measured: str
    cause: str | None = None
    header: str | None = None


def passed(measured: str) -> Result:
    return Result(Outcome.PASS, measured)


def noted(measured: str, cause: str, header: str | None = None) -> Result:
    return Result(Outcome.NOTE, measured, cause, header)


def failed(measured: str, cause: str, header: str | None = None) -> Result:
    return Result(Outcome.FAIL, measured, cause, header)


def skipped(why: str) -> Result:
    return Result(Outcome.SKIP, why)
