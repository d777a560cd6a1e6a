"""From a file to a program that has been held against ONNX's own evaluator."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bench import arguments
from bench.files import PathLike
from bench.onnx.forms import Form, possible_forms
from bench.onnx.judge import judge
from bench.onnx.loading import LEDS, SCORES, ModelError, blaming, load
from bench.onnx.translator import OPERATORS, Translator
from bench.program import Builder, Program, Value
from bench.program.format import TEXT_BYTES
from bench.program.graph import as_floats
from bench.program.listing import describe_generations
from bench.text import printable


@dataclass(frozen=True)
class Imported:
    """`difference` is the largest between the program and ONNX's evaluator, over `steps`."""

    program: Program
    form: str
    difference: float
    steps: int
    remarks: tuple[str, ...]

    def __str__(self) -> str:
        checked = (
            "The largest difference from ONNX's reference evaluator "
            f"is {self.difference:.2g}, in {self.steps:,} steps of a cell."
        )
        return "\n".join([f"Imported as {self.form}.", checked, *map(printable, self.remarks)])


def import_model(
    path: PathLike,
    initial: ArrayLike | None = None,
    period_ms: int = 50,
    *,
    name: str | None = None,
    synchronous: bool = False,
    zero_edges: bool = False,
    labels: Iterable[str] = (),
    seed_state: ArrayLike | None = None,
    upright: bool | None = None,
) -> Imported:
    """As `Program.from_onnx`, with what the check found."""
    channels = None if initial is None else as_floats(initial).size
    names = [str(label) for label in arguments.several(labels, "labels", object, "a list of names")]
    model, left_out = load(path, OPERATORS)
    outputs = [output.name for output in model.graph.output]
    if name is None:
        name = printable(Path(path).stem).encode()[: TEXT_BYTES - 1].decode(errors="ignore")

    def translated(form: Form, *, upright: bool) -> Translator:
        # What grows from a seed starts on an empty table.
        default = np.eye(1, form.channels)[0] * (seed_state is None)
        b = Builder(
            name,
            default if initial is None else initial,
            period_ms,
            names,
            synchronous=synchronous,
            upright=upright,
            seed_state=seed_state,
        )
        translator = Translator(model, form, b, zero_edges=zero_edges)
        state, heads = translator.run()
        b.next_state(state)
        _show(b, state, heads, names)
        return translator

    with blaming(str(path)), np.errstate(all="ignore"):
        if len(set(names)) < len(names):
            raise ModelError("two of the labels are the same")
        refusals = []
        for form in possible_forms(model.graph, channels):
            try:
                translator = translated(form, upright=upright is not False)
                break
            except ModelError as error:
                refusals.append(error)
        else:
            raise max(refusals, key=lambda error: error.progress)
        windows = translator.windows
        if upright is False and windows.reads_diagonals:
            raise ModelError("it reads diagonal neighbours, which needs upright tiles")
        program = translator.features.builder.build()
        judgement = judge(model, translator, program)
        needs_upright = windows.reads_diagonals or LEDS in outputs or not judgement.is_isotropic
        if upright is None and not needs_upright:
            program = translated(form, upright=False).features.builder.build()

    remarks = []
    if program.generations:
        remarks.append(f"It is synchronous, and {describe_generations(program)}.")
    if windows.zeroed_inputs or windows.zeroed_outputs:
        remarks.append("Beyond the table's edges it reads zeros, in place of its own padding.")
    if left_out:
        remarks.append(
            f"The next state is its output {outputs[0]}; left out: {', '.join(left_out)}."
        )
    if names and SCORES not in outputs:
        remarks.append(
            f"It has no output named {SCORES}, so those are its last {len(names)} channels."
        )
    if program.upright:
        remarks.append("It needs upright tiles: all with their north the same way.")
    if program.upright and upright is None and not windows.reads_diagonals:
        remarks.append("If it was trained on turned ones, import with --any-turn (upright=False).")
    return Imported(program, str(form), judgement.difference, judgement.steps, tuple(remarks))


def _show(b: Builder, state: Value, heads: dict[str, Value], labels: list[str]) -> None:
    if labels and SCORES not in heads and len(labels) <= len(state):
        heads = heads | {SCORES: state[-len(labels) :]}
    count = len(heads[SCORES]) if SCORES in heads else 0
    if count != len(labels):
        raise ModelError(
            f"it gives {count} scores for {len(labels)} labels; name an output {SCORES}, and give "
            "a label for each of its numbers with --labels (labels=)"
        )
    for name, value in heads.items():
        b.show(value) if name == LEDS else b.output(name, value)
    if LEDS not in heads:
        b.show(b.matmul(1, b.own[:3] if len(state) >= 3 else b.own[[0, 0, 0]], m=25, k=1, n=3))
