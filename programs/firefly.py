"""Fireflies that come to flash together: the paper's Algorithm 1, tuned for real links.

A flash reaches a neighbour an update late, by when a neighbour that is in step has flashed too.
Kicking it then pushes the two apart again. So a cell ignores flashes early in its cycle, and can
afford a much stronger kick.
"""

import numpy as np

from bench.program import Builder, Program, Value

PHASE, FLASH, STARTED = range(3)
K = 0.01
KICK = 0.2
DEAF_BELOW = 0.1


def build() -> Program:
    b = new_builder("firefly")
    phase = current_phase(b) + K
    kicked = neighbour_flashed(b) * (phase - DEAF_BELOW).step()
    flash_when_due(b, phase + kicked * (KICK * phase + K * b.random()))
    return b.build()


def new_builder(name: str) -> Builder:
    return Builder(name, initial=[0.0, 0.0, 0.0], period_ms=20)


def current_phase(b: Builder) -> Value:
    """The phase in the state. All cells load the same state, so the first update draws one."""
    return b.own[PHASE] + (1 - b.own[STARTED]) * b.random()


def neighbour_flashed(b: Builder) -> Value:
    """1 if any neighbour flashed in its last update, else 0."""
    return (b.north[FLASH] + b.east[FLASH] + b.south[FLASH] + b.west[FLASH] - 0.5).step()


def flash_when_due(b: Builder, phase: Value) -> None:
    """End the update: at phase 1, flash red and start again. Brightness shows the phase."""
    flash = (phase - 1).step()
    phase = phase * (1 - flash)
    b.next_state(b.concatenate([phase, flash, 1]))
    b.output("phase", phase)
    grey, red = [0.5, 0.5, 0.5], [1.0, 0.0, 0.0]
    b.show(b.concatenate([phase, flash]) @ np.tile([grey, red], 25))
