"""`cellbench.toml`: how to reach a table of tiles, its shape, and which tiles it has."""

from __future__ import annotations

import difflib
import json
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.errors import InputError
from bench.files import read_bounded
from bench.layout import MAX_CELLS, Layout
from bench.layout.layout import MAX_SIDE
from bench.text import decode

if TYPE_CHECKING:
    from bench.check import Settings

NAME = "cellbench.toml"
VERSION = 1
MAX_BYTES = 1 << 20

_TEXTS = "a list of texts in quotes"
_SHAPES = ("grid", "disc", "digit", "polyomino")
_TRUTHS = {
    "true": "true",
    "yes": "true",
    "on": "true",
    "false": "false",
    "no": "false",
    "off": "false",
}
# Each key, with the type of its value and the words for that.
_KEYS: Mapping[str, tuple[type, str]] = {
    "version": (int, "1"),
    "ports": (list, f'{_TEXTS}, such as ["/dev/ttyACM0"]'),
    "lab": (str, 'a URL in quotes, such as "nats://lab:4222"'),
    "required_hosts": (list, f'{_TEXTS}, such as ["pi-1"]'),
    "relay": (bool, "true or false, without quotes"),
    "emulate": (str, 'a layout in quotes, such as "disc:3"'),
    "seed": (int, "a whole number from 0 to 4294967295"),
    "cables": (int, "a whole number from 1 on"),
    "history": (bool, "true or false, without quotes"),
    "shape": (str, 'a drawing or a layout\'s name in quotes, such as "grid:4x3"'),
    "tiles": (dict, "a section, [tiles], with a line for each tile"),
}


@dataclass(frozen=True)
class Table:
    """With no way to reach it, the cells on USB."""

    path: Path
    ports: tuple[str, ...] = ()
    lab: str | None = None
    required_hosts: tuple[str, ...] = ()
    relay: bool = False
    emulate: str | None = None
    seed: int = 0
    cables: int | None = None
    history: bool | None = None
    shape: Layout | None = None
    tiles: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    """Where each lay when the file was written."""

    def demand(self, settings: Settings) -> Settings:
        """The settings that require this table, unless they expect a layout of their own. Hands
        may give it another shape, but must bring every tile."""
        if settings.expect:
            return settings
        return replace(settings, expect=None if settings.moving else self.shape, tiles=self.tiles)

    def to_text(self) -> str:
        values: dict[str, object] = {"version": VERSION}
        values |= {key: getattr(self, key) for key in _KEYS if key not in values}
        lines = [
            "# The table of tiles, for cellbench's commands and for `pytest --hil`.",
            "# After changing the table for good, run `cellbench init --overwrite`.",
            *(
                f"{key} = {_spelt(value)}"
                for key, value in values.items()
                if key not in ("shape", "tiles") and (value or (key, value) == ("history", False))
            ),
        ]
        if self.shape:
            lines += ["", "shape = '''", self.shape.to_text() + "'''"]
        lines += [
            "",
            "# Each tile must be there. It may have changed places with another.",
            "[tiles]",
        ]
        lines += [f"{cell_id} = [{x}, {y}]" for cell_id, (x, y) in self.tiles.items()]
        return "\n".join(lines) + "\n"


def find(folder: Path) -> Path | None:
    """The file in this folder or the nearest above it, but not outside a git repository."""
    for each in (folder, *folder.parents):
        if (each / NAME).is_symlink() or (each / NAME).exists():
            return each / NAME
        if (each / ".git").exists():
            break
    return None


def read(path: Path) -> Table:
    text = decode(read_bounded(path, MAX_BYTES, "table file").replace(b"\r\r\n", b"\n"), str(path))
    try:
        return _table(path, tomllib.loads(text.removesuffix("\x1a")))
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}{_hint(text, str(error))}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _hint(text: str, complaint: str) -> str:
    """The line that is not TOML, unless it may hold a password, and what was probably meant."""
    if not (at := re.search(r"at line (\d+)", complaint)):
        return ""
    line = text.split("\n")[int(at[1]) - 1].strip()
    key, _, value = (part.strip() for part in line.partition("="))
    shown = "" if "@" in line else f"; line {at[1]} is `{line[:80]}`"
    if truth := _TRUTHS.get(value.lower()):
        return f"{shown}; did you mean `{truth}`?"
    if "\\" in value:
        return f"{shown}; put a text with backslashes in 'single quotes'"
    return (
        f"{shown}; `{key}` must be {_KEYS[key][1]}"
        if key in _KEYS and "Invalid" in complaint
        else shown
    )


