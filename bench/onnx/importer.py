"""From a file to a program that has been held against ONNX's own evaluator."""

from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from onnx import ModelProto, TensorProto, helper, numpy_helper
from onnx.reference import ReferenceEvaluator

from bench.files import PathLike
from bench.onnx.features import OWN
from bench.onnx.forms import Array, Form, possible_forms
from bench.onnx.loading import ModelError, blaming, load
from bench.onnx.translator import OPERATORS, RANDOM, Translator, attributes_of
from bench.program import SENSE_FLOATS, SENSE_PLACES, Builder, Program, Sense
from bench.program.format import TEXT_BYTES
from bench.program.graph import as_floats
from bench.reference import run_update
from bench.text import printable

TOLERANCE = 1e-4  # Of a value, or of the largest in its trial if that is above 1.
UPRIGHT = "A model that was trained upright needs upright tiles: all with their north the same way."
_RANGES = ((0, 1), (-1, 1), (-0.1, 0.1), (-4, 4))


@dataclass(frozen=True)
class Imported:
    """`difference` is the largest between the program and ONNX's evaluator, over `updates`."""

    program: Program
    form: str
    difference: float
    updates: int

    def __str__(self) -> str:
        return (
            f"Imported as {self.form}.\nThe largest difference from ONNX's reference evaluator "
            f"is {self.difference:.2g}, in {self.updates:,} updates.\n{UPRIGHT}"
        )


def import_model(
    path: PathLike,
    initial: ArrayLike | None = None,
    period_ms: int = 50,
    *,
    name: str | None = None,
    synchronous: bool = False,
) -> Imported:
    """As `Program.from_onnx`, with what the check found."""
    channels = None if initial is None else as_floats(initial).size
    model = load(path, OPERATORS)
    if name is None:
        name = printable(Path(path).stem).encode()[: TEXT_BYTES - 1].decode(errors="ignore")

    def translated(form: Form, *, synchronous: bool) -> Translator:
        state = np.eye(1, form.channels)[0] if initial is None else initial
        b = Builder(name, state, period_ms, synchronous=synchronous)
        translator = Translator(model, form, b)
        b.next_state(translator.next_state())
        b.show(b.matmul(1, b.own[:3] if form.channels >= 3 else b.own[[0, 0, 0]], m=25, k=1, n=3))
        return translator

    with blaming(str(path)), np.errstate(all="ignore"):
        refusals = []
        for form in possible_forms(model.graph, channels):
            try:
                translator = translated(form, synchronous=False)
            except ModelError as error:
                refusals.append(error)
                continue
            program = translator.features.builder.build()
            difference, updates = _check(model, translator, program)
            if synchronous:
                program = translated(form, synchronous=True).features.builder.build()
            return Imported(program, str(form), difference, updates)
        raise max(refusals, key=lambda error: error.progress)


def _check(model: ModelProto, translator: Translator, program: Program) -> tuple[float, int]:
    """The largest difference on seeded states, and in how many updates."""
    features, form = translator.features, translator.features.form
    drawn = {name: features.decode(dice.codes) for name, dice in translator.draws.items()}
    wanted = np.unique(np.concatenate([[0], *(made.ravel() for made, _ in drawn.values())]))
    features.builder.output("dice", features.value(wanted, OWN))
    twin = features.builder.build()  # It draws the same numbers, and tells them.
    evaluator, rng = ReferenceEvaluator(_without_dice(model)), np.random.default_rng(0)
    senses = np.zeros((form.cells, SENSE_FLOATS))
    senses[:, SENSE_PLACES[Sense.PRESENT]] = form.heard(np.ones((form.cells, form.width)))[:, 1:, 0]
    ranges, largest = _RANGES * (1 if form.channel_axis else 8), 0.0
    for update, (low, high) in enumerate(ranges):
        rows = rng.uniform(low, high, (form.cells, form.width)).astype(np.float32)
        ours, told = (
            run_update(p, form.heard(rows), cell_id=range(form.cells), update=update, senses=senses)
            for p in (program, twin)
        )
        dice = {
            f"{name} dice": told.outputs["dice"][
                np.maximum(cells - 1, 0), np.searchsorted(wanted, made)
            ]
            for name, (made, cells) in drawn.items()
        }
        (output,) = evaluator.run(None, form.feeds(rows) | dice)
        largest = max(largest, _difference(ours.state, form.rows(np.asarray(output, np.float64))))
    return largest, len(ranges) * form.cells


def _difference(ours: Array, theirs: Array) -> float:
    alike = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    difference = float(np.where(alike, 0, abs(ours - theirs)).max())
    if not difference <= TOLERANCE * abs(theirs[np.isfinite(theirs)]).max(initial=1):
        raise ModelError(
            f"the program would differ from ONNX's reference evaluator by {difference:.2g}"
        )
    return difference


def _without_dice(model: ModelProto) -> ModelProto:
    """The model, with each random node reading its numbers from 0 to 1 from a further input."""
    nodes = []
    for node in model.graph.node:
        if node.op_type not in RANDOM:
            nodes.append(node)
            continue
        a, out = attributes_of(node), node.output[0]
        dice, step, first, second = (
            f"{out} {what}" for what in ("dice", "step", "first", "second")
        )
        if node.op_type == "Bernoulli":
            nodes += [
                helper.make_node("Less", [dice, node.input[0]], [step]),
                helper.make_node("Cast", [step], [out], to=a.get("dtype", TensorProto.FLOAT)),
            ]
        else:
            low, high = a.get("low", 0.0), a.get("high", 1.0)
            nodes += [
                *(
                    helper.make_node(
                        "Constant",
                        [],
                        [name],
                        value=numpy_helper.from_array(np.array(number, np.float32)),
                    )
                    for name, number in ((first, high - low), (second, low))
                ),
                helper.make_node("Mul", [dice, first], [step]),
                helper.make_node("Add", [step, second], [out]),
            ]
    changed = deepcopy(model)
    del changed.graph.node[:]
    changed.graph.node.extend(nodes)
    return changed
