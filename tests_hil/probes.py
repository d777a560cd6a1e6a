"""Programs that make a cell's behaviour easy to see, and ways to give it raw commands."""

import numpy as np

from bench import Builder, Layout, Port
from bench.protocol.messages import Result
from bench.swarm.session import RefusedError

ARROWS = "^>v<"


def listener(name="listener", period_ms=20):
    """Keeps its call sign in channel 0, and in 1 to 4 those that it hears from N, E, S and W."""
    b = Builder(name, initial=[0.0] * 5, period_ms=period_ms)
    b.next_state(b.concatenate([side[0] for side in (b.own, b.north, b.east, b.south, b.west)]))
    return b.build()


def counter(period_ms=20):
    """Counts its updates, from 100."""
    b = Builder("counter", initial=[100.0], period_ms=period_ms)
    b.next_state(b.own + 1)
    return b.build()


LISTENER, COUNTER = listener(), counter()

# The first cell's E port is joined to the second's W port.
PAIR = Layout.from_text("^^")


def call(cell, sign):
    """Give a listener its call sign."""
    cell.set_state([sign, 0, 0, 0, 0])


def heard(cell):
    """The call signs that a listener heard in its last update, by port."""
    return {port: sign for port, sign in zip(Port, cell.state[1:].tolist(), strict=True) if sign}


def bits(floats):
    return np.asarray(floats, np.float32).view(np.uint32).tolist()


def outcome(swarm, cell, *commands):
    """The result and detail of the first command that the cell refuses; else DONE and 0."""
    try:
        swarm.session.tell([cell.view], *commands)
    except RefusedError as refusal:
        return refusal.result, refusal.detail
    return Result.DONE, 0


def wait_for_updates(swarm, cell, count):
    target = cell.update + count
    swarm.wait_for(lambda: cell.update >= target, timeout=2 + count * cell.program.period_ms / 500)
