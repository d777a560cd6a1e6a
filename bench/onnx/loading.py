"""Reads an ONNX file, and refuses one that is damaged, too large or not self-contained."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from copy import deepcopy

import onnx
from onnx import GraphProto, ModelProto, NodeProto, TensorProto

from bench.errors import InputError
from bench.files import PathLike, read_bounded
from bench.text import printable

MAX_BYTES = 16 << 20
_MAX_NODES = 5000
_OLDEST_OPSET = 11
_DOMAINS = ("", "ai.onnx")
SCORES, LEDS, PHASE = _HEADS = "scores", "leds", "phase"
_REASONS = {
    "BitShift": "cells have no integers; for a random mask in JAX, use jax.random.bernoulli",
    "Loop": "a program cannot loop; export one step of the model",
    "If": "a program cannot branch; use a `where`",
}


class ModelError(InputError):
    """A model cannot be imported. `progress` says how many nodes went well before."""

    progress = 0


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Name the culprit in any error. On a damaged model, ONNX and numpy raise all kinds."""
    try:
        yield
    except Exception as error:
        reason = " ".join(str(error).split())[:400] or type(error).__name__
        if not isinstance(error, InputError):
            reason = f"damaged or not valid: {reason}"
        raise ModelError(printable(f"{culprit}: {reason}")) from None


def title(node: NodeProto) -> str:
    return f"node {node.name or ''.join(node.output[:1])!r:.80} ({node.op_type:.40})"


def opset(model: ModelProto) -> int:
    return max(
        (entry.version for entry in model.opset_import if entry.domain in _DOMAINS), default=0
    )


def load(path: PathLike, operators: Container[str]) -> tuple[ModelProto, list[str]]:
    """The model, and the outputs that were left out of it. All its nodes are `operators`.

    Its first output is the next state, and any others have a name that the bench knows.
    """
    data = read_bounded(path, MAX_BYTES, "model")
    with blaming(str(path)):
        model = onnx.load_model_from_string(data)
        graph = model.graph
        if not graph.output:
            raise ModelError("not an ONNX model: it has no graph")
        left_out = _choose_outputs(graph)
        if len(graph.node) > _MAX_NODES:
            raise ModelError(f"too large: {len(graph.node):,} nodes; the limit is {_MAX_NODES:,}")
        if opset(model) < _OLDEST_OPSET:
            raise ModelError(f"its opset is {opset(model)}; export with {_OLDEST_OPSET} or later")
        if model.producer_name == "jax2onnx":
            _restore_odds(model)
        _prune(model)
        stored = {tensor.name: tensor for tensor in graph.initializer}
        for node in graph.node:
            with blaming(title(node)):
                used = [stored[name] for name in node.input if name in stored]
                _refuse_outside_files([*used, *(attribute.t for attribute in node.attribute)])
                if node.domain not in _DOMAINS or node.op_type not in operators:
                    raise ModelError(_REASONS.get(node.op_type, "cells cannot do this operator"))
        _refuse_outside_files(list(stored.values()))
        if graph.sparse_initializer or any(
            attribute.HasField("sparse_tensor") for n in graph.node for attribute in n.attribute
        ):
            raise ModelError("it has sparse tensors; store them densely")
        onnx.checker.check_model(model)
    return model, left_out


def _choose_outputs(graph: GraphProto) -> list[str]:
    heads = [output for output in graph.output if output.name in _HEADS]
    others = [output for output in graph.output if output.name not in _HEADS]
    if not others:
        raise ModelError(f"it has no output for the next state, but only {heads[0].name}")
    kept, left_out = deepcopy([others[0], *heads]), [output.name for output in others[1:]]
    del graph.output[:]
    graph.output.extend(kept)
    return left_out


def _restore_odds(model: ModelProto) -> None:
    """ONNX's text says that Bernoulli gives 1 with probability p, but ONNX Runtime gives 0. To suit
    the latter, jax2onnx feeds it 1 − p. Cells follow the text, and so must be given p again."""
    makers = {name: node for node in model.graph.node for name in node.output}
    for node in model.graph.node:
        if node.op_type == "Bernoulli":
            maker = makers.get(node.input[0])
            if not (maker and maker.op_type == "Sub" and "bernoulli_one" in maker.input[0]):
                raise ModelError(
                    f"{title(node)}: jax2onnx may mean its odds as p or as 1 − p; "
                    "export with version 0.17 of it, and do not optimise the model"
                )
            node.input[0] = maker.input[1]


def _prune(model: ModelProto) -> None:
    wanted = {output.name for output in model.graph.output}
    for index, node in reversed(list(enumerate(model.graph.node))):
        if wanted.isdisjoint(filter(None, node.output)):
            del model.graph.node[index]
        else:
            wanted.update(node.input)
    del model.functions[:]


def _refuse_outside_files(tensors: list[TensorProto]) -> None:
    for tensor in tensors:
        if tensor.data_location == TensorProto.EXTERNAL or tensor.external_data:
            raise ModelError(
                f"tensor {tensor.name!r:.80} is in an outside file, which is never read; "
                "export one whole file, in PyTorch with external_data=False"
            )
