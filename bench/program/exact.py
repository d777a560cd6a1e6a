"""Comparisons and choices, made of the 11 operations without any rounding.

A mask is a vector of 0 and 1. Multiplying by one is not enough to choose, because infinity × 0 is
NaN. But RELU and STEP turn NaN into 0, and every recipe here is built on that. The graph knows
which values are certainly finite, and those take a shorter way. All views of a call are equally
long.
"""

import numpy as np

from bench.program.format import Code
from bench.program.graph import Graph, Kind, View, constant, numbers_of

_HUGE = 2.0**127  # Its square is infinite.


class Exact:
    """Records recipes in a graph."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    def greater(self, x: View, y: View) -> View:
        return self.invert(self._not_greater(x, y))

    def at_least(self, x: View, y: View) -> View:
        if self._finite(x) or self._finite(y):
            return self._step(self._minus(x, y))
        # The difference of equal infinities is NaN, so it cannot tell them from a real NaN.
        return self.both(self._not_greater(y, x), self._are_numbers(x, y))

    def equal(self, x: View, y: View) -> View:
        return self.both(self.at_least(x, y), self._not_greater(x, y))

    def both(self, p: View, q: View) -> View:
        return self._graph.mark(self._times(p, q), Kind.MASK)

    def either(self, p: View, q: View) -> View:
        return self._step(self._plus(self._plus(p, q), -1))

    def invert(self, p: View) -> View:
        return self._step(self._negated(p))

    def absolute(self, x: View) -> View:
        sign = self._plus(self._times(self._step(x), 2), -1)
        return self._graph.mark(self._times(x, sign), self._graph.kind(x))

    def where(self, p: View, x: View, y: View) -> View:
        q = self.invert(p)
        chosen = self._plus(self._gate(p, x), self._gate(q, y))
        lost = [
            self.both(mask, self.invert(self._are_numbers(view)))
            for mask, view in ((p, x), (q, y))
            if not self._finite(view)
        ]
        if lost:
            return self._nan_where(lost[0] if len(lost) == 1 else self._plus(*lost), chosen)
        return self._graph.mark(chosen, min(self._graph.kind(x), self._graph.kind(y)))

    def extreme(self, x: View, y: View, *, largest: bool) -> View:
        """The larger or the smaller of each pair, or NaN if either is."""
        p = self._step(self._minus(x, y) if largest else self._minus(y, x))
        chosen = self._plus(self._gate(p, x), self._gate(self.invert(p), y))
        if doubtful := [view for view in (x, y) if not self._finite(view)]:
            return self._nan_where(self.invert(self._are_numbers(*doubtful)), chosen)
        return self._graph.mark(chosen, min(self._graph.kind(x), self._graph.kind(y)))

    def clamp(self, x: View, low: View, high: View) -> View:
        """`low` and `high` are constants. NaN is not at least `low`, and so becomes it."""
        from_low, from_high = self.at_least(x, low), self.at_least(x, high)
        inside = self.both(from_low, self.invert(from_high))
        if (numbers_of(low) >= 0).all():
            held = self._relu(self._times(x, inside))
        else:
            held = self._gate(inside, x)
        if numbers_of(low).any():
            held = self._plus(held, self._gate(self.invert(from_low), low))
        held = self._plus(held, self._gate(from_high, high))
        bounded = self._finite(low) and self._finite(high)
        return self._graph.mark(held, Kind.FINITE if bounded else Kind.ANY)

    def _gate(self, p: View, x: View) -> View:
        """`x` where the mask is 1, and 0 elsewhere. A NaN becomes 0 too."""
        product = self._times(x, p)
        if self._finite(x):
            return product
        return self._minus(self._relu(product), self._relu(self._negated(product)))

    def _nan_where(self, p: View, x: View) -> View:
        huge = self._times(p, _HUGE)
        return self._plus(x, self._times(self._times(huge, huge), 0))

    def _are_numbers(self, *views: View) -> View:
        """1 where none of them is NaN: a sum of squares is at least 0 unless it is NaN."""
        squares = [self._times(view, view) for view in views]
        return self._step(squares[0] if len(squares) == 1 else self._plus(*squares))

    def _not_greater(self, x: View, y: View) -> View:
        return self._step(self._negated(self._relu(self._minus(x, y))))

    def _finite(self, x: View) -> bool:
        return self._graph.kind(x) >= Kind.FINITE

    def _minus(self, x: View, y: View) -> View:
        return self._plus(x, self._negated(y))

    def _negated(self, x: View) -> View:
        return constant(-numbers_of(x)) if x.buffer.data else self._times(x, -1)

    def _plus(self, x: View, y: View | float) -> View:
        return self._pairwise(Code.ADD, x, y)

    def _times(self, x: View, y: View | float) -> View:
        return self._pairwise(Code.MUL, x, y)

    def _pairwise(self, code: Code, x: View, y: View | float) -> View:
        other = y if isinstance(y, View) else constant(np.full(x.length, y))
        return self._graph.apply(code, x.length, x, other)

    def _relu(self, x: View) -> View:
        return self._graph.apply(Code.RELU, x.length, x)

    def _step(self, x: View) -> View:
        return self._graph.apply(Code.STEP, x.length, x)
