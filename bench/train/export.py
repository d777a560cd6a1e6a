"""From trained weights to a program whose LEDs show the class glyphs, blended by confidence."""

import colorsys
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.program import Builder, Program
from bench.train.datasets import Dataset
from bench.train.recipe import Recipe

PERIOD_MS = 50
_LED_SIDE = 5


@dataclass(frozen=True)
class Weights:
    w1: NDArray[np.float32]  # (5c, hidden), from own, N, E, S and W
    b1: NDArray[np.float32]
    w2: NDArray[np.float32]  # (hidden, c)
    b2: NDArray[np.float32]
    head: NDArray[np.float32]  # (c, classes)


def export(weights: Weights, dataset: Dataset, recipe: Recipe) -> Program:
    alive_and_blank = np.eye(1, recipe.channels)[0]
    b = Builder(dataset.source, alive_and_blank, PERIOD_MS, dataset.labels, upright=dataset.upright)
    hidden = (b.inputs @ weights.w1 + weights.b1).relu()
    state = b.own + (hidden @ weights.w2 + weights.b2)
    if recipe.clamp:
        state = state.clamp(-1, 1)
    scores = state @ weights.head
    # MSE trains the scores themselves towards one-hot; cross-entropy trains their softmax.
    confidence = scores.clamp(0, 1) if recipe.loss == "mse" else scores.softmax()
    b.show(confidence @ glyphs(dataset).reshape(len(dataset.labels), -1))
    b.output("scores", scores)
    b.next_state(state)
    return b.build()


def glyphs(dataset: Dataset) -> NDArray[np.float32]:
    """(classes, 5, 5, 3): each shape in a hue of its own, centred, and shrunk if it has to be."""
    pictures = np.zeros((len(dataset.shapes), _LED_SIDE, _LED_SIDE, 3), np.float32)
    for index, shape in enumerate(dataset.shapes):
        places = np.array(shape)
        places = places * _LED_SIDE // max(_LED_SIDE, places.max() + 1)
        x, y = (places + (_LED_SIDE - 1 - places.max(axis=0)) // 2).T
        pictures[index, y, x] = colorsys.hsv_to_rgb(index / len(dataset.shapes), 1, 1)
    return pictures
