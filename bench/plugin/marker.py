"""Reading a test's `cells` markers."""

import functools
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pytest

from bench import arguments
from bench.check import FindingKind, Settings
from bench.errors import InputError
from bench.files import read_bounded
from bench.layout import Layout
from bench.program import MAX_BYTES, Program, shipped_names
from bench.program.catalogue import locate

_KEYS = (
    "layout",
    "program",
    "expect",
    "allow",
    "tolerance",
    "max_link_errors",
    "moving",
    "cables",
    "needs_cables",
    "all_connected",
)


@dataclass(frozen=True)
class Needs:
    """What a test asks for. It must raise each kind in `expect`, and may raise those in `allow`."""

    layout: Layout
    layout_name: str
    program: Program | None
    expect: frozenset[FindingKind]
    allow: frozenset[FindingKind]
    settings: Settings
    cables: int | None
    """If not all cells are to have a cable: how many, the first in reading order."""
    needs_cables: int
    """How many cells, the first in reading order, the test cannot use through the relay."""
    all_connected: bool

    @classmethod
    def of(
        cls, item: pytest.Item, *, program: Program | None, cables: int | None, shared: bool
    ) -> Self:
        """`program` and `cables` hold where the markers name none."""
        given = _merged(item.iter_markers("cells"))
        alone = not shared and uses_fixture(item, "cell")
        layout = given.get("layout", "grid:1x1" if alone else "grid:2x2")
        tolerance = given.get("tolerance", 0.0)
        if not isinstance(tolerance, int | float):
            raise InputError(f"the tolerance must be a number, not {tolerance!r}")
        share = arguments.real(
            given.get("max_link_errors", Settings.max_link_errors), "max_link_errors", 0, 1
        )
        cables = given.get("cables", cables)
        shape = _layout(layout, item.path.parent)
        program = find_program(given.get("program", program), item.path.parent)
        return cls(
            layout=shape.upright() if program and program.upright else shape,
            layout_name=str(layout) if isinstance(layout, str | os.PathLike) else "its layout",
            program=program,
            expect=_kinds(given.get("expect", ())),
            allow=_kinds(given.get("allow", ())),
            settings=Settings(
                tolerance=tolerance, max_link_errors=share, moving=bool(given.get("moving"))
            ),
            cables=None if cables is None else arguments.whole(cables, "cables", 1),
            needs_cables=arguments.whole(given.get("needs_cables", 0), "needs_cables", 0),
            all_connected=bool(given.get("all_connected")),
        )

    def differences(self, other: Self) -> list[str]:
        """The marker's keys in which two tests differ so that they cannot share a swarm."""
        mine, theirs = (
            {
                "layout": needs.layout,
                "program": needs.program and needs.program.id,
                "cables": needs.cables,
                "all_connected": needs.all_connected,
                **vars(needs.settings),
            }
            for needs in (self, other)
        )
        return [key for key in mine if mine[key] != theirs[key]]


def uses_fixture(item: pytest.Item, name: str) -> bool:
    """Whether the test gets our fixture of that name, and not a parameter or one of its own."""
    info = getattr(item, "_fixtureinfo", None)
    for definition in reversed(info.name2fixturedefs.get(name, ()) if info else ()):
        if definition.func.__module__ == "pytest_cellbench.fixtures":
            return True
        if name not in definition.argnames:  # Or else it builds on the one that it overrides.
            break
    return False


def _merged(closest_first: Iterable[pytest.Mark]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for mark in closest_first:
        if len(mark.args) + ("layout" in mark.kwargs) > 1:
            raise InputError("the cells marker takes one layout; give the rest by keyword")
        if unknown := mark.kwargs.keys() - _KEYS:
            raise InputError(f"the cells marker has no {min(unknown)}=; it has {', '.join(_KEYS)}")
        given = {**dict(zip(_KEYS, mark.args, strict=False)), **mark.kwargs, **given}
    return given


def _layout(layout: Any, folder: Path) -> Layout:
    if isinstance(layout, str | os.PathLike):
        return Layout.parse(_beside(folder, layout))
    if not isinstance(layout, Layout | Sequence | np.ndarray):
        raise InputError(f"{layout!r} is no layout; give a name such as grid:4x3, or a file")
    return Layout.parse(layout)


def find_program(program: object, folder: Path) -> Program | None:
    if program is None or isinstance(program, Program):
        return program
    if not isinstance(program, str | os.PathLike):
        raise InputError(f"{program!r} is no program; give a shipped name, a file or a Program")
    path = locate(program if program in shipped_names() else _beside(folder, program))
    return _validated(read_bounded(path, MAX_BYTES, "program"), str(path))


# Validation takes longer than starting the cells, and most tests share a few programs.
_validated = functools.lru_cache(maxsize=32)(Program.from_bytes)


def _beside(folder: Path, name: str | os.PathLike[str]) -> str | os.PathLike[str]:
    """The file of that name in the folder, if there is one."""
    return folder / name if os.fspath(name) and os.path.lexists(folder / name) else name


def _kinds(names: Any) -> frozenset[FindingKind]:
    try:
        return frozenset(map(FindingKind, [names] if isinstance(names, str) else names))
    except (TypeError, ValueError):
        kinds = ", ".join(FindingKind)
        raise InputError(f"{names!r} does not name kinds of finding, which are {kinds}") from None
