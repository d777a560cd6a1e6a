"""Holds a program against ONNX's evaluator, on seeded states and with the same random numbers."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from onnx import GraphProto, ModelProto, NodeProto, TensorProto, helper, numpy_helper

from bench.onnx import heads
from bench.onnx.evaluator import attributes_of, evaluator
from bench.onnx.features import OWN
from bench.onnx.forms import Array, Form
from bench.onnx.loading import LEDS, ModelError, opset
from bench.onnx.translator import RANDOM, Translator, scaling
from bench.program import SENSE_FLOATS, SENSE_PLACES, Program, Sense
from bench.reference import Outcome, run_update

TOLERANCE = 1e-4  # Of a value, or of the largest in its trial if that is above 1.
# The range of the states, and the share of cells that are not all zeros: a mask needs dead ones.
_TRIALS = ((0, 1, 1), (-1, 1, 1), (-0.1, 0.1, 1), (-4, 4, 1), (0, 1, 0.2))
_TURNED = [0, 2, 3, 4, 1]


@dataclass(frozen=True)
class Judgement:
    """The largest difference, in how many steps, and whether turning each tile changed nothing."""

    difference: float
    steps: int
    is_isotropic: bool


def judge(model: ModelProto, translator: Translator, program: Program) -> Judgement:
    """Raises a `ModelError` if they differ. `program` is what the translator's Builder builds."""
    features, form = translator.features, translator.features.form
    drawn = {name: features.decode(dice.codes) for name, dice in translator.draws.items()}
    wanted = np.unique(np.concatenate([[0], *(made.ravel() for made, _ in drawn.values())]))
    features.builder.output("dice", features.value(wanted, OWN))
    twin = features.builder.build()  # It draws the same numbers, and tells them.
    reference, rng = (
        evaluator(_as_judged(model, translator), opset(model)),
        np.random.default_rng(0),
    )
    trials, largest, is_isotropic = _TRIALS * (1 if form.channel_axis else 8), 0.0, True
    for trial, (low, high, share) in enumerate(trials):
        rows = rng.uniform(low, high, (form.cells, form.width)).astype(np.float32)
        rows[rng.random(form.cells) >= share] = 0
        ours, told = (_step(p, form, rows, trial) for p in (program, twin))
        dice = {
            f"{name} dice": told.outputs["dice"][
                np.maximum(cells - 1, 0), np.searchsorted(wanted, made)
            ]
            for name, (made, cells) in drawn.items()
        }
        state, *others = map(np.asarray, reference.run(None, form.feeds(rows) | dice))
        pairs = [(ours.state[:, : form.channels], form.rows(state))]
        for output, values in zip(model.graph.output[1:], others, strict=True):
            theirs = heads.rows(form, output.name, values)
            if output.name != LEDS:
                pairs.append((ours.outputs[output.name], theirs))
            elif abs(ours.leds - 255 * np.nan_to_num(theirs).clip(0, 1)).max() > 0.6:
                raise ModelError("its LEDs would differ from ONNX's reference evaluator")
        for pair in pairs:
            if not _are_close(*pair):
                raise ModelError(
                    "the program would differ from ONNX's reference evaluator "
                    f"by {_difference(*pair):.2g}"
                )
            largest = max(largest, _difference(*pair))
        if is_isotropic:
            turned = _step(program, form, rows, trial, _TURNED)
            is_isotropic = _are_close(turned.state[:, : form.channels], pairs[0][0]) and all(
                _are_close(turned.outputs[name], values) for name, values in ours.outputs.items()
            )
    return Judgement(largest, len(trials) * form.cells, is_isotropic)


def _step(
    program: Program, form: Form, rows: Array, trial: int, ports: list[int] | slice = slice(None)
) -> Outcome:
    """One step of the model, which may take several updates, on a grid in lockstep."""
    states = np.tile(program.initial, (rows.size // form.channels, 1))
    states[:, : form.channels] = rows.reshape(-1, form.channels)
    senses = np.zeros((form.cells, SENSE_FLOATS))
    present = form.heard(np.ones_like(rows))[:, ports, 0]
    senses[:, SENSE_PLACES[Sense.PRESENT]] = present[:, 1:]
    for update in range(program.generations.updates if program.generations else 1):
        outcome = run_update(
            program,
            form.heard(states)[:, ports],
            seed=trial,
            cell_id=range(form.cells),
            update=update,
            senses=senses,
        )
        states = outcome.state
    return outcome


def _difference(ours: Array, theirs: Array) -> float:
    alike = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    return float(np.where(alike, 0, abs(ours - theirs.astype(float))).max())


def _are_close(ours: Array, theirs: Array) -> bool:
    largest = abs(theirs[np.isfinite(theirs)].astype(float)).max(initial=1)
    return bool(_difference(ours, theirs) <= TOLERANCE * largest)


def _as_judged(model: ModelProto, translator: Translator) -> GraphProto:
    """The model with its random numbers as further inputs, and with the edges that were zeroed."""
    graph, windows = deepcopy(model.graph), translator.windows
    nodes: list[NodeProto] = []
    for node in deepcopy(model.graph).node:
        out = node.output[0]
        if out in windows.zeroed_inputs:
            nodes += _zeroing(node.input[0], windows.zeroed_inputs[out], f"{out} before")
            node.input[0] = f"{out} before"
        nodes += _without_dice(node) if node.op_type in RANDOM else [node]
        if out in windows.zeroed_outputs:
            node.output[0] = f"{out} before"
            nodes += _zeroing(node.output[0], windows.zeroed_outputs[out], out)
    del graph.node[:]
    graph.node.extend(nodes)
    return graph


def _constant(name: str, value: Array) -> NodeProto:
    return helper.make_node("Constant", [], [name], value=numpy_helper.from_array(value))


def _zeroing(source: str, stays: Array, result: str) -> Iterator[NodeProto]:
    mask, zero = f"{result} mask", f"{result} zero"
    yield _constant(mask, np.ascontiguousarray(stays))
    yield _constant(zero, np.zeros((), np.float32))
    yield helper.make_node("Where", [mask, source, zero], [result])


def _without_dice(node: NodeProto) -> Iterator[NodeProto]:
    a, out = attributes_of(node), node.output[0]
    dice, step, factor, offset = (f"{out} {what}" for what in ("dice", "step", "factor", "offset"))
    if node.op_type == "Bernoulli":
        yield helper.make_node("Less", [dice, node.input[0]], [step])
        yield helper.make_node("Cast", [step], [out], to=a.get("dtype", TensorProto.FLOAT))
    else:
        for name, number in zip((factor, offset), scaling(node), strict=True):
            yield _constant(name, np.array(number, np.float32))
        yield helper.make_node("Mul", [dice, factor], [step])
        yield helper.make_node("Add", [step, offset], [out])