def refuse_secret(key: str, url: str) -> None:
    if "://" in url and "@" in url:
        raise InputError(
            f"`{key}` holds a password or a token, which does not belong in a file that is "
            "shared; for a lab, set CELLBENCH_LAB_TOKEN or CELLBENCH_LAB_CREDS instead"
        )


def _table(path: Path, given: dict[str, Any]) -> Table:
    if not given:
        raise InputError("it is empty; write it anew with `cellbench init --overwrite`")
    if type(version := given.get("version", VERSION)) is int and version > VERSION:
        raise InputError(f"it has version {version}, and this cellbench reads {VERSION}; upgrade")
    for key, value in given.items():
        _check(key, value)
    if "emulate" in given and (real := given.keys() & {"ports", "lab"}):
        raise InputError(f"`emulate` does not go with `{min(real)}`")
    if given.get("ports") and "lab" in given:
        raise InputError("give either `ports` or `lab`, not both")
    for key, needed in (("seed", "emulate"), ("cables", "emulate"), ("required_hosts", "lab")):
        if key in given and needed not in given:
            raise InputError(f"`{key}` goes with `{needed}`")
    values: dict[str, Any] = {
        key: tuple(v) if isinstance(v, list) else v for key, v in given.items()
    }
    values.pop("version", None)
    for key in values.keys() & {"shape", "emulate"}:
        # A drawing may be too long for a name, at which `Path.is_file` raises.
        if os.path.isfile(beside := path.parent / values[key]):  # noqa: PTH113
            values[key] = str(beside)
    if "shape" in values:
        try:
            values["shape"] = Layout.parse(values["shape"])
        except InputError as error:
            kind, colon, rest = given["shape"].partition(":")
            close = difflib.get_close_matches(kind[:20], _SHAPES, 1) if kind not in _SHAPES else []
            hint = f"; did you mean `{close[0]}:{rest}`?" if colon and close else ""
            raise InputError(f"`shape`: {error}{hint}") from None
    values["tiles"] = _tiles(values.get("tiles", {}), values.get("shape"))
    return Table(path, **values)


def _check(key: str, value: object) -> None:
    if key not in _KEYS:
        if _is_id(key):
            raise InputError(f"tile {key} must stand under the line [tiles]")
        close = difflib.get_close_matches(key.lower()[:60], _KEYS, 1, 0.5)
        hint = f"did you mean `{close[0]}`?" if close else f"the keys are {', '.join(_KEYS)}"
        raise InputError(f"there is no key `{key}`; {hint}")
    kind, words = _KEYS[key]
    texts = value if isinstance(value, list) else [value] if kind is str else []
    lowest = int(key != "seed")
    if (
        type(value) is not kind
        or not all(isinstance(text, str) and text.strip() for text in texts)
        or (type(value) is int and not lowest <= value < 2**32)
    ):
        given = "" if "@" in _spelt(value) else f", not {_spelt(value)[:60]}"
        raise InputError(f"`{key}` must be {words}{given}")
    for text in texts if key in ("ports", "lab") else ():
        refuse_secret(key, str(text))


def _tiles(given: Mapping[str, Any], shape: Layout | None) -> dict[str, tuple[int, int]]:
    if len(given) > MAX_CELLS:
        raise InputError(f"it has more than {MAX_CELLS:,} tiles, which is the limit")
    places = shape and {(tile.x, tile.y) for tile in shape.tiles}
    tiles: dict[str, tuple[int, int]] = {}
    taken: dict[tuple[int, int], str] = {}
    for key, value in given.items():
        if key in _KEYS:
            raise InputError(f"`{key}` must stand above the line [tiles]")
        if not _is_id(key):
            raise InputError(f"[tiles]: `{key}` is not a chip ID, which has 16 hex digits")
        is_pair = isinstance(value, list) and len(value) == 2
        if not (is_pair and all(type(n) is int and 0 <= n < MAX_SIDE for n in value)):
            raise InputError(f"tile {key}: give its place as in [2, 0], not {_spelt(value)[:60]}")
        cell_id, place = key.upper(), (value[0], value[1])
        if cell_id in tiles:
            raise InputError(f"tile {cell_id} is listed twice")
        if taken.setdefault(place, cell_id) != cell_id:
            raise InputError(f"tiles {taken[place]} and {cell_id} both lie at {value}")
        if places and place not in places:
            raise InputError(f"tile {key} lies at {value}, where `shape` has no tile")
        tiles[cell_id] = place
    return tiles


def _is_id(key: str) -> bool:
    return bool(re.fullmatch("[0-9A-Fa-f]{16}", key))


def _spelt(value: object) -> str:
    """JSON spells texts, numbers, truths and lists as TOML does."""
    return json.dumps(value, ensure_ascii=False, default=str)
