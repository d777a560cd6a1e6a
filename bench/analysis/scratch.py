"""Numbered pieces of data that wait, compressed, in a temporary file."""

import contextlib
import tempfile
from array import array
from collections.abc import Iterator

import zstandard

from bench.errors import MachineError
from bench.files import cause


class Scratch:
    def __init__(self) -> None:
        self._bounds = array("q", [0])
        with _explained():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def append(self, data: bytes) -> None:
        with _explained():
            self._file.seek(self._bounds[-1])
            self._bounds.append(self._bounds[-1] + self._file.write(zstandard.compress(data, -1)))

    def read(self, number: int) -> bytes:
        start, end = self._bounds[number : number + 2]
        with _explained():
            self._file.seek(start)
            return zstandard.decompress(self._file.read(end - start))

    def close(self) -> None:
        with contextlib.suppress(OSError):  # What it still had to write is no longer needed.
            self._file.close()


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MachineError(
            f"cannot keep the run in a temporary file: {cause(error)}; "
            "set TMPDIR to a folder with room"
        ) from None
