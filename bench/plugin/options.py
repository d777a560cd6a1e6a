"""What the options and ini keys mean. `pytest_cellbench.flags` declares them."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pytest

from bench.errors import BenchError
from bench.route import Route
from bench.text import printable

if TYPE_CHECKING:
    from bench.fleet.table_file import Table
    from bench.layout import Layout
    from bench.program import Program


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
    relay: bool
    """Whether connected cells without a cable are used too."""
    cables: int | None
    seed: int
    program: Program | None
    firmware: Path | None
    artefacts: Path
    wait_s: float
    expect: Layout | None = None
    table: Table | None = None
    """cellbench.toml, which only `--hil` reads."""
    history: bool | None = None

    @property
    def route(self) -> Route:
        """That of the connected cells."""
        if not (self.hil and self.lab):
            return Route(ports=self.ports, relay=self.relay)
        from bench.lab import public_url

        return Route(lab=public_url(self.lab), relay=self.relay)

    @classmethod
    def of(
        cls, config: pytest.Config, command_line: Mapping[str, Any], ini: Mapping[str, Any]
    ) -> Self:
        """From the values that were given. The command line wins over the ini file, and that
        over cellbench.toml."""

        def given(name: str) -> Given | None:
            if (text := command_line.get(f"cell_{name}")) is not None:
                if not text:
                    raise pytest.UsageError(f"--cell-{name} needs a value")
                return Given(text, config.invocation_params.dir)
            folder = config.inipath.parent if config.inipath else config.rootpath
            return Given(str(ini[f"cell_{name}"]), folder) if f"cell_{name}" in ini else None

        hil = "hil" in command_line
        for name in ("port", "lab", "relay", "firmware", "expect", "history"):
            if f"cell_{name}" in command_line and not hil:
                switch = "--cell-hil" if hasattr(config.option, "cellbench_hil") else "--hil"
                raise pytest.UsageError(
                    f"--cell-{name} needs {switch}: without it, pytest never touches hardware"
                )
        # A source on the command line replaces the ini file's, whichever kind that is.
        if command_line.keys() & {"cell_port", "cell_lab"}:
            ports, lab = command_line.get("cell_port", ()), command_line.get("cell_lab")
        else:
            ports, lab = ini.get("cell_ports", ()), ini.get("cell_lab")
        table = _table(config) if hil else None
        if table and not (ports or lab):
            ports, lab = table.ports, table.lab
        if "" in (lab, *ports):
            raise pytest.UsageError("--cell-port and --cell-lab need a value")
        firmware, artefacts = given("firmware"), given("artefacts")
        cables = _cables(given("cables"))
        relay = command_line.get("cell_relay") or ini.get("cell_relay", table and table.relay)
        history = command_line.get("cell_history", ini.get("cell_history"))
        return cls(
            hil=hil,
            ports=tuple(ports),
            lab=lab,
            relay=bool(relay or cables),
            cables=cables,
            seed=_seed(given("seed")),
            program=_program(given("program")),
            firmware=firmware.path if firmware else None,
            artefacts=artefacts.path if artefacts else config.rootpath / "cellbench-artefacts",
            wait_s=_wait_s(given("wait")),
            expect=_expect(given("expect")) if hil else None,
            table=table,
            history=table.history if table and history is None else history,
        )

    @property
    def required_hosts(self) -> tuple[str, ...]:
        return self.table.required_hosts if self.table and self.lab == self.table.lab else ()


def _table(config: pytest.Config) -> Table | None:
    from bench.fleet import table_file

    path = table_file.find(config.invocation_params.dir) or table_file.find(config.rootpath)
    table = table_file.read(path) if path else None
    return None if table is None or table.emulate else table


def _expect(given: Given | None) -> Layout | None:
    from bench.layout import Layout

    if given is None:
        return None
    try:
        return Layout.parse(given.path if os.path.lexists(given.path) else given.text)
    except BenchError as error:
        raise pytest.UsageError(f"the expected layout: {printable(str(error))}") from None


def _program(given: Given | None) -> Program | None:
    if given is None:
        return None
    from bench.plugin.marker import find_program

    return find_program(given.text, given.folder)


def _seed(given: Given | None) -> int:
    text = given.text if given else "0"
    if not (text.isdecimal() and len(text) <= 10 and int(text) < 2**32):
        raise pytest.UsageError(f"the cell seed must be from 0 to {2**32 - 1}, not {text!r}")
    return int(text)


def _cables(given: Given | None) -> int | None:
    if given is None:
        return None
    if not (given.text.isdecimal() and len(given.text) <= 10 and int(given.text) > 0):
        raise pytest.UsageError(f"the number of cables must be 1 or more, not {given.text!r}")
    return int(given.text)


def _wait_s(given: Given | None) -> float:
    text = given.text if given else "600"
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise pytest.UsageError(f"the wait for cells must be 0 seconds or more, not {text!r}")
    return seconds
