"""Names that stand for chip IDs."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from bench.errors import BenchError, InputError
from bench.fleet.inventory import Inventory


def names() -> dict[str, str]:
    """Each named cell's name, by ID, for showing. An unusable inventory gives none."""
    try:
        return _read_names()
    except BenchError:
        return {}


def retired(cell_ids: Collection[str]) -> dict[str, str]:
    """By ID, a sentence on each of these that is retired. An unusable inventory gives none."""
    try:
        entries = Inventory().entries()
    except BenchError:
        return {}
    return {
        entry.id: f"tile {entry.id}{f' ({entry.name})' if entry.name else ''} was retired on "
        f"{str(entry.retired)[:10]}, but lies on the table"
        for entry in entries
        if entry.retired and entry.id in cell_ids
    }


def resolve(text: str) -> str:
    """The chip ID of the cell that has this name, or else the text as it came."""
    known = names() if re.fullmatch("[0-9A-Fa-f]+", text) else _read_names()
    wanted = unicodedata.normalize("NFC", text.strip())
    exact = [cell for cell, name in known.items() if name == wanted]
    loose = [cell for cell, name in known.items() if name.casefold() == wanted.casefold()]
    return next(iter(exact + loose), text)


def match(text: str, cell_ids: Iterable[str]) -> str | None:
    """The ID that a name or a whole ID stands for, or the one of `cell_ids` that ends so."""
    suffix = resolve(text).upper()
    if re.fullmatch("[0-9A-F]{16}", suffix):
        return suffix
    found = sorted({cell for cell in cell_ids if suffix and cell.endswith(suffix)})
    if len(found) > 1:
        raise InputError(f"{text!r} fits {', '.join(found)}; give more digits")
    return found[0] if found else None


def _read_names() -> dict[str, str]:
    return {entry.id: entry.name for entry in Inventory().entries() if entry.name}
