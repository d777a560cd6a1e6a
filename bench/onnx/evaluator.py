"""ONNX's reference evaluator, mended where it departs from the specification.

The import computes constants with it and is judged by it, so its faults would pass unseen. The
tests hold it against ONNX Runtime.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from onnx import GraphProto, NodeProto, helper
from onnx.reference import ReferenceEvaluator
from onnx.reference.op_run import OpRun

from bench.onnx.forms import Array
from bench.onnx.windows import window_pads


def attributes_of(node: NodeProto) -> dict[str, Any]:
    return {entry.name: helper.get_attribute_value(entry) for entry in node.attribute}


def softmax_axes(attributes: dict[str, Any], opset: int, rank: int) -> list[int]:
    """Before opset 13, it takes in all later axes too."""
    if opset < 13:
        return list(range(rank)[attributes.get("axis", 1) :])
    return [attributes.get("axis", -1)]


class Softmax(OpRun):
    def _run(self, x: Array, **_: Any) -> tuple[Array]:
        opset = self.run_params["opsets"][""]
        axes = tuple(softmax_axes(attributes_of(self.onnx_node), opset, x.ndim))
        powers = np.exp(x - x.max(axes, keepdims=True))
        return (powers / powers.sum(axes, keepdims=True),)


class Slice(OpRun):
    """Unlike numpy's, a backward slice from before the first element begins at that element."""

    def _run(
        self, x: Array, starts: Array, ends: Array, axes: Any = None, steps: Any = None
    ) -> tuple[Array]:
        axes = range(len(starts)) if axes is None else axes
        steps = [1] * len(starts) if steps is None else steps
        parts = [slice(None)] * x.ndim
        for axis, start, end, step in zip(axes, starts, ends, steps, strict=True):
            parts[axis] = slice(max(int(start), -x.shape[axis]), int(end), int(step))
        return (x[tuple(parts)],)


class BatchNormalization(OpRun):
    """Outside training. Before opset 14, ONNX's own mixes in the statistics of the batch."""

    def _run(self, x: Array, *statistics: Array, **a: Any) -> tuple[Array]:
        if a.get("training_mode") or len(self.onnx_node.output) > 1:
            raise ValueError("it is in training mode; call eval() before the export")
        scale, bias, mean, variance = (s.reshape(-1, *[1] * (x.ndim - 2)) for s in statistics)
        return ((scale * (x - mean) / np.sqrt(variance + a["epsilon"]) + bias).astype(x.dtype),)


class Unsqueeze(OpRun):
    """The axes may come in any order. Before opset 13, ONNX's own takes them one after another."""

    def _run(self, x: Array, axes: Any = None, **_: Any) -> tuple[Array]:
        return (np.expand_dims(x, tuple(np.ravel(axes))),)


class Squeeze(OpRun):
    def _run(self, x: Array, axes: Any = None, **_: Any) -> tuple[Array]:
        return (np.squeeze(x, None if axes is None else tuple(np.ravel(axes))),)


class MaxPool(OpRun):
    """ONNX's own mixes up the pads of a kernel that is not square."""

    def _run(self, x: Array, **_: Any) -> tuple[Array]:
        a = attributes_of(self.onnx_node)
        size = tuple(a["kernel_shape"])
        pads = window_pads(a, x.ndim, size)
        x = np.pad(x, [(0, 0), (0, 0), pads[::2], pads[1::2]], constant_values=-np.inf)
        return (sliding_window_view(x, size, (2, 3)).max(axis=(4, 5)),)


def evaluator(graph: GraphProto, opset: int) -> ReferenceEvaluator:
    mended: list[type[OpRun]] = [Softmax, Slice, BatchNormalization, Unsqueeze, Squeeze, MaxPool]
    return ReferenceEvaluator(graph, opsets={"": opset}, new_ops=mended)
