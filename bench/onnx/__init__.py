"""Turns one step of an ONNX model into a program. It needs the extra `onnx`."""

from importlib.util import find_spec

from bench.errors import InputError

if find_spec("onnx") is None:
    raise InputError("importing a model needs the `onnx` extra: pip install 'cellbench[onnx]'")

from bench.onnx.importer import Imported, import_model

__all__ = ["Imported", "import_model"]
