"""A program made ready for numpy: each operation with its kernel and its places in the arena.

The arena is (floats, batch), so each numpy call covers one operation of many updates and runs
along contiguous memory.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.program import LED_FLOATS, SENSE_PLACES, Code, Operation, Program, Tensor
from bench.reference.matmul import Floats
from bench.reference.operations import KERNELS

_BROADCASTING = (Code.ADD, Code.MUL)

Span = slice | Floats
"""Rows of the arena, or the constants themselves as one column."""


class Step(NamedTuple):
    kernel: Callable[..., None]
    operation: Operation
    spans: tuple[Span, ...]
    """The result first."""


@dataclass(frozen=True)
class Plan:
    steps: tuple[Step, ...]
    outputs: Mapping[str, Span]
    draws: bool
    blanks: NDArray[np.intp]
    """The rows after the inputs that are read before they are written, and so must be zeroed."""


@lru_cache(maxsize=64)
def plan_of(program: Program) -> Plan:
    def locate(span: Tensor) -> Span:
        rows = slice(span.offset, span.end)
        return rows if span.writable else program.constants[rows, None]

    def spans(operation: Operation) -> tuple[Span, ...]:
        located = map(locate, operation.spans(program.tensors))
        return tuple(map(_as_scalar, located) if operation.code in _BROADCASTING else located)

    steps = tuple(Step(KERNELS[op.code], op, spans(op)) for op in program.operations)
    outputs = {name: locate(out.span(program.tensors)) for name, out in program.outputs.items()}
    inputs = 5 * program.state_size
    wanted = np.zeros(program.arena_size, bool)
    want(wanted, [slice(inputs, inputs + LED_FLOATS), *outputs.values()])
    for step in reversed(steps):
        if step.spans:
            wanted[step.spans[0]] = False
            want(wanted, step.spans[1:])
    draws = any(operation.code is Code.FILL_RAND for operation in program.operations)
    return Plan(steps, outputs, draws, inputs + np.flatnonzero(wanted[inputs:]))


def want(wanted: NDArray[np.bool_], spans: Iterable[Span]) -> None:
    """Mark the rows of the arena that these spans cover."""
    for span in spans:
        if isinstance(span, slice):
            wanted[span] = True


def floats_of(arena: Floats, span: Span) -> Floats:
    return arena[span] if isinstance(span, slice) else span


def put_senses(program: Program, arena: Floats, senses: Floats) -> None:
    """Copy in those of the senses (batch, 19) that the program asks for."""
    scratch = arena[5 * program.state_size + LED_FLOATS :]
    for sense in program.sense_mask:
        scratch[SENSE_PLACES[sense]] = senses[:, SENSE_PLACES[sense]].T


def _as_scalar(span: Span) -> Span:
    """Constants that are all alike as one number, which numpy applies at a third of the cost."""
    if isinstance(span, slice) or np.ptp(span.view(np.uint32)):
        return span
    return span[:1].reshape(())
