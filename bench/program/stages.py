"""A synchronous rule whose cells share values, so that a generation takes several updates.

Each update is a stage. A value that is shared gets channels of its own. The cell fills them in the
first stage that can compute the value, and its neighbours read them from the next stage on. The
last stage writes the rule's state. A program cannot branch, so every update computes everything,
and keeps only what is due.

The cells wait for each other from stage to stage, as in `synchroniser.py`, so a neighbour is at
most one stage ahead. It cannot have written over a shared value that is still needed. It can have
written over its state, so the channels that the last stage reads from neighbours are kept twice.

The whole state is the rule's state, those second copies, the shared and held values, and the count.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bench.program.graph import Buffer, Graph, Home, Step, View, needed
from bench.program.synchroniser import Pace
from bench.program.traits import MAX_UPDATES
from bench.program.value import Value, view_of, where

LAST_GENERATION = 2**17  # Then comes 1 again, while float32 still has room for the 16ths.


@dataclass(frozen=True)
class _Slot:
    """Channels that take the value of `source` when the cell leaves this stage."""

    source: View
    stage: int


class Stages:
    """Plans the stages of a rule. `shown` are its LEDs and outputs."""

    def __init__(self, rule: Graph, inputs: View, state: View, shown: Sequence[View]) -> None:
        self._inputs, self._state, self._shown = inputs, state, shown
        self._rule_dice = rule.dice
        self._c = c = state.length
        self._steps = steps = needed(rule.steps, [state, *shown])
        self._stage_of = _stages(steps)
        self.updates = 1 + max(map(self._stage, [state, *shown]))
        self._channel_of = _channels_of(steps, state)

        shares = [step for step in steps if step.is_share]
        early = _reads(needed(steps, [share.views[1] for share in shares]))
        early |= {share.views[1] for share in shares}
        drawn = {view.buffer for view in early} & rule.dice
        self._slots = {
            s.views[0].buffer: _Slot(s.views[1], self._stage(s.views[1])) for s in shares
        }
        # Each update draws anew, so numbers that a later stage must find again are held.
        self._dice = {
            buffer: _Slot(View.whole(Home.SCRATCH, buffer.length), 0)
            for buffer in dict.fromkeys(step.views[0].buffer for step in steps if step.views)
            if buffer in drawn
        }
        self._follows_state = [v for v in shown if self._is_heard(v) and self._is_of_state(v)]
        self._held = {
            view: _Slot(view, self.updates - 1)
            for view in shown
            if self._is_heard(view) and view not in self._follows_state
        }
        last = self._sources([state, *self._held])
        heard = {i % c for v in last if v.buffer is inputs.buffer for i in _floats(v) if i >= c}
        self._twice = [i for i in sorted(heard) if self._channel_of.get((inputs.buffer, i)) != i]

        kept = self._slots | self._dice | self._held
        self._kept = list(kept.values())
        self._starts: dict[Buffer | View, int] = {}
        self.width = c + len(self._twice) + 1
        for key, slot in kept.items():
            self._starts[key] = self.width - 1
            self.width += slot.source.length

    @property
    def cost(self) -> str:
        """What the channels are for, in words."""
        parts = {
            "of its own": self._c,
            "kept twice": len(self._twice),
            "shared with neighbours": _length(self._slots.values()),
            "for random numbers": _length(self._dice.values()),
            "for LEDs and outputs that need more than the next state": _length(self._held.values()),
        }
        listed = ", ".join(f"{count} {what}" for what, count in parts.items() if count)
        return f"{self.width} channels: {listed}, and the count"

    def initial(self, state: NDArray[np.float32]) -> NDArray[np.float32]:
        blank = np.zeros(_length(self._kept))
        return np.concatenate([state, state[self._twice], blank, [1]]).astype("<f4")

    def record(self, graph: Graph) -> tuple[View, View, list[View]]:
        """Add all steps. Returns the whole state, the whole next state, and what is shown."""
        width, c, last = self.width, self._c, self.updates - 1
        whole = View.whole(Home.INPUTS, 5 * width)
        states = Value(graph, whole)
        counts = states[range(width - 1, 5 * width, width)]
        generations = _nearest(counts - (0.5 - 0.5 / MAX_UPDATES))
        stages = _nearest((counts - generations) * MAX_UPDATES)
        ticks = (generations - 1) * self.updates + stages + 1
        pace = Pace(ticks, self.updates * LAST_GENERATION)
        is_at = stages[0] == np.arange(self.updates)
        self._fill_inputs(graph, states, (pace.leads[1:] >= 1) & is_at[last])

        def placed(view: View) -> View:
            """A shared value lies in the state of the cell that it is from."""
            if view.buffer not in self._slots:
                return view
            side, start = divmod(view.start, view.buffer.length // 5)
            return whole.part(side * width + self._starts[view.buffer] + start, view.length)

        for step in self._steps:
            if step.views and (dice := self._dice.get(step.views[0].buffer)):
                graph.steps.append(replace(step, views=(dice.source, *step.views[1:])))
                held = whole.part(self._starts[step.views[0].buffer], dice.source.length)
                now = where(graph, is_at[0], Value(graph, dice.source), Value(graph, held))
                graph.copy(view_of(now, graph), step.views[0])
            elif not step.is_share:
                graph.steps.append(replace(step, views=tuple(map(placed, step.views))))

        twice = [view_of(states[self._twice], graph)] if self._twice else []
        fresh = graph.join([placed(self._state), *twice, *(placed(s.source) for s in self._kept)])
        due = [last] * (c + len(self._twice))
        due += [slot.stage for slot in self._kept for _ in range(slot.source.length)]
        leaves = pace.advances & is_at
        is_due = leaves @ np.eye(self.updates)[:, due] >= 1
        kept = view_of(where(graph, is_due, Value(graph, fresh), states[: width - 1]), graph)

        done = (pace.next_count - 1).relu()
        generation = _nearest((done + 0.5) / self.updates - 0.5)
        count = generation * pace.has_company + 1
        count = count + (done - generation * self.updates) / MAX_UPDATES
        next_state = graph.join([kept, view_of(count, graph)])

        from_state = self._record_again(graph, self._follows_state, kept)
        shown = [
            kept.part(self._starts[view], view.length)
            if view in self._held
            else from_state(view)
            if view in self._follows_state
            else view
            for view in self._shown
        ]
        return whole.part(0, width), next_state, shown

    def _fill_inputs(self, graph: Graph, states: Value, has_gone_on: Value) -> None:
        """Give the rule all five states of one generation."""
        c, twice = self._c, self._twice
        order = [c + twice.index(i) if i in twice else i for i in range(c)]
        for side in range(5):
            start = side * self.width
            state = states[start : start + c]
            if side and twice:
                both = states[start : start + c + len(twice)]
                newer, older = both[twice], both[c:]
                gone_on = has_gone_on[side - 1]
                chosen = view_of(gone_on * older + ~gone_on * newer, graph)
                state = Value(graph, graph.join([view_of(state, graph), chosen]))[order]
            graph.copy(view_of(state, graph), self._inputs.part(side * c, c))

    def _record_again(self, graph: Graph, views: list[View], state: View) -> Callable[[View], View]:
        """Compute them from the state that the cell keeps, which is right at every stage."""
        twins: dict[Buffer, Buffer] = {}

        def twin(view: View) -> View:
            if (channel := self._channel(view)) is not None:
                return state.part(channel, view.length)
            return replace(view, buffer=twins.get(view.buffer, view.buffer))

        for step in self._back_from(views, lambda view: self._channel(view) is not None):
            result, *sources = step.views
            buffer = twins.setdefault(result.buffer, replace(result.buffer))
            graph.steps.append(
                replace(step, views=(replace(result, buffer=buffer), *map(twin, sources)))
            )
        return twin

    def _stage(self, view: View) -> int:
        return self._stage_of.get(view.buffer, 0)

    def _channel(self, view: View) -> int | None:
        """Where these floats lie in the next state, if they do."""
        first, *rest = (self._channel_of.get((view.buffer, i)) for i in _floats(view))
        in_a_row = first is not None and rest == list(range(first + 1, first + view.length))
        return first if in_a_row else None

    def _is_heard(self, view: View) -> bool:
        return any(
            v.buffer in self._slots
            or (v.buffer is self._inputs.buffer and v.start + v.length > self._c)
            for v in self._sources([view])
        )

    def _is_of_state(self, view: View) -> bool:
        """Whether the next state decides it, with constants and senses."""
        steps = self._back_from([view], lambda view: self._channel(view) is not None)
        passing = {self._inputs.buffer, *self._slots, *self._rule_dice}
        return not any(
            v.buffer in passing and self._channel(v) is None for v in {view, *_reads(steps)}
        )

    def _sources(self, views: list[View]) -> set[View]:
        """All that one update reads to compute these."""
        return {*views, *_reads(self._back_from(views, lambda view: False))}

    def _back_from(self, views: list[View], is_known: Callable[[View], bool]) -> list[Step]:
        """The steps of one update that lead to these, from what is known."""
        wanted, found = {view.buffer for view in views if not is_known(view)}, []
        for step in reversed(self._steps):
            if step.views and step.views[0].buffer in wanted and not step.is_share:
                wanted.update(view.buffer for view in step.views[1:] if not is_known(view))
                found.append(step)
        return found[::-1]


def _stages(steps: list[Step]) -> dict[Buffer, int]:
    """The first stage in which each buffer is right."""
    stages: dict[Buffer, int] = {}
    for step in steps:
        if step.views:
            latest = max(stages.get(view.buffer, 0) for view in step.views)
            stages[step.views[0].buffer] = latest + step.is_share
    return stages


def _channels_of(steps: list[Step], state: View) -> dict[tuple[Buffer, int], int]:
    """The floats that become the next state by copying alone, each with its channel."""
    channels = {(state.buffer, i): channel for channel, i in enumerate(_floats(state))}
    for step in reversed(steps):
        if step.is_copy:
            target, source, _ = step.views
            for to, start in zip(_floats(target), _floats(source), strict=True):
                if (target.buffer, to) in channels:
                    channels[source.buffer, start] = channels[target.buffer, to]
    return channels


def _floats(view: View) -> Iterator[int]:
    return iter(range(view.start, view.start + view.length))


def _reads(steps: list[Step]) -> set[View]:
    return {view for step in steps for view in step.views[1:]}


def _length(slots: Iterable[_Slot]) -> int:
    return sum(slot.source.length for slot in slots)


def _nearest(x: Value) -> Value:
    """The nearest whole number, for |x| up to 2**22: around 1.5 × 2**23, float32 has no others."""
    return x + 1.5 * 2**23 - 1.5 * 2**23
