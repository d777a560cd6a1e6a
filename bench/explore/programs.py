"""The programs that tables run, each with the words that make it again in a test."""

import functools
import inspect
from dataclasses import dataclass

import numpy as np

from bench.program import Builder, Program, shipped_names
from bench.program.source import literal


def mixer(channels: int, period_ms: int, weights: int = 0) -> Program:
    """Each state depends on all five inputs and on chance. `weights` makes the file large."""
    b = Builder("mixer", initial=[0.0] * channels, period_ms=period_ms)
    mixed = b.own * 0.3 + (b.north + b.east + b.south + b.west) * 0.1 + b.random(channels)
    if weights:
        mixed += (b.random(weights // 100) @ np.full((weights // 100, 100), 0.01)).mean()
    b.next_state(mixed.clamp(0, 4))
    return b.build()


@dataclass(frozen=True)
class Mixer:
    channels: int
    period_ms: int
    weights: int = 0

    @property
    def program(self) -> Program:
        return _built(self)

    def __str__(self) -> str:
        weights = f", weights={self.weights}" if self.weights else ""
        return f"mixer(channels={self.channels}, period_ms={self.period_ms}{weights})"

    def definition(self) -> str:
        return inspect.getsource(mixer)


@dataclass(frozen=True)
class Shipped:
    name: str

    @property
    def program(self) -> Program:
        return _built(self)

    def __str__(self) -> str:
        return f'Program.load("{self.name}")'

    def definition(self) -> str:
        return ""


@dataclass(frozen=True)
class Given:
    """The user's own. A table has one at most."""

    data: bytes

    @property
    def program(self) -> Program:
        return _built(self)

    def __str__(self) -> str:
        return "PROGRAM"

    def definition(self) -> str:
        return f"PROGRAM = {literal(self.program)}\n"


Recipe = Mixer | Shipped | Given


def recipe_for(name_or_path: str) -> Recipe:
    program = Program.load(name_or_path)
    is_shipped = name_or_path in shipped_names()
    return Shipped(name_or_path) if is_shipped else Given(program.data)


@functools.lru_cache(maxsize=512)
def _built(recipe: Recipe) -> Program:
    match recipe:
        case Mixer():
            return mixer(recipe.channels, recipe.period_ms, recipe.weights)
        case Shipped():
            return Program.load(recipe.name)
        case Given():
            return Program.from_bytes(recipe.data)
