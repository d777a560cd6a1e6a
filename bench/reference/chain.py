"""Updates that depend on each other, so that only a few at a time can be computed together.

With so few rows, what counts is the number of numpy calls. So everything that does not depend on
the inputs is done beforehand, and the operations that only feed LEDs or outputs are left out.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from operator import setitem
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.program import Code, Program
from bench.reference.matmul import Floats
from bench.reference.numerics import Words, random_floats, random_keys
from bench.reference.operations import Dice
from bench.reference.plan import Span, Step, floats_of, plan_of, put_senses, want

Rows = NDArray[np.intp]

_NARROWEST, _WIDEST = 16, 1024
# More random numbers for each update than this are not drawn beforehand, to bound the memory.
_MOST_DRAWN = 64
# The commonest kernels are one numpy call each, and are called without their wrapper.
_UFUNCS = {Code.ADD: np.add, Code.MUL: np.multiply}


class Workspace(NamedTuple):
    """An arena of one width, and the operations bound to their places in it."""

    arena: Floats
    drawn: Floats
    dice: Dice
    calls: list[Callable[[], object]]


Workspaces = dict[int, Workspace]
"""By width. The chains of one program can hand them on, which saves preparing them again."""


class Chain:
    """A set of updates, with one of each argument of `run_update` for each, but no inputs yet."""

    def __init__(
        self,
        program: Program,
        seeds: Words,
        cell_ids: NDArray[np.uint64],
        updates: Words,
        senses: Floats | None,
        workspaces: Workspaces | None = None,
    ) -> None:
        self._program = program
        self._senses = senses
        self._steps, self._draws, self._reads_blanks = _state_steps(program)
        self._keys = random_keys(seeds, cell_ids, updates, len(updates))
        beforehand = self._draws if self._draws <= _MOST_DRAWN else 0
        self._drawn = random_floats(self._keys, 0, beforehand)
        self._workspaces = {} if workspaces is None else workspaces

    def run(self, states: Floats, sources: Rows, passes: list[Rows]) -> None:
        """Pass by pass, set `states[row]` to the result of the inputs `states[sources[row]]`."""
        order, c = np.concatenate(passes), states.shape[1]
        width, columns, count = _columns(passes)
        arena, drawn, dice, calls = self._workspaces.get(width) or self._prepare(width)
        # The results go behind the states, step by step. Spare columns repeat the first row.
        rows, places = np.full((count, width), order[0]), np.arange(len(states))
        rows.flat[columns], places[order] = order, len(states) + columns
        pool = np.concatenate([states, np.empty((rows.size, c), np.float32)])
        steps = zip(
            rows,
            places.take(sources.take(rows, axis=0).swapaxes(1, 2)),
            self._drawn.take(rows, axis=1).swapaxes(0, 1),
            pool[len(states) :].reshape(count, width, c).swapaxes(1, 2),
            strict=True,
        )
        gathered = np.empty((5, width, c), np.float32)
        turned, inputs = gathered.swapaxes(1, 2), arena[: 5 * c].reshape(5, c, width)
        with np.errstate(all="ignore"):
            for now, wanted, numbers, results in steps:
                pool.take(wanted, 0, gathered, "clip")  # In this mode it needs no buffer.
                inputs[...] = turned
                if self._reads_blanks:
                    arena[5 * c :] = 0
                if self._senses is not None:
                    put_senses(self._program, arena, self._senses[now])
                if len(drawn):
                    drawn[...] = numbers
                elif self._draws:
                    dice.keys[...] = self._keys[now]
                for call in calls:
                    call()
                results[...] = arena[:c]
        states[order] = pool.take(places[order], axis=0)

    def _prepare(self, width: int) -> Workspace:
        arena = np.zeros((self._program.arena_size, width), np.float32)
        drawn = np.zeros((len(self._drawn), width), np.float32)
        dice = Dice(np.zeros(width, np.uint32))
        calls: list[Callable[[], object]] = []
        for (kernel, operation, spans), position in self._steps:
            arrays = [floats_of(arena, span) for span in spans]
            d = arrays[0]
            if operation.code in _UFUNCS:
                a, b = (_operand(arena, span, spans[0], d) for span in spans[1:])
                calls.append(partial(_UFUNCS[operation.code], a, b, d))
            elif operation.code is Code.STEP:
                zeros, reached = np.zeros_like(d), np.empty(d.shape, bool)
                calls.append(partial(np.greater_equal, arrays[1], zeros, reached))
                calls.append(partial(setitem, d, ..., reached))
            elif operation.code is not Code.FILL_RAND:
                calls.append(partial(kernel, operation, dice, *arrays))
            elif len(drawn):
                calls.append(partial(setitem, d, ..., drawn[position:][: operation.n]))
            else:
                calls.append(partial(setattr, dice, "position", position))
                calls.append(partial(kernel, operation, dice, *arrays))
        workspace = self._workspaces[width] = Workspace(arena, drawn, dice, calls)
        return workspace


def _columns(passes: list[Rows]) -> tuple[int, Rows, int]:
    """Lay the passes out in steps of one width. Returns it, each row's column, and the steps."""
    sizes = np.fromiter(map(len, passes), np.intp, len(passes))
    width = min(max(1 << (int(sizes.mean()) - 1).bit_length(), _NARROWEST), _WIDEST)
    padded = -(-sizes // width) * width
    spare = padded - sizes
    columns = np.arange(sizes.sum()) + (spare.cumsum() - spare).repeat(sizes)
    return width, columns, int(padded.sum()) // width


def _operand(arena: Floats, span: Span, result: Span, d: Floats) -> Floats:
    """numpy starts sooner on an operand that is the result's own array, or else has its shape."""
    if isinstance(span, slice):
        return d if span == result else arena[span]
    return span if d.size > _WIDEST else np.full(d.shape, span)


@lru_cache(maxsize=64)
def _state_steps(program: Program) -> tuple[list[tuple[Step, int]], int, bool]:
    """The steps that the next state depends on, each with how many random numbers are drawn
    before it; how many are drawn in all; and whether a step reads more than inputs and results."""
    counted, draws = [], 0
    for step in plan_of(program).steps:
        counted.append((step, draws))
        draws += step.operation.n if step.operation.code is Code.FILL_RAND else 0
    wanted = np.arange(program.arena_size) < program.state_size
    needed = []
    for step, position in reversed(counted):
        if step.spans and isinstance(result := step.spans[0], slice) and wanted[result].any():
            needed.append((step, position))
            wanted[result] = False
            want(wanted, step.spans[1:])
    return needed[::-1], draws, bool(wanted[5 * program.state_size :].any())
