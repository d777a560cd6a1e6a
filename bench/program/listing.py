"""A program in words, as plain strings for any front end to lay out."""

from dataclasses import dataclass

import numpy as np

from bench.program import format as fmt
from bench.program.format import Code, Operation, Tensor
from bench.program.program import Program
from bench.text import counted, printable

_INPUT_NAMES = ("own", "north", "east", "south", "west")


@dataclass(frozen=True)
class Line:
    """One operation, with the floats that it writes and reads."""

    index: int
    operation: str
    result: str
    sources: str
    work: int

    def __str__(self) -> str:
        text = f"{self.index:4}  {self.operation:9}  {self.result}"
        return f"{text} ← {self.sources}" if self.sources else text.rstrip()


@dataclass(frozen=True)
class Listing:
    """`facts` are (heading, value) pairs. Text from the file is already safe to print."""

    facts: tuple[tuple[str, str], ...]
    lines: tuple[Line, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        facts = [f"{heading:14}{value}" for heading, value in self.facts]
        warnings = [f"warning: {warning}" for warning in self.warnings]
        return "\n".join([*facts, "", *map(str, self.lines), *warnings])


def list_program(program: Program) -> Listing:
    """The program's header and operations, and what looks wrong about it."""
    lines = tuple(_line(program, *numbered) for numbered in enumerate(program.operations))
    return Listing(_facts(program), lines, _warnings(program))


def describe_generations(program: Program) -> str:
    """What a generation of a synchronous program costs; for any other program, nothing."""
    if not (rule := program.generations):
        return ""
    return (
        f"a generation takes {counted(rule.updates, 'update')}, "
        f"and {program.state_size} channels for the rule's {rule.channels}"
    )


def _facts(program: Program) -> tuple[tuple[str, str], ...]:
    outputs = [
        f"{name} = {_span(program, output.span(program.tensors))}"
        for name, output in program.outputs.items()
    ]
    seed = program.seed_state
    facts = {
        "Name": program.name,
        "ID": f"{program.id:08x}",
        "Needs": ", ".join(program.needs) and f"version 2, for {', '.join(program.needs)}",
        "Size": f"{len(program.data):,} of {fmt.MAX_BYTES:,} bytes",
        "Period": f"{program.period_ms} ms (the links allow {program.fastest_period_ms} ms)",
        "Channels": str(program.state_size),
        "Synchronous": describe_generations(program),
        "Tiles": "all upright" if program.upright else "",
        "Initial state": " ".join(map(_number, program.initial)),
        "Seed state": "" if seed is None else " ".join(map(_number, seed)),
        "Constants": f"{len(program.constants):,} floats",
        "Scratch": f"{program.scratch_size:,} of {fmt.MAX_SCRATCH:,} floats",
        "Work": f"{program.work:,} of {fmt.MAX_WORK:,} an update",
        "Outputs": ", ".join(outputs),
        "Labels": ", ".join(program.labels),
    }
    return tuple((heading, printable(value)) for heading, value in facts.items() if value)


def _warnings(program: Program) -> tuple[str, ...]:
    warnings = []
    if program.period_ms < program.fastest_period_ms:
        warnings.append(
            f"a link needs {program.fastest_period_ms} ms for each state, so at a period of "
            f"{program.period_ms} ms neighbours miss updates"
        )
    scores = program.outputs.get("scores")
    if program.labels and (scores is None or scores.length != len(program.labels)):
        warnings.append(
            f"there are {len(program.labels)} labels, but no output 'scores' of that length"
        )
    if not np.isfinite(program.initial).all():
        warnings.append("the initial state is not finite")
    return tuple(warnings)


def _line(program: Program, index: int, operation: Operation) -> Line:
    result, *sources = [_span(program, s) for s in operation.spans(program.tensors)] or [""]
    text = ", ".join(sources)
    if operation.code is Code.FILL:
        text = _number(np.float32(operation.value))
    elif operation.code is Code.MAT_MUL:
        text += f" ({operation.m}×{operation.k} by {operation.k}×{operation.n})"
    return Line(index, operation.code.name, result, text, operation.work)


def _span(program: Program, span: Tensor) -> str:
    """Name the floats as the Builder would; constants that are all alike go by their value."""
    if not span.writable:
        values = program.constants[span.offset : span.end]
        if len(set(values.view(np.uint32))) == 1:
            return _number(values[0])
        return _slice("const", span.offset, span.length)
    c = program.state_size
    regions = [(name, Tensor(True, i * c, c)) for i, name in enumerate(_INPUT_NAMES)]
    regions += [("inputs", program.tensors[fmt.INPUT_TENSOR])]
    regions += [("leds", program.tensors[fmt.LED_TENSOR])]
    for sense in program.sense_mask:
        place = fmt.SENSE_PLACES[sense]
        floats = Tensor(True, fmt.scratch_offset(c) + place.start, place.stop - place.start)
        regions += [(str(sense.name).lower(), floats)]
    for name, region in regions:
        if span == region:
            return name
        if region.offset <= span.offset and span.end <= region.end:
            return _slice(name, span.offset - region.offset, span.length)
    if span.offset >= fmt.scratch_offset(c):
        return _slice("scratch", span.offset - fmt.scratch_offset(c), span.length)
    return _slice("arena", span.offset, span.length)


def _slice(name: str, start: int, length: int) -> str:
    return f"{name}[{start}]" if length == 1 else f"{name}[{start}:{start + length}]"


def _number(value: np.float32) -> str:
    return str(value).removesuffix(".0")
