"""Goes through a model's nodes, and records in a Builder what one cell does for each."""

import math
from typing import Any

import numpy as np
from onnx import ModelProto, NodeProto, TensorProto, defs, helper, numpy_helper, shape_inference

from bench.onnx import heads
from bench.onnx.elementwise import ELEMENTWISE
from bench.onnx.evaluator import attributes_of, evaluator
from bench.onnx.features import OWN, Features, NotHeardError, Traced
from bench.onnx.forms import Array, Form
from bench.onnx.loading import ModelError, blaming, opset, title
from bench.onnx.special import SPECIAL, Tensor, constant, plus
from bench.onnx.windows import Windows
from bench.program import LED_FLOATS, Builder, Value

_MAX_ELEMENTS = 1 << 26  # Of all tensors together.
# These only move the elements of their first input, or of those in `_MOVED`.
_MOVING = {
    "Concat",
    "Expand",
    "Flatten",
    "Gather",
    "Identity",
    "Pad",
    "Reshape",
    "ScatterND",
    "Slice",
    "Split",
    "Squeeze",
    "Tile",
    "Transpose",
    "Unsqueeze",
}
_MOVED = {"Concat": slice(None), "Pad": slice(0, 3, 2), "ScatterND": slice(0, 3, 2)}
_ON_CONSTANTS = {"Constant", "ConstantOfShape", "NonZero", "Range", "ReduceProd"}
_ON_SHAPES = {"Shape", "Size"}
_POOLS = {"AveragePool", "MaxPool"}
RANDOM = {"Bernoulli", "RandomNormal", "RandomNormalLike", "RandomUniform", "RandomUniformLike"}
OPERATORS = {
    *(*ELEMENTWISE, *SPECIAL, *_MOVING, *_ON_CONSTANTS, *_ON_SHAPES, *_POOLS, *RANDOM),
    *("Conv", "Dropout"),
}


def scaling(node: NodeProto) -> tuple[float, float]:
    """The factor and the offset that make a random node's numbers from standard ones."""
    a = attributes_of(node)
    if "Normal" in node.op_type:
        return a.get("scale", 1.0), a.get("mean", 0.0)
    return a.get("high", 1.0) - a.get("low", 0.0), a.get("low", 0.0)


