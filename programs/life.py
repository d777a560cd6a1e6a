"""Conway's Life, one cell a tile. A press switches a tile, and the swarm then waits for more.

A tile has no link to its diagonal neighbours, so each tile passes on who is alive around it. A
countdown gives that news time to arrive. Every tile takes the largest countdown that it hears, so
all reach 0 together, and one press holds up the whole swarm.
"""

import numpy as np

from bench.program import Builder, Program, Value
from programs.geometry import LED_X, LED_Y, PORTS, around, paint, towards

ALIVE, WAS_ALIVE, COUNTDOWN, PRESSED, SEEN = range(5)  # SEEN has a channel for each port.
STEPS_A_GENERATION, STEPS_AFTER_A_PRESS = 16, 160


def build() -> Program:
    b = Builder(
        "life", initial=[0, 0, STEPS_A_GENERATION, 0, 0, 0, 0, 0], period_ms=20, synchronous=True
    )
    alive, seen = b.own[ALIVE], around(b, ALIVE)
    count = seen.sum() + diagonals(b).sum()
    countdown = b.inputs[COUNTDOWN :: len(b.own)].max() - 1
    due = countdown <= 0
    lives = b.where(due, (count == 3) | (count + alive == 3), alive)
    countdown = b.where(due, STEPS_A_GENERATION, countdown)

    pressed = b.buttons.max()
    lives = lives != (pressed > b.own[PRESSED])
    countdown = b.where(pressed, STEPS_AFTER_A_PRESS, countdown)
    b.next_state(
        b.concatenate([lives, b.where(due, alive, b.own[WAS_ALIVE]), countdown, pressed, seen])
    )

    # Green while it lives, a blue trace once it has died, and amber corners while the swarm waits.
    corners = b.constant(np.hypot(LED_X, LED_Y) > 0.5)
    trace = b.own[WAS_ALIVE] > alive
    body = alive * [0.2, 1.0, 0.3] + trace * [0.0, 0.02, 0.12]
    waiting = (b.own[COUNTDOWN] - STEPS_A_GENERATION).relu() / STEPS_AFTER_A_PRESS
    b.show(paint(b, ~corners, body) + paint(b, corners, waiting * [0.5, 0.2, 0.0]))
    return b.build()


def diagonals(b: Builder) -> Value:
    """Who is alive at NE, SE, SW and NW. Either of the two tiles beside a corner can tell."""
    clockwise, anticlockwise = towards(b, SEEN, PORTS + 1), towards(b, SEEN, PORTS - 1)
    return b.maximum(clockwise, anticlockwise[[1, 2, 3, 0]])
