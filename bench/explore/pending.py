"""What the search needs of the checker's third answer, until the checker has it."""

import inspect
from typing import Any

from bench import errors
from bench.swarm import Swarm

UndecidedError: Any = getattr(errors, "UndecidedError", errors.WaitTimeoutError)


def verdict(checker: Any) -> str:
    return str(getattr(checker, "verdict", "fail" if checker.findings else "pass"))


def moving(value: bool) -> dict[str, Any]:
    return {"moving": value} if "moving" in inspect.signature(Swarm.emulate).parameters else {}


def within_capacity(program: Any, tiles: Any, relayed: bool) -> bool:
    return not relayed or program.period_ms >= 3 * program.fastest_period_ms
