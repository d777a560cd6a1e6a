"""What is done over the debug interface: the self-test, and storing a program, verified."""

import functools
import struct
from collections.abc import Sequence

import numpy as np

from bench.check import CellView
from bench.errors import CellError
from bench.flash.steps import Ask, FinalError, Steps
from bench.layout import Port
from bench.program import Builder, Program
from bench.protocol import Controls, commands
from bench.protocol.messages import LED_BYTES
from bench.reference import run_update, same_bits
from bench.swarm import Swarm

_TRIALS, _RAW_TRIALS = 8, 3
_SEED = 1


@functools.cache
def _test_program() -> Program:
    return Program.load("selftest")


@functools.cache
def _raw_program() -> Program:
    """Its state is each operation's result as it is, where `selftest` can round an error away."""
    b = Builder("raw-results", initial=[0.0] * 32)
    x, y = b.own, b.north
    results = [
        (x[:8] * 8).softmax(),
        (x[8:14] * 12).sigmoid(),
        (x[14:18] * y[14:18] * 3).tanh(),
        x[18:20] / y[18:20],
        x[20:22].abs().sqrt(),
        b.matmul(x[:12], y[:6], m=2, k=6, n=1),
        x[22:24] + y[22:24],
        *(b.random(2), x.max(), x.argmax(), x[0].step(), b.fill(1, 0.1)),
    ]
    b.next_state(b.concatenate(results))
    return b.build()


def self_test(view: CellView) -> Steps[None]:
    """Run every operation on the cell, against the reference. `selftest` stays in its RAM."""
    for program, count in ((_raw_program(), _RAW_TRIALS), (_test_program(), _TRIALS)):
        yield Ask(view, commands.load(program.data))
        yield from _evaluate(view, program, count)


def deliver_self_test(swarm: Swarm, views: Sequence[CellView]) -> dict[CellView, CellError]:
    program = _test_program()
    return swarm.deliver(views, program.data, commands.check_load(program.id))


def run_self_test(view: CellView, count: int) -> Steps[None]:
    """For a cell that has the test program in its spare RAM."""
    return _evaluate(view, _test_program(), count)


def _evaluate(view: CellView, program: Program, count: int) -> Steps[None]:
    size = program.state_size
    inputs = np.random.default_rng(_SEED).uniform(-1, 1, (count, 5, size)).astype("<f4")
    updates = np.arange(1, count + 1)
    expected = run_update(program, inputs, seed=_SEED, cell_id=view.status.chip_id, update=updates)
    trials = [commands.evaluate(x.tobytes(), _SEED, n) for n, x in enumerate(inputs, 1)]
    answers = yield Ask(view, [commands.commit(program.id, store=False, paused=True), *trials])
    for answer, state, leds in zip(answers[1:], expected.state, expected.leds, strict=True):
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


def link_test(swarm: Swarm, view: CellView, port: Port, neighbour: CellView) -> None:
    """After their self-tests: one update of a cell, on a state that crosses the link at `port`."""
    program, controls = _test_program(), view.status.controls
    inputs = np.zeros((1, 5, program.state_size), "<f4")
    inputs[0, [0, 1 + port]] = np.random.default_rng(_SEED).uniform(-1, 1, (2, program.state_size))
    swarm.ask(neighbour, commands.set_state(inputs[0, 1 + port].tobytes()))
    swarm.ask(view, commands.set_state(inputs[0, 0].tobytes()))
    swarm.ask(view, commands.control(Controls(controls.turn, mute=frozenset(Port) - {port})))
    swarm.ask(view, commands.latch({port: (neighbour.epoch, 0)}))
    swarm.ask(view, commands.compute(1))
    swarm.ask(view, commands.control(controls))
    status = view.status
    expected = run_update(program, inputs, seed=status.seed, cell_id=status.chip_id, update=1)
    if status.packed_state != expected.state[0].astype("<f4").tobytes():
        words = f"its update on a state from cell {neighbour.id} is not the reference's"
        raise FinalError(words, blame=False)


def store(view: CellView, program: Program) -> Steps[None]:
    """Leave the program in flash and running."""
    offsets = range(0, len(program.data), commands.CHUNK_BYTES)
    load = [*commands.load(program.data), commands.commit(program.id, store=True, paused=False)]
    answers = yield Ask(view, load + [commands.read(offset) for offset in offsets])
    head = struct.pack("<II", program.id, len(program.data))
    chunks = [head + program.data[offset : offset + commands.CHUNK_BYTES] for offset in offsets]
    if answers[len(load) :] != chunks or view.status.stored_id != program.id:
        raise FinalError(f"it does not hold {program.name} after storing it", blame=True)
