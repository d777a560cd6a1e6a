"""Writing a program as numpy-style expressions."""

import math
import operator
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench import arguments
from bench.errors import InputError
from bench.program import format as fmt
from bench.program.format import Code, Contents, Sense
from bench.program.graph import Graph, Home, Kind, Step, View, as_floats, constant, needed
from bench.program.placement import place
from bench.program.program import Program
from bench.program.refusals import ProgramError, Reason
from bench.program.stages import Stages
from bench.program.synchroniser import Synchroniser, depth_needed
from bench.program.traits import MAX_UPDATES, Generations, Traits
from bench.program.value import Operand, Value, polynomial, view_of, where
from bench.program.writer import write


class Around(NamedTuple):
    """One value as each of the five cells has it. That of a missing neighbour is zeros."""

    own: Value
    north: Value
    east: Value
    south: Value
    west: Value


class Builder:
    """Records the expressions of one update, and turns them into a `Program`.

    `own`, `north`, `east`, `south` and `west` are the states that the update starts from, each as
    long as `initial`. `inputs` is all five in that order.

    The senses are `buttons` (8, each 1 while down), `acceleration` (east, north and up, in g),
    `present` (4, each 1 where a port has a neighbour) and `facing` (4, the number of the
    neighbour's port that faces each of ours, or −1). A program that reads one is of version 2.

    With `synchronous`, cells on free clocks go through the generations of a lockstep swarm. The
    program's state then has further channels, after the rule's own. Only such a rule can read the
    diagonal neighbours, or `share` a value.

    `upright` says that the program needs all tiles to lie with their north the same way.
    `seed_state` is what `Swarm.plant` sets one cell to, for something to grow from it.
    """

    def __init__(
        self,
        name: str,
        initial: ArrayLike,
        period_ms: int = 50,
        labels: Iterable[str] = (),
        *,
        synchronous: bool = False,
        upright: bool = False,
        seed_state: ArrayLike | None = None,
    ) -> None:
        self._source = f"program {name!r}"
        state = as_floats(initial)
        if state.ndim != 1 or not 1 <= state.size <= fmt.MAX_STATE_SIZE:
            raise ProgramError(self._source, Reason.STATE_SIZE, f"initial has shape {state.shape}")
        if period_ms not in range(1, fmt.MAX_PERIOD_MS + 1):
            raise ProgramError(self._source, Reason.PERIOD, f"not {period_ms!r}")
        labels = arguments.several(labels, "labels", object, "a list of names")
        self._header = Contents(
            str(name), int(period_ms), state.tobytes(), labels=tuple(map(str, labels))
        )
        seed = None if seed_state is None else as_floats(seed_state)
        if seed is not None and seed.shape != state.shape:
            raise InputError(f"the seed state needs {state.size} numbers, not shape {seed.shape}")
        self._traits = Traits(upright=bool(upright), seed_state=seed)
        self._graph = Graph()
        self._next_state: View | None = None
        self._leds: View | None = None
        self._outputs: dict[str, View] = {}

        c = state.size
        self.synchronous = synchronous
        self._inputs = View.whole(Home.SCRATCH if synchronous else Home.INPUTS, 5 * c)
        self.inputs = Value(self._graph, self._inputs)
        self.own, self.north, self.east, self.south, self.west = (
            self.inputs[i * c : (i + 1) * c] for i in range(5)
        )
        self.buttons = self._sense(Sense.BUTTONS, Kind.MASK)
        self.acceleration = self._sense(Sense.ACCELERATION, Kind.FINITE)
        self.present = self._sense(Sense.PRESENT, Kind.MASK)
        self.facing = self._sense(Sense.FACING, Kind.FINITE)

    def constant(self, numbers: ArrayLike) -> Value:
        """A read-only vector. Arrays in expressions become one by themselves."""
        return Value(self._graph, constant(numbers))

    def fill(self, length: int, value: float) -> Value:
        """`length` copies of a number, made at each update instead of being stored."""
        bits = int(as_floats(float(value)).view(np.uint32))
        return Value(self._graph, self._graph.apply(Code.FILL, _size(length), value_bits=bits))

    def random(self, length: int = 1) -> Value:
        """Uniform numbers in [0, 1): new ones for each cell, update and call."""
        return self._dice(self._uniform(length))

    def normal(self, length: int = 1) -> Value:
        """Like `random`, but from the standard normal distribution, by Box and Muller's method."""
        # log u is 32 artanh(z), for z = (r − 1) / (r + 1) and the 16th root r of u.
        root = (1 - self._uniform(length)).sqrt().sqrt().sqrt().sqrt()
        z = (1 - root) / (1 + root)
        radius = (z * polynomial(z * z, *(64 / n for n in range(13, 0, -2)))).sqrt()
        return self._dice(radius * (2 * math.pi * self._uniform(length)).sin())

    def share(self, value: Operand) -> Around:
        """A value as this cell and each neighbour computes it, in the same generation.

        It costs as many channels as it has floats, and the generation takes one more update for
        each `share` that depends on the one before.
        """
        if not self.synchronous:
            raise InputError(
                "diagonal neighbours and shared values take more than one update to arrive; "
                "make the Builder with synchronous=True"
            )
        source = view_of(value, self._graph)
        n, heard = source.length, View.whole(Home.SCRATCH, 5 * source.length)
        self._graph.steps.append(Step(Code.MUL, (heard, source), is_share=True))
        return Around(*(Value(self._graph, heard.part(side * n, n)) for side in range(5)))

    def neighbours(self, value: Operand) -> Value:
        """A value in all eight neighbours, end to end: clockwise, starting in the north.

        Tiles may lie any way round. A diagonal one is heard through either tile beside the corner.
        """
        view, c = view_of(value, self._graph), len(self.own)
        n = view.length
        if view.buffer is self._inputs.buffer and view.start + n <= c:
            sides = [self.inputs[side * c + view.start :][:n] for side in range(1, 5)]
        else:
            sides = list(self.share(value)[1:])
        own, *theirs = self.share(self.concatenate(sides))
        # A neighbour that faces us with its port f has the corner that is clockwise from it, as we
        # see it, at its port f − 1, and the other at f + 1.
        ports = np.arange(4)
        facings = np.tile(np.concatenate([ports + 1, ports - 1]) % 4, 4)
        picks = self.facing @ np.repeat(np.eye(4), 8, axis=1) == facings
        corners = [
            self.matmul(picks[8 * port : 8 * port + 8], theirs[port], m=2, k=4, n=n)
            for port in range(4)
        ]
        is_missing, parts = self.facing < 0, []
        for port in range(4):
            corner = corners[port][:n] + is_missing[port] * corners[(port + 1) % 4][n:]
            parts += [own[port * n : (port + 1) * n], corner]
        return self.concatenate(parts)

    @property
    def north_east(self) -> Value:
        return self._diagonals[0]

    @property
    def south_east(self) -> Value:
        return self._diagonals[1]

    @property
    def south_west(self) -> Value:
        return self._diagonals[2]

    @property
    def north_west(self) -> Value:
        return self._diagonals[3]

    def concatenate(self, parts: Iterable[Operand]) -> Value:
        """Values, arrays and numbers, end to end."""
        views = [view_of(part, self._graph) for part in parts]
        if not views:
            raise InputError("there is nothing to concatenate")
        return Value(self._graph, self._graph.join(views))

    def where(self, condition: Operand, x: Operand, y: Operand) -> Value:
        """By element: `x` where the condition is not 0, and else `y`."""
        return where(self._graph, condition, x, y)

    def minimum(self, x: Operand, y: Operand) -> Value:
        """The smaller of each pair of elements."""
        return self._value(x).minimum(y)

    def maximum(self, x: Operand, y: Operand) -> Value:
        """The larger of each pair of elements."""
        return self._value(x).maximum(y)

    def matmul(self, left: Operand, right: Operand, *, m: int, k: int, n: int) -> Value:
        """The product of an m×k and a k×n matrix. All three are stored row by row."""
        m, k, n = map(_size, (m, k, n))
        a, b = self._sized(left, m * k, "the left matrix"), self._sized(right, k * n, "the right")
        return Value(self._graph, self._graph.multiply(a, b, m, k, n))

    def nop(self) -> None:
        """Add an operation that does nothing."""
        self._graph.steps.append(Step(Code.NOP))

    def next_state(self, state: Operand) -> None:
        """Set the state that the update ends with. Without this, it stays as it was."""
        if self._next_state is not None:
            raise InputError("next_state() was called already; concatenate the parts of the state")
        self._next_state = self._apart_from_own(self._sized(state, len(self.own), "the state"))

    def show(self, leds: Operand) -> None:
        """Set the LEDs: 25 of them row by row, each red, green and blue from 0 to 1."""
        if self._leds is not None:
            raise InputError("show() was called already; add the pictures together")
        self._leds = self._sized(leds, fmt.LED_FLOATS, "the picture (25 LEDs × 3)")

    def output(self, name: str, value: Operand) -> None:
        """Name a value for the host. It knows "scores", one for each label, and "phase"."""
        if name in self._outputs:
            raise ProgramError(self._source, Reason.OUTPUT, repr(name))
        self._outputs[str(name)] = self._apart_from_own(view_of(value, self._graph))

    def build(self) -> Program:
        """The program so far, validated as a cell will validate it."""
        graph = replace(self._graph, steps=[])
        header, traits, state = self._header, self._traits, self._next_state
        own = view_of(self.own, self._graph)
        shown = [*self._outputs.values(), *filter(None, [self._leds])]
        if self.synchronous:
            c, state = len(self.own), state or own
            if any(step.is_share for step in needed(self._graph.steps, [state, *shown])):
                stages = self._stages(state, shown)
                initial, updates = stages.initial(self._initial), stages.updates
                own, state, shown = stages.record(graph)
            else:
                synchroniser = self._synchroniser(graph, shown)
                initial, updates = synchroniser.initial, 1
                synchroniser.before(self._inputs)
                graph.steps += self._graph.steps
                own, state = synchroniser.own, synchroniser.after(state)
            header = replace(header, initial=initial.tobytes())
            traits = replace(traits, generations=Generations(c, updates))
        else:
            graph.steps += self._graph.steps
        if self._leds is not None:
            graph.copy(shown.pop(), View.whole(Home.LEDS, fmt.LED_FLOATS))
        if state is not None:
            graph.copy(state, own)
        outputs = dict(zip(self._outputs, shown, strict=True))
        for name, numbers in traits.as_outputs().items():
            if name in outputs:
                raise ProgramError(self._source, Reason.OUTPUT, f"the name {name!r} is taken")
            outputs[name] = constant(numbers)
        contents = place(header, graph.steps, outputs)
        return Program.from_bytes(write(contents, self._source), self._source)

    @property
    def _initial(self) -> NDArray[np.float32]:
        return np.frombuffer(self._header.initial, "<f4")

    @cached_property
    def _diagonals(self) -> list[Value]:
        eight, c = self.neighbours(self.own), len(self.own)
        return [eight[i * c : (i + 1) * c] for i in (1, 3, 5, 7)]

    def _stages(self, state: View, shown: list[View]) -> Stages:
        stages = Stages(self._graph, self._inputs, state, shown)
        if stages.width > fmt.MAX_STATE_SIZE:
            raise ProgramError(self._source, Reason.STATE_SIZE, f"this rule takes {stages.cost}")
        if stages.updates > MAX_UPDATES:
            raise InputError(
                f"{self._source}: a generation would take {stages.updates} updates; "
                f"the limit is {MAX_UPDATES}"
            )
        return stages

    def _synchroniser(self, graph: Graph, shown: list[View]) -> Synchroniser:
        depth, c = depth_needed(self._graph.steps, self._inputs, shown), len(self.own)
        if depth * c + 1 > fmt.MAX_STATE_SIZE:
            detail = f"a synchronous rule of {c} channels takes {depth} × {c} + 1"
            if 2 * c + 1 <= fmt.MAX_STATE_SIZE:
                detail += f"; 2 × {c} + 1 do if its LEDs and outputs depend on b.own alone"
            raise ProgramError(self._source, Reason.STATE_SIZE, detail)
        return Synchroniser(graph, self._initial, depth)

    def _uniform(self, length: int) -> Value:
        return Value(self._graph, self._graph.apply(Code.FILL_RAND, _size(length)))

    def _dice(self, numbers: Value) -> Value:
        self._graph.dice.add(view_of(numbers, self._graph).buffer)
        return numbers

    def _sense(self, sense: Sense, kind: Kind) -> Value:
        senses = self._graph.mark(View.whole(Home.SENSES, fmt.SENSE_FLOATS), kind)
        return Value(self._graph, senses)[fmt.SENSE_PLACES[sense]]

    def _value(self, operand: Operand) -> Value:
        if not isinstance(operand, Value) and as_floats(operand).ndim > 1:
            raise InputError(f"expected a vector, not shape {as_floats(operand).shape}")
        return Value(self._graph, view_of(operand, self._graph))

    def _sized(self, operand: Operand, length: int, what: str) -> View:
        view = view_of(operand, self._graph, repeat=length)
        if view.length != length:
            raise InputError(f"{what} needs {length} floats, not {view.length}")
        return view

    def _apart_from_own(self, view: View) -> View:
        """The same floats, in a place that writing the next state does not touch."""
        if view.buffer.home is Home.INPUTS and view.start < len(self.own):
            return self._graph.join([view])
        return view


def _size(size: int) -> int:
    if not 1 <= operator.index(size) <= fmt.MAX_CONSTANTS:
        raise InputError(f"a size must be from 1 to {fmt.MAX_CONSTANTS:,}, not {size}")
    return int(size)
