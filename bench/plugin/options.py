"""The plugin's command-line options and ini keys."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pytest

from bench.errors import BenchError
from bench.text import printable

if TYPE_CHECKING:
    from bench.program import Program

PATH_OPTIONS = ("--cell-port", "--cell-program", "--cell-firmware", "--cell-artefacts")

_SETTINGS = {
    "lab": ("URL", "with --hil, use the cells of the lab at this NATS server"),
    "seed": ("N", "seed for rotations, fault targets and programs (default: 0)"),
    "program": ("P", "program for the tests whose marker names none"),
    "firmware": ("FILE", "with --hil, flash this image before the first test"),
    "artefacts": ("DIR", "folder for recordings of failed tests (default: cellbench-artefacts)"),
    "wait": ("SECONDS", "how long to wait for cells that others hold (default: 600)"),
}
_PORT_HELP = "with --hil, use the cell on this port instead of those on USB"


def add_options(parser: pytest.Parser) -> None:
    group = parser.getgroup("cellbench", "tests of cells (cellbench)")
    group.addoption("--hil", action="store_true", help="run on connected cells, not emulated ones")
    group.addoption(
        "--cell-port", action="append", metavar="PATH_OR_URL", help=f"{_PORT_HELP}; repeatable"
    )
    parser.addini("cell_ports", f"{_PORT_HELP}; one a line", type="linelist")
    for name, (metavar, purpose) in _SETTINGS.items():
        group.addoption(f"--cell-{name}", metavar=metavar, help=purpose)
        # Typed keys came with pytest 8.4. Later ones take a bare number in TOML only for those.
        typed = name in ("seed", "wait") and pytest.version_tuple[:2] >= (8, 4)
        kind: Any = "int" if typed else "string"
        parser.addini(f"cell_{name}", purpose, kind, default=None)


@dataclass(frozen=True)
class Given:
    """A setting's text, and the folder that it is relative to if it is a path."""

    text: str
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / Path(self.text).expanduser()


@dataclass(frozen=True)
class Options:
    hil: bool
    ports: tuple[str, ...]
    lab: str | None
    seed: int
    program: Program | None
    firmware: Path | None
    artefacts: Path
    wait_s: float

    @classmethod
    def of(cls, config: pytest.Config) -> Self:
        """The command line wins over the ini file."""
        option = config.option
        for name in ("port", "lab", "firmware"):
            if getattr(option, f"cell_{name}") is not None and not option.hil:
                raise pytest.UsageError(
                    f"--cell-{name} needs --hil: without it, pytest never touches hardware"
                )
        # A source on the command line replaces the ini file's, whichever kind that is.
        if option.cell_port or option.cell_lab is not None:
            ports, lab = option.cell_port or (), option.cell_lab
        else:
            ports, lab = config.getini("cell_ports"), config.getini("cell_lab") or None
        if "" in (lab, *ports):
            raise pytest.UsageError("--cell-port and --cell-lab need a value")
        firmware, artefacts = _given(config, "firmware"), _given(config, "artefacts")
        return cls(
            hil=option.hil,
            ports=tuple(ports),
            lab=lab,
            seed=_seed(_given(config, "seed")),
            program=_program(_given(config, "program")),
            firmware=firmware.path if firmware else None,
            artefacts=artefacts.path if artefacts else config.rootpath / "cellbench-artefacts",
            wait_s=_wait_s(_given(config, "wait")),
        )


def _given(config: pytest.Config, name: str) -> Given | None:
    if (text := config.getoption(f"cell_{name}")) is not None:
        if not text:
            raise pytest.UsageError(f"--cell-{name} needs a value")
        return Given(text, config.invocation_params.dir)
    try:
        value = config.getini(f"cell_{name}")
    except (TypeError, ValueError) as error:
        raise pytest.UsageError(f"cell_{name} in the ini file: {error}") from None
    folder = config.inipath.parent if config.inipath else config.rootpath
    return None if value in (None, "") else Given(str(value), folder)


def _program(given: Given | None) -> Program | None:
    if given is None:
        return None
    from bench.plugin.marker import find_program

    try:
        return find_program(given.text, given.folder)
    except BenchError as error:
        raise pytest.UsageError(printable(str(error))) from None


def _seed(given: Given | None) -> int:
    text = given.text if given else "0"
    if not (text.isdecimal() and len(text) <= 10 and int(text) < 2**32):
        raise pytest.UsageError(f"the cell seed must be from 0 to {2**32 - 1}, not {text!r}")
    return int(text)


def _wait_s(given: Given | None) -> float:
    text = given.text if given else "600"
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise pytest.UsageError(f"the wait for cells must be 0 seconds or more, not {text!r}")
    return seconds
