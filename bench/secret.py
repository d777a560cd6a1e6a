"""The file with the owner's secret: in the data folder, and on its way to another computer."""

import re
import secrets
import zlib
from contextlib import AbstractContextManager
from pathlib import Path

from filelock import FileLock

from bench.errors import InputError, MachineError, cause
from bench.files import PathLike, make_folder, read_bounded, write_atomically
from bench.machine import data_folder
from bench.protocol.owner import SECRET_BYTES, Owner
from bench.text import decode

_HEADING = "cellbench-owner-key"
_VERSION = 1
_MAX_FILE_BYTES = 4096


def own_path() -> Path:
    return data_folder() / "owner.key"


def find() -> Owner | None:
    """This user, if they have a secret yet."""
    return read(own_path()) if _exists(own_path()) else None


def find_or_make() -> Owner:
    with _lock():
        if not (owner := find()):
            owner = Owner(secrets.token_bytes(SECRET_BYTES))
            write(own_path(), owner, overwrite=True)
    return owner


def for_emulated_cells() -> Owner:
    """Of those that other processes reach. They can be served without a data folder too."""
    try:
        return find_or_make()
    except MachineError:
        return Owner(secrets.token_bytes(SECRET_BYTES))


def adopt(owner: Owner, *, overwrite: bool) -> Path | None:
    """Make a secret this user's. Returns where the one that it replaces is kept."""
    kept = None
    with _lock():
        old = read_bounded(own_path(), _MAX_FILE_BYTES, "key") if _exists(own_path()) else None
        if old is not None and old != _text(owner):
            if not overwrite:
                raise InputError(
                    "this computer has another key already, and cells may belong to it; "
                    "pass --overwrite to replace it, and a copy of it will be kept"
                )
            kept = own_path().with_stem(f"owner-{secrets.token_hex(4)}")
            write_atomically(kept, old, overwrite=False, private=True)
        write(own_path(), owner, overwrite=True)
    return kept


def read(path: PathLike) -> Owner:
    """No error quotes the file."""
    words = decode(read_bounded(path, _MAX_FILE_BYTES, "key"), str(path)).lower().split()
    if words[:1] != [_HEADING] or len(words) < 2:
        raise InputError(f"{path}: not an owner's key; `cellbench fleet key export` writes one")
    if words[1] != str(_VERSION):
        raise InputError(f"{path}: this cellbench reads only keys of version 1; upgrade it")
    digits = "".join(words[2:])
    if re.fullmatch(f"[0-9a-f]{{{2 * SECRET_BYTES + 8}}}", digits):
        owner = Owner(bytes.fromhex(digits[:-8]))
        if digits[-8:] == _checksum(owner):
            return owner
    raise InputError(f"{path}: the key is damaged or cut short; import a whole copy of it")


def write(path: PathLike, owner: Owner, *, overwrite: bool) -> None:
    write_atomically(path, _text(owner), overwrite=overwrite, private=True)


def _text(owner: Owner) -> bytes:
    return f"{_HEADING} {_VERSION}\n{owner.secret.hex()} {_checksum(owner)}\n".encode()


def _checksum(owner: Owner) -> str:
    return f"{zlib.crc32(owner.secret):08x}"


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError as error:
        raise MachineError(f"{path}: cannot read the key: {cause(error)}") from None


def _lock() -> AbstractContextManager[object]:
    """Two first runs at once must not give their cells two secrets."""
    make_folder(data_folder())
    try:
        return FileLock(data_folder() / "owner.lock").acquire()
    except OSError as error:
        raise MachineError(f"{data_folder()}: cannot keep a key there: {cause(error)}") from None
