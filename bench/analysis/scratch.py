"""Numbered pieces of data that wait, compressed, in a temporary file."""

import contextlib
import tempfile
from array import array

import zstandard

from bench.files import keeping_temporarily


class Scratch:
    def __init__(self) -> None:
        self._bounds = array("q", [0])
        with keeping_temporarily("the run"):
            self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def append(self, data: bytes) -> None:
        with keeping_temporarily("the run"):
            self._file.seek(self._bounds[-1])
            self._bounds.append(self._bounds[-1] + self._file.write(zstandard.compress(data, -1)))

    def read(self, number: int) -> bytes:
        start, end = self._bounds[number : number + 2]
        with keeping_temporarily("the run"):
            self._file.seek(start)
            return zstandard.decompress(self._file.read(end - start))

    def close(self) -> None:
        with contextlib.suppress(OSError):  # What it still had to write is no longer needed.
            self._file.close()
