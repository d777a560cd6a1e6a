"""Checkpoints: safetensors files, which hold numbers and text and never code.

The one metadata entry is JSON: the format version, the dataset, the recipe, the seed, and a CRC
of those and of all tensors.
"""

import json
import zlib
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError

from bench.errors import InputError
from bench.files import PathLike, read_bounded, write_atomically
from bench.train.datasets import Dataset
from bench.train.recipe import Recipe

VERSION = 1
MAX_BYTES = 128 << 20
_KEY = "cellbench-checkpoint"
_MALFORMED = (SafetensorError, ValueError, LookupError, TypeError, AttributeError, RecursionError)


@dataclass(frozen=True, eq=False)
class Checkpoint:
    dataset: Dataset
    recipe: Recipe
    seed: int
    history: NDArray[np.float32]  # (2, iterations so far): loss and accuracy
    arrays: dict[str, NDArray[Any]]  # The model, Adam's moments and the pool.

    def save(self, path: PathLike) -> None:
        tensors = {**self.arrays, "history": self.history}
        header = {
            "version": VERSION,
            "dataset": asdict(self.dataset),
            "recipe": asdict(self.recipe),
            "seed": self.seed,
        }
        header["crc"] = _crc(header, tensors)
        write_atomically(path, safetensors.numpy.save(tensors, {_KEY: json.dumps(header)}))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        data = read_bounded(path, MAX_BYTES, "checkpoint")
        try:
            # The library gives the metadata of a path only, and the file is to be read once.
            table = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
            header = json.loads(table["__metadata__"][_KEY])
            if not header["version"] > VERSION:
                return cls._from_parts(header, safetensors.numpy.load(data))
        except _MALFORMED:
            raise InputError(f"{path}: not a checkpoint, or a damaged one; train afresh") from None
        raise InputError(
            f"{path}: checkpoint format {header['version']} is newer than this cellbench reads "
            f"({VERSION}); upgrade cellbench"
        )

    @classmethod
    def _from_parts(cls, header: dict[str, Any], tensors: dict[str, NDArray[Any]]) -> Self:
        if header.pop("crc") != _crc(header, tensors):
            raise ValueError("wrong CRC")
        history, seed = tensors.pop("history"), header["seed"]
        if history.ndim != 2 or len(history) != 2 or type(seed) is not int or seed < 0:
            raise ValueError("bad history or seed")
        dataset = Dataset(**{key: _frozen(value) for key, value in header["dataset"].items()})
        recipe = Recipe(**{key: _frozen(value) for key, value in header["recipe"].items()})
        return cls(dataset, recipe, seed, history, tensors)


def _crc(header: dict[str, Any], tensors: dict[str, NDArray[Any]]) -> int:
    crc = zlib.crc32(json.dumps(header, sort_keys=True).encode())
    for name in sorted(tensors):
        crc = zlib.crc32(name.encode() + tensors[name].tobytes(), crc)
    return crc


def _frozen(value: Any) -> Any:
    """The value with JSON's lists as tuples again."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
