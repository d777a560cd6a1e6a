"""What is done over the debug interface: the self-test, and storing a program, verified."""

import functools
import struct

import numpy as np

from bench.check import CellView
from bench.flash.steps import Ask, FinalError, Steps
from bench.program import Program
from bench.protocol import commands
from bench.protocol.messages import LED_BYTES
from bench.reference import run_update, same_bits

_TRIALS = 8
_SEED = 1


@functools.cache
def _test_program() -> Program:
    return Program.load("selftest")


def self_test(view: CellView) -> Steps[None]:
    """Run every operation on the cell, against the reference. The test program stays in its RAM."""
    program = _test_program()
    size = program.state_size
    inputs = np.random.default_rng(_SEED).uniform(-1, 1, (_TRIALS, 5, size)).astype("<f4")
    updates = np.arange(1, _TRIALS + 1)
    expected = run_update(program, inputs, seed=_SEED, cell_id=view.status.chip_id, update=updates)
    trials = [commands.evaluate(x.tobytes(), _SEED, n) for n, x in enumerate(inputs, 1)]
    load = [*commands.load(program.data), commands.commit(program.id, store=False, paused=True)]
    answers = yield Ask(view, load + trials)
    for answer, state, leds in zip(
        answers[len(load) :], expected.state, expected.leds, strict=True
    ):
        if len(answer) < 4 * size + LED_BYTES:
            raise FinalError("it fails the self-test: its answer is cut short", blame=True)
        actual = np.frombuffer(answer, "<f4", size)
        if not (same := same_bits(actual, state)).all():
            channel = int(same.argmin())
            raise FinalError(
                f"it fails the self-test: channel {channel} is {actual[channel]:.9g}, "
                f"and the reference has {state[channel]:.9g}",
                blame=True,
            )
        if answer[4 * size :][:LED_BYTES] != leds.tobytes():
            raise FinalError("it fails the self-test: its LEDs are not the reference's", blame=True)


def store(view: CellView, program: Program) -> Steps[None]:
    """Leave the program in flash and running."""
    offsets = range(0, len(program.data), commands.CHUNK_BYTES)
    load = [*commands.load(program.data), commands.commit(program.id, store=True, paused=False)]
    answers = yield Ask(view, load + [commands.read(offset) for offset in offsets])
    head = struct.pack("<II", program.id, len(program.data))
    chunks = [head + program.data[offset : offset + commands.CHUNK_BYTES] for offset in offsets]
    if answers[len(load) :] != chunks or view.status.stored_id != program.id:
        raise FinalError(f"it does not hold {program.name} after storing it", blame=True)
