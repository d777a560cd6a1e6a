"""How a job waits. Jobs are generators, so that one thread drives them all on the rig's clock."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from bench.check import CellView
from bench.errors import BenchError
from bench.protocol.commands import Command

T = TypeVar("T")


@dataclass(frozen=True)
class Ask:
    """Commands for a cell. The job is resumed with their answers, or with a CellError."""

    view: CellView
    commands: Sequence[Command]


# Yielding None lets a moment pass.
Steps = Generator[Ask | None, list[bytes], T]


class FinalError(BenchError):
    """A failure that another try would only repeat. `blame` counts it against the board."""

    def __init__(self, message: str, *, blame: bool) -> None:
        super().__init__(message)
        self.blame = blame


def until(
    found: Callable[[], T | None], now: Callable[[], float], wait_s: float
) -> Steps[T | None]:
    """What `found` gives as soon as that is something, or None when the time is up."""
    deadline_s = now() + wait_s
    while not (result := found()):
        if now() >= deadline_s:
            return None
        yield None
    return result
