"""Runs a program on a batch of inputs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.errors import InputError
from bench.program import LED_FLOATS, SENSE_FLOATS, Program
from bench.reference.matmul import Floats
from bench.reference.numerics import Words, led_bytes, random_keys
from bench.reference.operations import Dice
from bench.reference.plan import Plan, floats_of, plan_of, put_senses

# Updates are computed in blocks whose arena stays in a processor's cache, within these bounds.
_ARENA_FLOATS = 3 << 18
_SMALLEST_BLOCK, _LARGEST_BLOCK = 512, 2048
_VECTOR_FLOATS = 4  # Products take a tenth longer unless each row starts on a vector.
_UNBUFFERED_FROM = 192
_TILE = 256  # Inputs are turned into columns for so many updates at a time.
_AT_REST = np.array([0] * 8 + [0, 0, 1] + [0] * 4 + [-1] * 4, np.float32)


@dataclass(frozen=True)
class Outcome:
    """The results of n updates: `state` (n, c), `leds` (n, 75), and each output (n, length)."""

    state: Floats
    leds: NDArray[np.uint8]
    outputs: Mapping[str, Floats]


def run_update(
    program: Program,
    inputs: ArrayLike,
    *,
    seed: ArrayLike = 0,
    cell_id: ArrayLike = 0,
    update: ArrayLike = 1,
    senses: ArrayLike | None = None,
) -> Outcome:
    """Compute n independent updates from `inputs` (n, 5, c): own, N, E, S and W.

    `seed`, `cell_id` and `update` feed FILL_RAND. Each is one number, or n of them. `senses` is
    19 floats, or (n, 19); without it, those of an upright cell that lies alone and untouched.
    """
    c = program.state_size
    rows = _as_rows(program, inputs)
    count = len(rows)
    sensed = _as_senses(program, senses, count)
    plan = plan_of(program)
    keys = _keys(plan, seed, cell_id, update, count)
    outcome = Outcome(
        np.empty((count, c), np.float32),
        np.empty((count, LED_FLOATS), np.uint8),
        {name: np.empty((count, out.length), np.float32) for name, out in program.outputs.items()},
    )
    widest = min(max(_ARENA_FLOATS // program.arena_size, _SMALLEST_BLOCK), _LARGEST_BLOCK)
    width = _block_width(count, widest)
    arena = np.empty((program.arena_size, width), np.float32)
    with np.errstate(all="ignore"):  # It also undoes setbufsize.
        if count >= _UNBUFFERED_FROM:
            np.setbufsize(_UNBUFFERED_FROM)  # Or numpy copies whatever it broadcasts.
        for start in range(0, count, width or 1):
            # The last block may overlap the one before it.
            block = slice(min(start, count - width), start + width)
            _fill_arena(arena, program, plan, rows[block], sensed[block])
            for _ in _run(plan, arena, keys[block]):
                pass
            outcome.state[block] = arena[:c].T
            outcome.leds[block] = led_bytes(arena[5 * c : 5 * c + LED_FLOATS]).T
            for name, span in plan.outputs.items():
                outcome.outputs[name][block] = floats_of(arena, span).T
    return outcome


def trace(
    program: Program,
    inputs: ArrayLike,
    *,
    seed: int = 0,
    cell_id: int = 0,
    update: int = 1,
    senses: ArrayLike | None = None,
) -> list[Floats]:
    """What each operation writes in one update on `inputs` (5, c). A NOP writes no floats."""
    plan = plan_of(program)
    rows = _as_rows(program, np.asarray(inputs)[None])
    arena = np.empty((program.arena_size, 1), np.float32)
    _fill_arena(arena, program, plan, rows, _as_senses(program, senses, 1))
    with np.errstate(all="ignore"):
        return [
            spans[0][:, 0].copy() if spans else np.empty(0, np.float32)
            for spans in _run(plan, arena, _keys(plan, seed, cell_id, update, 1))
        ]


def _run(plan: Plan, arena: Floats, keys: Words) -> Iterator[list[Floats]]:
    """Run the operations, pausing after each with its spans."""
    dice = Dice(keys)
    for kernel, operation, spans in plan.steps:
        arrays = [floats_of(arena, span) for span in spans]
        kernel(operation, dice, *arrays)
        yield arrays


def _as_rows(program: Program, inputs: ArrayLike) -> Floats:
    array = np.asarray(inputs, np.float32)
    c = program.state_size
    if array.shape[1:] != (5, c):
        raise InputError(f"{program.name} needs inputs of shape (n, 5, {c}), not {array.shape}")
    return array.reshape(len(array), 5 * c)


def _as_senses(program: Program, senses: ArrayLike | None, count: int) -> Floats:
    if not program.senses:
        return _AT_REST[:0]
    array = _AT_REST if senses is None else np.asarray(senses, np.float32)
    if array.shape not in ((SENSE_FLOATS,), (count, SENSE_FLOATS)):
        raise InputError(f"the senses must have shape ({count}, {SENSE_FLOATS}), not {array.shape}")
    return np.broadcast_to(array, (count, SENSE_FLOATS))


def _block_width(count: int, widest: int) -> int:
    if count <= widest:
        return count
    blocks = -(-count // widest)
    return -(-count // (blocks * _VECTOR_FLOATS)) * _VECTOR_FLOATS


def _fill_arena(arena: Floats, program: Program, plan: Plan, rows: Floats, senses: Floats) -> None:
    for start in range(0, len(rows), _TILE):
        arena[: rows.shape[1], start : start + _TILE] = rows[start : start + _TILE].T
    arena[plan.blanks] = 0
    if program.senses:
        put_senses(program, arena, senses)


def _keys(plan: Plan, seed: ArrayLike, cell_id: ArrayLike, update: ArrayLike, count: int) -> Words:
    return random_keys(seed, cell_id, update, count) if plan.draws else np.empty(0, np.uint32)
