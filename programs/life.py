"""Conway's Life, one cell a tile. A press switches a tile, and the swarm then waits for more.

A countdown slows the game down for the eye. Every tile takes the largest countdown that it hears,
so all reach 0 together, and one press holds up the whole swarm.
"""

import numpy as np

from bench.program import Builder, Program
from programs.geometry import LED_X, LED_Y, paint

ALIVE, WAS_ALIVE, COUNTDOWN, PRESSED = range(4)
STEPS_A_GENERATION, STEPS_AFTER_A_PRESS = 8, 80  # A step takes two updates.


def build() -> Program:
    b = Builder("life", initial=[0, 0, STEPS_A_GENERATION, 0], period_ms=20, synchronous=True)
    alive = b.own[ALIVE]
    count = b.neighbours(alive).sum()
    countdown = b.inputs[COUNTDOWN :: len(b.own)].max() - 1
    due = countdown <= 0
    lives = b.where(due, (count == 3) | (count + alive == 3), alive)
    countdown = b.where(due, STEPS_A_GENERATION, countdown)

    pressed = b.buttons.max()
    lives = lives != (pressed > b.own[PRESSED])
    countdown = b.where(pressed, STEPS_AFTER_A_PRESS, countdown)
    b.next_state(b.concatenate([lives, b.where(due, alive, b.own[WAS_ALIVE]), countdown, pressed]))

    # Green while it lives, a blue trace once it has died, and amber corners while the swarm waits.
    corners = b.constant(np.hypot(LED_X, LED_Y) > 0.5)
    trace = b.own[WAS_ALIVE] > alive
    body = alive * [0.2, 1.0, 0.3] + trace * [0.0, 0.02, 0.12]
    waiting = (b.own[COUNTDOWN] - STEPS_A_GENERATION).relu() / STEPS_AFTER_A_PRESS
    b.show(paint(b, ~corners, body) + paint(b, corners, waiting * [0.5, 0.2, 0.0]))
    return b.build()
