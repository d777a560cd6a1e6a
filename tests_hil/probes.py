"""Programs that make a cell's behaviour easy to see."""

import numpy as np

from bench import Builder, Layout, Port

ARROWS = "^>v<"
# A relayed cell sends a status about once a second, and its updates are known nearly as late.
RELAY_LAG_S = 2


def listener(name="listener", period_ms=20):
    """Keeps its call sign in channel 0, and in 1 to 4 those that it hears from N, E, S and W."""
    b = Builder(name, initial=[0.0] * 5, period_ms=period_ms)
    b.next_state(b.concatenate([side[0] for side in (b.own, b.north, b.east, b.south, b.west)]))
    return b.build()


def counter(step=1.0, *, start=0.0, channels=1, period_ms=20, weights=0):
    """Adds `step` at each update, and ignores its neighbours. `weights` only makes it larger."""
    b = Builder("counter", initial=[start] * channels, period_ms=period_ms)
    b.next_state(b.own + step)
    if weights:
        b.output("ballast", b.constant(np.arange(weights) + step))
    return b.build()


def weighty(columns):
    """A program of 20 weights a column, each of which counts towards the state."""
    weights = np.random.default_rng(columns).normal(size=(20, columns))
    b = Builder("weighty", initial=[0.5, -1.0, 2.0, 0.25], period_ms=100)
    b.next_state((b.inputs @ weights).sum().clamp(-1e4, 1e4))
    return b.build()


LISTENER, COUNTER = listener(), counter(start=100)

# The first cell's E port is joined to the second's W port.
PAIR = Layout.from_text("^^")


def call(cell, sign):
    """Give a listener its call sign."""
    cell.set_state([sign, 0, 0, 0, 0])


def heard(cell):
    """The call signs that a listener heard in its last update, by port."""
    return {port: sign for port, sign in zip(Port, cell.state[1:].tolist(), strict=True) if sign}


def bits(floats):
    """For comparing exactly: +0 and −0 differ, and all NaNs are alike."""
    values = np.asarray(floats, np.float32)
    return np.where(np.isnan(values), np.float32("nan"), values).view(np.uint32).tolist()


def wait_for(swarm, condition, within_s):
    """Cells with a cable get only `within_s`."""
    relayed = any(cell.hops for cell in swarm.cells)
    swarm.wait_for(condition, timeout=within_s + RELAY_LAG_S * relayed)


def wait_for_updates(swarm, cell, count):
    target = cell.update + count
    wait_for(swarm, lambda: cell.update >= target, 2 + count * cell.program.period_ms / 500)


def refresh(cell):
    """Have the cell say how it is now: any command is answered with a status."""
    cell.control()
