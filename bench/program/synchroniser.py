"""Lets cells on free clocks go through the generations of a lockstep swarm.

This is the scheme of Nakamura's asynchronous automata. A cell counts its generations and keeps its
last states. It waits while a neighbour is behind, so no neighbour is ever more than one ahead, and
from such a one it takes the state before the newest. The cell with the lowest count never waits,
so there is no deadlock. A missing neighbour reads as count 0, which no cell has.

Tiles come and go. A cell that finds a neighbour far ahead takes over its count. A cell on its own
holds the count 1, so that it is always the newcomer that adapts, and not the swarm.

The whole state is the rule's state, then the one or two before it, then the count.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from bench.program.graph import Graph, Home, Step, View
from bench.program.value import Value, view_of, where

LAST_COUNT = 2**23  # Then comes 1 again, well before float32 stops counting.


def depth_needed(steps: list[Step], inputs: View, shown: Iterable[View]) -> int:
    """How many states a cell must keep.

    A waiting cell computes its last generation again, to show the same as before. If what it shows
    depends on its neighbours, it needs a third state from one that has gone ahead.
    """
    heard = set()

    def is_heard(view: View) -> bool:
        if view.buffer is inputs.buffer:
            return view.start + view.length > inputs.length // 5
        return view.buffer in heard

    for step in steps:
        if any(map(is_heard, step.views[1:])):
            heard.add(step.views[0].buffer)
    return 3 if any(map(is_heard, shown)) else 2


class Synchroniser:
    """The steps before a rule, which fill its `inputs`, and those after it."""

    def __init__(self, graph: Graph, initial: NDArray[np.float32], depth: int) -> None:
        self._graph, self._c, self._depth = graph, len(initial), depth
        self.initial = np.append(np.tile(initial, depth), 1).astype("<f4")
        width = len(self.initial)
        states = Value(graph, View.whole(Home.INPUTS, 5 * width))
        self.own = view_of(states[:width], graph)
        self._histories = [states[i * width : (i + 1) * width - 1] for i in range(5)]

        counts = states[range(width - 1, 5 * width, width)]
        self._count, self._is_there = counts[0], counts >= 1
        leads = (counts - self._count) * self._is_there
        self._leads = leads + LAST_COUNT * ((leads <= 1 - LAST_COUNT) - (leads >= LAST_COUNT - 1))
        self._skips = (self._leads.max() >= 2) | ~(self._count >= 1)
        self._advances = (self._leads.min() >= 0) & ~self._skips

    def before(self, inputs: View) -> None:
        """Give the rule all five states of one generation."""
        graph, depth = self._graph, self._depth
        ages = (self._leads + ~self._advances) @ np.repeat(np.eye(5), depth, axis=1)
        picks = (ages - np.tile(range(depth), 5)) ** 2 <= 0.25
        for i, history in enumerate(self._histories):
            pick = view_of(picks[i * depth : (i + 1) * depth], graph)
            state = graph.multiply(pick, view_of(history, graph), 1, depth, self._c)
            graph.copy(state, inputs.part(i * self._c, self._c))

    def after(self, result: View) -> View:
        """The whole next state, from what the rule has computed."""
        graph, history = self._graph, self._histories[0]
        shifted = Value(graph, graph.join([result, view_of(history[: -self._c], graph)]))
        count = self._count + self._advances + self._skips * self._leads.max()
        count = count - LAST_COUNT * (count >= LAST_COUNT + 1)
        count = (count - 1).relu() * self._is_there[1:].max() + 1
        parts = [where(graph, self._advances, shifted, history), count]
        return graph.join([view_of(part, graph) for part in parts])
