"""Reading and writing whole files: bounded on the way in, all or nothing on the way out."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from bench.errors import BenchError, InputError

PathLike = str | os.PathLike[str]


def read_bounded(path: PathLike, limit_bytes: int, what: str) -> bytes:
    """The bytes of a file that holds `what` ("program", "layout"), unless it is over the limit."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read the {what}: {cause(error)}") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path}: too large: the limit for this {what} is {limit_bytes:,} bytes")
    return data


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is whole. After any failure, nothing has."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            with Path(path).open("wb") as file:  # A device or a pipe must not be renamed over.
                yield file
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".{target.name}.{os.getpid()}.part")
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise BenchError(f"{path}: cannot write: {cause(error)}") from None


def write_atomically(path: PathLike, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


def refuse_existing(path: PathLike, overwrite: bool) -> None:
    """Stop before a command's output replaces a file that the user did not give up."""
    if not overwrite and Path(path).is_file():
        raise InputError(f"{path}: exists already; choose another name or pass --overwrite")


def cause(error: Exception) -> str:
    """The system's words for an error, without the number and the path."""
    return getattr(error, "strerror", None) or str(error)
