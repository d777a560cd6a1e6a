"""Files: bounded on the way in, all or nothing on the way out.

Every file that cellbench writes begins as a `Draft` beside its place. So what was there stays until
the new file is worth having, and the new file has its permissions before it has any contents.
"""

import errno
import io
import itertools
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Self

from bench.errors import InputError, MachineError, cause
from bench.interrupts import uninterrupted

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


def temporary_copy(pipe: IO[bytes]) -> IO[bytes]:
    """All that a pipe gives, in a nameless file, for a reader that must go back in it."""
    with keeping_temporarily("the pipe's data"), ExitStack() as on_failure:
        copy = on_failure.enter_context(tempfile.TemporaryFile())
        shutil.copyfileobj(pipe, copy)
        copy.seek(0)
        on_failure.pop_all()
    return copy


@contextmanager
def keeping_temporarily(what: str) -> Iterator[None]:
    """Explains a failure of the temporary file that holds `what`."""
    try:
        yield
    except OSError as error:
        raise MachineError(
            f"cannot keep {what} in a temporary file: {cause(error)}; "
            "set TMPDIR to a folder with room"
        ) from None


class Draft:
    """A hidden file that takes the place of `path` in `publish`, and can go on growing after that.

    It gets the permissions and the owner of the file that it replaces. A `private` one is for its
    user alone. A device or a pipe is written directly, since it must not be renamed over.
    """

    def __init__(self, path: PathLike, *, overwrite: bool = False, private: bool = False) -> None:
        self.path = Path(path)
        self._overwrite = overwrite
        self._hidden: Path | None = None
        with _writing(path):
            if _is_stream(self.path):
                self.file = io.FileIO(path, "w")
                return
            self._target = Path(os.path.realpath(path))
            replaces = self._target.exists()
            if self._target.is_dir():
                raise InputError(f"{path}: is a folder; give the name of a file")
            if replaces and not overwrite:
                raise InputError(f"{path}: exists already; choose another name")
            if replaces and not os.access(self._target, os.W_OK):
                raise PermissionError(errno.EACCES, "the file is read-only")
            self._hidden = self._target.with_name(f".cellbench-{secrets.token_hex(8)}.part")
            mode = 0o600 if private or replaces else 0o666
            self.file = io.FileIO(self._hidden, "x", opener=lambda p, how: os.open(p, how, mode))
            if replaces and not private:
                _inherit(self._target, self._hidden)

    def publish(self) -> None:
        """Without `overwrite`, a file that has appeared meanwhile stays, and so does this one."""
        if self._hidden is None:
            return
        with _writing(self.path), uninterrupted():
            goes_on = not self.file.closed
            if goes_on:
                os.fsync(self.file.fileno())
                self.file.close()  # Windows renames no open file.
            place = self._target if self._overwrite else _claim(self._target)
            self._hidden.replace(place)
            self._hidden = None
            if goes_on:
                self.file = io.FileIO(place, "a")
        if place != self._target:
            raise InputError(f"{self.path}: something else has written it meanwhile; see {place}")

    def close(self) -> None:
        """What was never published leaves no trace."""
        with suppress(OSError):
            self.file.close()
        if self._hidden:
            with suppress(OSError):
                self._hidden.unlink()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@contextmanager
def replacing(
    path: PathLike, *, overwrite: bool = True, private: bool = False
) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is whole. After any failure, nothing has."""
    with Draft(path, overwrite=overwrite, private=private) as draft, _writing(path):
        file = io.BufferedWriter(draft.file)
        yield file
        file.flush()
        draft.publish()


def write_atomically(
    path: PathLike, data: bytes, *, overwrite: bool = True, private: bool = False
) -> None:
    with replacing(path, overwrite=overwrite, private=private) as file:
        file.write(data)


def write_new(path: PathLike, data: bytes) -> Path:
    """For a name that we choose. If it is taken, the file is NAME-2, NAME-3 or the next one."""
    with _writing(path), uninterrupted():
        place = _claim(Path(path))
        try:
            write_atomically(place, data)
        except MachineError:
            place.unlink()
            raise
    return place


def free_name(path: PathLike) -> Path:
    """The name that `write_new` would take now, to suggest to the user."""
    return next(name for name in _numbered(Path(path)) if not os.path.lexists(name))


def check_outputs(
    *paths: PathLike | None, overwrite: bool, inputs: Iterable[PathLike | None] = ()
) -> None:
    """Stop a command before its work, if its results could not be kept or would cost a file."""
    taken = {os.path.realpath(path) for path in inputs if path and os.path.isfile(path)}  # noqa: PTH113
    for path in (Path(path) for path in paths if path is not None):
        with _writing(path):
            if _is_stream(path):
                continue
            if os.path.realpath(path) in taken:
                raise InputError(f"{path}: the input and each output must be different files")
            taken.add(os.path.realpath(path))
            if path.is_file() and not overwrite:
                raise InputError(f"{path}: exists already; choose another name or pass --overwrite")
        Draft(path, overwrite=overwrite).close()


def make_folder(path: PathLike) -> None:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MachineError(f"{path}: cannot make the folder: {cause(error)}") from None


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    if "\0" in os.fspath(path):
        raise InputError(f"{path}: cannot write: no file's name can hold a null character")
    try:
        yield
    except OSError as error:
        why = "its folder does not exist" if error.errno == errno.ENOENT else cause(error)
        raise MachineError(f"{path}: cannot write: {why}") from None


def _is_stream(path: Path) -> bool:
    return path.exists() and not (path.is_file() or path.is_dir())


def _inherit(old: Path, new: Path) -> None:
    """As far as we may: only root can give a file away, and FAT has no permissions at all."""
    with suppress(OSError):
        was = old.stat()
        for owner in ((-1, was.st_gid), (was.st_uid, -1)) if hasattr(os, "chown") else ():
            with suppress(OSError):
                os.chown(new, *owner)
        shutil.copystat(old, new)  # With the access control list.
        os.utime(new)
        if new.stat().st_gid != was.st_gid:  # Another group must not gain what that one had.
            new.chmod(was.st_mode & ~stat.S_IRWXG)


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    for number in itertools.count(2):
        yield path.with_stem(f"{path.stem}-{number}")


def _claim(path: Path) -> Path:
    """Make an empty file under the first free name, which no other process can then get."""
    names = _numbered(path)
    while True:
        with suppress(FileExistsError):
            (name := next(names)).touch(exist_ok=False)
            return name
