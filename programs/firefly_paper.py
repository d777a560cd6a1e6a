"""The paper's Algorithm 1 to the letter, with k = 0.01 and noise in (−k, k).

It needs hundreds of periods to synchronise; `firefly` needs a few.
"""

from bench.program import Program
from programs.firefly import K, current_phase, flash_when_due, neighbour_flashed, new_builder


def build() -> Program:
    b = new_builder("firefly-paper")
    phase = current_phase(b) + K
    noise = 2 * K * b.random() - K
    flash_when_due(b, phase + neighbour_flashed(b) * (K * phase + noise))
    return b.build()