class Translator:
    """`draws` holds, by output, the standard numbers behind each random node."""

    def __init__(
        self, model: ModelProto, form: Form, builder: Builder, *, zero_edges: bool
    ) -> None:
        self.features = Features(builder, form)
        self.windows = Windows(self.features, zero_edges=zero_edges)
        self.draws: dict[str, Traced] = {}
        self._graph, self._opset, self._elements = model.graph, opset(model), 0
        self._types: dict[str, int] = dict.fromkeys(form.names, TensorProto.FLOAT)

    def run(self) -> tuple[Value, dict[str, Value]]:
        """The next state, and the other outputs by name."""
        features, form = self.features, self.features.form
        tensors: dict[str, Any] = {
            t.name: numpy_helper.to_array(t) for t in self._graph.initializer
        }
        tensors |= {name: Traced(x) for name, x in form.feeds(features.inputs).items()}
        done = 0
        try:
            for node in self._graph.node:
                with blaming(title(node)):
                    results = self._run(
                        node, [tensors[name] if name else None for name in node.input]
                    )
                    tensors.update(zip(node.output, results, strict=False))
                done += 1
            (_, state), *others = (
                (o.name, features.codes(tensors[o.name])) for o in self._graph.output
            )
            return self._own(form.rows(state)), {
                name: self._own(heads.rows(form, name, codes)) for name, codes in others
            }
        except ModelError as error:
            error.progress = done
            raise

    def _own(self, output: Array) -> Value:
        rows, cells = self.features.decode(output)
        own = np.arange(1, len(rows) + 1)[:, None]
        if (rows != rows[0]).any() or ((cells != 0) & (cells != own)).any():
            raise ModelError(
                "its output moves states between cells, or differs by place; "
                "a shift that wraps round needs --zero-edges (zero_edges=True)"
            )
        made, places = np.unique(rows[0], return_inverse=True)
        if len(made) < len(places) == LED_FLOATS:  # A product repeats floats in one operation.
            return self.features.value(made, OWN) @ np.eye(len(made))[:, places]
        return self.features.value(rows[0], OWN)

    def _run(self, node: NodeProto, inputs: list[Any]) -> list[Any]:
        kind, features = node.op_type, self.features
        self._count_results(node, inputs)
        if kind in RANDOM:
            return [self._random(node, *inputs)]
        if kind == "Dropout":
            if len(inputs) > 2 and inputs[2] is not None and constant(inputs[2], "mode").any():
                raise ModelError("it is in training mode; write the mask with random numbers")
            return inputs[:1]
        if kind in _ON_SHAPES or not any(isinstance(x, Traced) for x in inputs):
            return self._evaluate(node, [_array(x) for x in inputs])
        if kind in _MOVING:
            return self._move(node, inputs)
        a = attributes_of(node) | {"kind": kind, "opset": self._opset}
        if any(node.output[1:]):
            raise ModelError("cells can compute only its first output")
        if kind == "Conv":
            return [self._convolution(node.output[0], a, *inputs)]
        if kind in _POOLS:
            return [self.windows.pooling(node.output[0], a, inputs[0].codes)]
        if kind in ELEMENTWISE:
            return [
                features.by_elements(inputs, lambda *x: ELEMENTWISE[kind](features.builder, a, *x))
            ]
        if kind not in SPECIAL:
            raise ModelError("cells can do this operator only on constants")
        return [SPECIAL[kind](features, a, *inputs)]

    def _convolution(
        self, name: str, a: dict[str, Any], x: Tensor, weights: Tensor, bias: Tensor | None = None
    ) -> Traced:
        codes, kernels = self.features.codes(x), constant(weights, "kernel")
        bias = None if bias is None else constant(bias, "bias")[:, None, None]
        return plus(self.features, self.windows.convolution(name, a, codes, kernels), bias)

    def _move(self, node: NodeProto, inputs: list[Any]) -> list[Traced]:
        if attributes_of(node).get("reduction", b"none") != b"none":
            raise ModelError("it can only set elements; add to a slice, and concatenate")
        moved = range(len(inputs))[_MOVED.get(node.op_type, slice(1))]
        arrays = list(inputs)
        for at, x in enumerate(inputs):
            if x is not None:
                arrays[at] = (
                    self.features.codes(x) if at in moved else constant(x, "shape or index")
                )
        results = self._evaluate(node, arrays)
        return [Traced(self.windows.shifted(node.output[0], results[0])), *map(Traced, results[1:])]

    def _count_results(self, node: NodeProto, inputs: list[Any]) -> None:
        """Stop before a node makes more than memory holds. ONNX also tests its shapes here."""
        types, data = {}, {}
        for name, x in zip(node.input, inputs, strict=True):
            if isinstance(x, Traced):
                types[name] = helper.make_tensor_type_proto(self._types[name], x.codes.shape)
            elif name:
                data[name] = numpy_helper.from_array(x)
                types[name] = helper.make_tensor_type_proto(data[name].data_type, x.shape)
        schema = defs.get_schema(node.op_type, self._opset)
        opsets = [helper.make_opsetid("", self._opset)]
        results = shape_inference.infer_node_outputs(
            schema, node, types, data, opset_imports=opsets
        )
        for name, result in results.items():
            self._types[name] = result.tensor_type.elem_type
            self._elements += math.prod(
                max(1, dim.dim_value) for dim in result.tensor_type.shape.dim
            )
        if self._elements > _MAX_ELEMENTS:
            raise ModelError(
                "its tensors are too large; export the model on a small grid, like 8×8"
            )

    def _evaluate(self, node: NodeProto, arrays: list[Any]) -> list[Any]:
        feeds = dict(zip(node.input, arrays, strict=True))
        inputs, outputs = (
            [helper.make_empty_tensor_value_info(name) for name in names if name]
            for names in (feeds, node.output)
        )
        graph = helper.make_graph([node], "node", inputs, outputs)
        return list(map(np.asarray, evaluator(graph, self._opset).run(None, feeds)))

    def _random(self, node: NodeProto, like: Tensor | None = None) -> Traced:
        features, a = self.features, attributes_of(node)
        if isinstance(like, Traced):
            cells = features.decode(like.codes)[1]
        else:
            cells = self._cells_of(tuple(a["shape"]) if like is None else like.shape)

        def draw(rows: Array, side: int) -> Value:
            if side != OWN:
                raise NotHeardError
            b = features.builder
            return (b.normal if "Normal" in node.op_type else b.random)(len(rows))

        dice = self.draws[node.output[0]] = Traced(
            features.by_rows(cells[..., None], draw).codes[..., 0]
        )
        if node.op_type == "Bernoulli" and like is not None:
            return features.by_elements([dice, like], lambda u, p: u < p)
        factor, offset = scaling(node)
        return (
            dice
            if (factor, offset) == (1, 0)
            else features.by_elements([dice], lambda u: u * factor + offset)
        )

    def _cells_of(self, shape: tuple[int, ...]) -> Array:
        """Each element's cell, by the shape alone. A wrong guess is refused where it is used."""
        form = self.features.form
        if form.channel_axis is None:
            return np.ones(shape, np.int64)
        starts = [i for i in range(len(shape)) if shape[i : i + 2] == form.grid]
        if not starts:
            raise ModelError("cells cannot share a random number; draw one for each cell")
        after = len(shape) - 2 - (starts[-1] if form.channel_axis == 1 else starts[0])
        return np.broadcast_to(
            np.arange(1, form.cells + 1).reshape(*form.grid, *[1] * after), shape
        )


def _array(tensor: Tensor) -> Array:
    return tensor.codes if isinstance(tensor, Traced) else tensor
