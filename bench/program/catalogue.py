"""Finding a program's file: the shipped programs by name, any other by path."""

import os
from pathlib import Path

from bench.errors import InputError
from bench.files import PathLike

_IN_WHEEL = Path(__file__).with_name("shipped")
_IN_CHECKOUT = Path(__file__).parents[2] / "programs"


def shipped_names() -> list[str]:
    """The names of the programs that come with cellbench, sorted."""
    return sorted(_shipped())


def locate(name_or_path: PathLike) -> PathLike:
    """The file that the user means. A shipped name wins over a file called the same."""
    if not isinstance(name_or_path, str):
        return name_or_path
    shipped = _shipped()
    if name_or_path.lower() in shipped:
        return shipped[name_or_path.lower()]
    if os.path.lexists(name_or_path):
        return name_or_path
    raise InputError(
        f"{name_or_path or repr(name_or_path)}: no such program; "
        f"give a .nca file or one of {', '.join(sorted(shipped))}"
    )


def _shipped() -> dict[str, Path]:
    folder = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT
    return {path.stem: path for path in folder.glob("*.nca")}
