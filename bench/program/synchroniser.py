"""Lets cells on free clocks go through the generations of a lockstep swarm.

This is the scheme of Nakamura's asynchronous automata. A cell counts its generations and keeps its
last states. It waits while a neighbour is behind, so no neighbour is ever more than one ahead, and
from such a one it takes the state before the newest. The cell with the lowest count never waits,
so there is no deadlock. A missing neighbour reads as count 0, which no cell has.

Tiles come and go. A cell that finds a neighbour far ahead takes over its count. A cell on its own
holds the count 1, so that it is always the newcomer that adapts, and not the swarm.

A cell takes a neighbour that it has not yet heard for missing. So a cell that boots waits before
its first update (`firmware/core/runner.c`), and the host lets paused cells go only once they have
heard each other (`bench/swarm/lockstep.py`).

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


class Pace:
    """Whether a cell advances, from the counts of the five cells. After `last` comes 1."""

    def __init__(self, counts: Value, last: int) -> None:
        count, is_there = counts[0], counts >= 1
        leads = (counts - count) * is_there
        self.leads = leads + last * ((leads <= 1 - last) - (leads >= last - 1))
        skips = (self.leads.max() >= 2) | ~(count >= 1)
        self.advances = (self.leads.min() >= 0) & ~skips
        self.has_company = is_there[1:].max()
        count = count + self.advances + skips * self.leads.max()
        self.next_count = count - last * (count >= last + 1)


class Synchroniser:
    """The steps before a rule, which fill its `inputs`, and those after it."""

    def __init__(self, graph: Graph, initial: NDArray[np.float32], depth: int) -> None:
        self._graph, self._c, self._depth = graph, len(initial), depth
        self.initial = np.append(np.tile(initial, depth), 1).astype("<f4")
        width = len(self.initial)
        states = Value(graph, View.whole(Home.INPUTS, 5 * width))
        self.own = view_of(states[:width], graph)
        self._histories = [states[i * width : (i + 1) * width - 1] for i in range(5)]
        self._pace = Pace(states[range(width - 1, 5 * width, width)], LAST_COUNT)

    def before(self, inputs: View) -> None:
        """Give the rule all five states of one generation."""
        graph, depth = self._graph, self._depth
        ages = (self._pace.leads + ~self._pace.advances) @ np.repeat(np.eye(5), depth, axis=1)
        picks = (ages - np.tile(range(depth), 5)) ** 2 <= 0.25
        for i, history in enumerate(self._histories):
            pick = view_of(picks[i * depth : (i + 1) * depth], graph)
            state = graph.multiply(pick, view_of(history, graph), 1, depth, self._c)
            graph.copy(state, inputs.part(i * self._c, self._c))

    def after(self, result: View) -> View:
        """The whole next state, from what the rule has computed."""
        graph, history = self._graph, self._histories[0]
        shifted = Value(graph, graph.join([result, view_of(history[: -self._c], graph)]))
        count = (self._pace.next_count - 1).relu() * self._pace.has_company + 1
        parts = [where(graph, self._pace.advances, shifted, history), count]
        return graph.join([view_of(part, graph) for part in parts])
