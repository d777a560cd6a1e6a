"""How a job waits. Jobs are generators, so that one thread drives them all on the rig's clock."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from bench.check import CellView
from bench.errors import BenchError, CellError
from bench.protocol.commands import Command
from bench.protocol.messages import Result
from bench.swarm import Swarm
from bench.swarm.session import RefusedError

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


@contextmanager
def blameless() -> Iterator[None]:
    """For a step whose failure is no fault of the board, and ends its job."""
    try:
        yield
    except BenchError as error:
        raise FinalError(str(error), blame=False) from None


def ask_if_known(view: CellView, command: Command) -> Steps[bytes | None]:
    """None if the cell's firmware, which a run may be about to replace, lacks the command."""
    try:
        (answer,) = yield Ask(view, [command])
    except RefusedError as error:
        if error.result != Result.UNKNOWN_COMMAND:
            raise
        return None
    return answer


def side_by_side(
    swarm: Swarm, jobs: Mapping[CellView, Steps[T]]
) -> tuple[dict[CellView, T], dict[CellView, BenchError]]:
    """Run jobs that only ask, and never wait. Returns their results, and their errors."""
    results: dict[CellView, T] = {}
    errors: dict[CellView, BenchError] = {}
    outcomes: Mapping[CellView, list[bytes] | CellError | None] = dict.fromkeys(jobs)
    while outcomes:
        asks = {}
        for view, outcome in outcomes.items():
            try:
                ask = resume(jobs[view], outcome)
                assert ask
                asks[view] = ask.commands
            except StopIteration as end:
                results[view] = end.value
            except BenchError as error:
                errors[view] = error
        answers, failures = swarm.attempt(asks)
        outcomes = {**answers, **failures}
    return results, errors


def resume(steps: Steps[T], outcome: list[bytes] | CellError | None) -> Ask | None:
    """Take a job to its next wait. Raises StopIteration at its end."""
    if isinstance(outcome, CellError):
        return steps.throw(outcome)
    return next(steps) if outcome is None else steps.send(outcome)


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
