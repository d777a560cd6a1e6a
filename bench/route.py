"""How a run reached its cells, spelled so that a command that we suggest reaches the same ones."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

ANY_LAYOUT = "grid:3x3"
"""Emulated cells are all alike, and here one of them has a neighbour at every port."""


@dataclass(frozen=True)
class Route:
    """With nothing set, the cells on USB. `lab` is for showing, so it holds no credentials."""

    emulate: str | None = None
    seed: int = 0
    cables: int | None = None
    ports: tuple[str, ...] = ()
    lab: str | None = None
    relay: bool = False
    began: str | None = None
    """For a check: when, in UTC, and with which further options."""
    options: tuple[str, ...] = ()

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        emulate, lab = (fields[key] and str(fields[key]) for key in ("emulate", "lab"))
        cables, ports = fields["cables"] and int(fields["cables"]), map(str, fields["ports"])
        began, options = fields.get("began"), tuple(map(str, fields.get("options", ())))
        reach = emulate, int(fields["seed"]), cables, tuple(ports), lab, bool(fields["relay"])
        return cls(*reach, began and str(began), options)

    def command(self, name: str, *more: str) -> str:
        """The command line of `cellbench NAME` for these cells."""
        values: list[tuple[str, object]] = [
            ("emulate", self.emulate),
            ("seed", self.emulate and self.seed),
        ]
        values += [("cables", self.cables), *self._real()]
        options = [word for key, value in values if value for word in (f"--{key}", str(value))]
        options += ["--relay"] * (self.relay and not self.cables)
        return shlex.join(["cellbench", name, *options, *more])

    def pytest(self, tests: str) -> str:
        """Emulated cells are all alike, and a test lays out its own."""
        if self.emulate is not None:
            return f"pytest {tests}"
        # With =, or pytest would look for its settings beside the port.
        options = [f"--cell-{key}={value}" for key, value in self._real() if value]
        return shlex.join(["pytest", tests, "--hil", *options, *["--cell-relay"] * self.relay])

    def _real(self) -> list[tuple[str, object]]:
        return [*(("port", port) for port in self.ports), ("lab", self.lab)]
