"""A validated program, and what the host wants to know about it."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench import arguments
from bench.files import PathLike, read_bounded, write_atomically
from bench.program import format as fmt
from bench.program.catalogue import locate
from bench.program.format import Operation, Output, Sense, Tensor
from bench.program.reader import read
from bench.program.traits import Generations, read_traits

_BAUD = 115_200
_BITS_PER_WORD = 34
_WORDS_BESIDES_STATE = 7 + 2  # The frame's own, and the idle gap after it.


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """What a cell runs. Make one with `load`, `from_bytes`, `from_onnx` or a `Builder`.

    Two programs are equal if their bytes are. The arrays are read-only.
    """

    data: bytes
    name: str
    period_ms: int
    initial: NDArray[np.float32]
    labels: tuple[str, ...]
    outputs: Mapping[str, Output]
    tensors: Mapping[int, Tensor]
    operations: tuple[Operation, ...]
    constants: NDArray[np.float32]
    scratch_size: int
    sense_mask: Sense = fmt.NO_SENSES
    version: int = 1
    generations: Generations | None = None
    """None unless it is synchronous."""
    upright: bool = False
    """Whether it needs all tiles to lie with their north the same way."""
    seed_state: NDArray[np.float32] | None = None
    """What to set one cell to, for something to grow from it."""

    @classmethod
    def from_bytes(cls, data: bytes, source: str = "program") -> Self:
        """Validate the bytes of a file. A `ProgramError` calls them `source`."""
        if isinstance(data, str | int | PurePath | None):
            raise arguments.wrong("data", "a file's bytes; `Program.load` takes its path", data)
        data = bytes(data)
        contents = read(data, source)
        initial = np.frombuffer(contents.initial, "<f4")
        constants = np.frombuffer(contents.constants, "<f4")
        tensors = fmt.tensors_by_id(len(initial), contents.table)
        traits = read_traits(contents.outputs, tensors, constants, len(initial))
        said = traits.as_outputs()
        return cls(
            data=data,
            name=contents.name,
            period_ms=contents.period_ms,
            initial=initial,
            labels=contents.labels,
            outputs={name: out for name, out in contents.outputs.items() if name not in said},
            tensors=tensors,
            operations=contents.operations,
            constants=constants,
            scratch_size=contents.scratch_size,
            sense_mask=contents.sense_mask,
            version=contents.version,
            generations=traits.generations,
            upright=traits.upright,
            seed_state=traits.seed_state,
        )

    @classmethod
    def load(cls, name_or_path: PathLike) -> Self:
        """Read a shipped program by its name, or a `.nca` file."""
        path = locate(arguments.path(name_or_path, "name_or_path"))
        return cls.from_bytes(read_bounded(path, fmt.MAX_BYTES, "program"), str(path))

    @classmethod
    def from_onnx(
        cls,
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
    ) -> Self:
        """Import one step of a model, and say on stderr how near it came to ONNX's own results.

        It needs the extra `onnx`. Without `initial`, channel 0 starts at 1 and the rest at 0;
        with a `seed_state`, all start at 0. `zero_edges` puts zeros in place of any other padding.
        Unless `upright` says, the program needs upright tiles if turning them changes its results.
        """
        from bench.onnx import import_model  # The one import upwards; see docs/architecture.md.

        imported = import_model(
            path,
            initial,
            period_ms,
            name=name,
            synchronous=synchronous,
            zero_edges=zero_edges,
            labels=labels,
            seed_state=seed_state,
            upright=upright,
        )
        print(imported, file=sys.stderr)
        return cls.from_bytes(imported.program.data)

    def save(self, path: PathLike) -> None:
        """Write the `.nca` file, whole or not at all."""
        write_atomically(arguments.path(path), self.data)

    @property
    def id(self) -> int:
        """The number by which cells name this program. Never 0, which means no program."""
        return int.from_bytes(self.data[-4:], "little") or 1

    @property
    def state_size(self) -> int:
        return len(self.initial)

    @property
    def senses(self) -> bool:
        """Whether it reads any sense. `sense_mask` says which."""
        return bool(self.sense_mask)

    @property
    def needs(self) -> tuple[str, ...]:
        """The operations and senses that it uses beyond version 1, such as "DIV" and "buttons"."""
        return fmt.beyond_version_1(self.operations, self.sense_mask)

    @property
    def arena_size(self) -> int:
        """All its writable memory, in floats."""
        return fmt.scratch_offset(self.state_size) + self.scratch_size

    @property
    def work(self) -> int:
        """The multiply-adds and elements of one update, as the format counts them."""
        return sum(operation.work for operation in self.operations)

    @property
    def fastest_period_ms(self) -> int:
        """The shortest period at which a link still carries every state."""
        bits = (self.state_size + _WORDS_BESIDES_STATE) * _BITS_PER_WORD
        return -(-bits * 1000 // _BAUD)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self.data == other.data

    def __hash__(self) -> int:
        return hash(self.data)

    def __repr__(self) -> str:
        return f"<Program {self.name!r} {self.id:08x}>"
