"""The plugin's options and ini keys, declared so that a project's own of the same name win.

pytest refuses a second option of one name, and has no public way to ask which names are taken or to
give one back. So this file, alone, reads the parser's private lists. Ours are declared after the
project's first conftests, and withdrawn once the command line is read, before the other conftests.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pytest


@dataclass(frozen=True)
class Flag:
    """`name` is the option's name in `config.option`. Without a `metavar` it is a switch."""

    name: str
    metavar: str | None
    purpose: str
    ini_type: str | None = "string"
    repeats: bool = False

    @property
    def spellings(self) -> tuple[str, ...]:
        own = "--" + self.name.replace("_", "-")
        return (own,) if own.startswith("--cell-") else (own, f"--cell-{own[2:]}")

    @property
    def ini_key(self) -> str:
        return self.name + "s" * self.repeats


# Typed keys came with pytest 8.4. Later ones take a bare number in TOML only for those.
_INT = "int" if pytest.version_tuple[:2] >= (8, 4) else "string"

# `bench.plugin.options` gives each its meaning.
FLAGS = (
    Flag("hil", None, "run on connected cells, not emulated ones", ini_type=None),
    Flag(
        "cell_port",
        "PATH_OR_URL",
        "with --hil, use the cell on this port instead of those on USB; may be repeated",
        "linelist",
        repeats=True,
    ),
    Flag("cell_lab", "URL", "with --hil, use the cells of the lab at this NATS server"),
    Flag("cell_relay", None, "with --hil, also use the cells that have no cable", "bool"),
    Flag("cell_expect", "LAYOUT", "with --hil, fail unless the cells are wired like this"),
    Flag("cell_history", None, "with --hil, keep a record even of emulated cells", "bool"),
    Flag("cell_cables", "N", "give only the first N cells of a test a cable; relay the rest", _INT),
    Flag("cell_seed", "N", "seed for rotations, fault targets and programs (default: 0)", _INT),
    Flag("cell_program", "P", "program for the tests whose marker names none"),
    Flag("cell_firmware", "FILE", "with --hil, flash this image before the first test"),
    Flag(
        "cell_artefacts",
        "DIR",
        "folder for recordings of failed tests (default: cellbench-artefacts)",
    ),
    Flag(
        "cell_wait", "SECONDS", "how long to wait for cells that others hold (default: 600)", _INT
    ),
)


class Flags:
    """Those of `FLAGS` that the project and the other plugins have left to us."""

    def __init__(self, parser: pytest.Parser) -> None:
        self._parser: Any = parser
        self._group: Any = parser.getgroup("cellbench", "tests of cells (cellbench)")
        self._dests: dict[str, str] = {}
        self._ini_keys: list[str] = []
        self._unset: set[str] = set()
        self._declared = False
        self.ceded: list[str] = []
        """The spellings that belong to somebody else."""

    def declare(self) -> None:
        if self._declared:
            return
        self._declared = True
        foreign = list(self._foreign())
        spelt = {spelling for option in foreign for spelling in option.names()}
        dests = {option.dest for option in foreign}
        for flag in FLAGS:
            self.ceded += [spelling for spelling in flag.spellings if spelling in spelt]
            if free := [spelling for spelling in flag.spellings if spelling not in spelt]:
                dest = f"cellbench_{flag.name}" if flag.name in dests else flag.name
                self._dests[flag.name] = dest
                self._group.addoption(*free, dest=dest, help=flag.purpose, **_parsing(flag))
            if flag.ini_type and flag.ini_key not in self._parser._inidict:
                self._ini_keys.append(flag.ini_key)
                unset: list[str] | None = [] if flag.repeats else None
                self._parser.addini(flag.ini_key, flag.purpose, flag.ini_type, default=unset)

    def on_command_line(self, config: pytest.Config) -> dict[str, Any]:
        """The values that were given, by the flag's name."""
        values = {name: getattr(config.option, dest, None) for name, dest in self._dests.items()}
        return {name: value for name, value in values.items() if value not in (None, False)}

    def in_ini_file(self, config: pytest.Config) -> dict[str, Any]:
        """The values that were given, by their key."""
        values = {}
        for key in self._ini_keys:
            try:
                values[key] = config.getini(key)
            except (TypeError, ValueError) as error:
                raise pytest.UsageError(f"{key} in the ini file: {error}") from None
        return {key: value for key, value in values.items() if value not in (None, "", [])}

    def withdraw(self, config: pytest.Config) -> None:
        """Free the names for conftests that load later. `config.getoption` still knows them."""
        given = self.on_command_line(config)
        self._unset = {dest for name, dest in self._dests.items() if name not in given}
        for option in self._group.options:
            for spelling in option.names() if hasattr(self._parser, "optparser") else ():
                self._parser.optparser._option_string_actions.pop(spelling, None)
        self._group.options.clear()

    def cede_defaults(self, config: pytest.Config) -> None:
        """An option that was declared after ours were withdrawn gets its own default."""
        for option in self._foreign() if self._unset else ():
            if option.dest in self._unset:
                self._unset.remove(option.dest)
                setattr(config.option, option.dest, getattr(option, "default", None))

    def _foreign(self) -> Iterator[Any]:
        for group in (self._parser._anonymous, *self._parser._groups):
            if group is not self._group:
                yield from group.options


def attach_values(args: Sequence[str]) -> list[str]:
    """With `--cell-seed=5` for `--cell-seed 5`, whose 5 is a path until the option is declared."""
    valued = {spelling for flag in FLAGS if flag.metavar for spelling in flag.spellings}
    attached: list[str] = []
    for arg in args:
        if attached and attached[-1] in valued and not arg.startswith("-"):
            attached[-1] += f"={arg}"
        else:
            attached.append(arg)
    return attached


def _parsing(flag: Flag) -> dict[str, Any]:
    if flag.metavar is None:
        return {"action": "store_true", "default": False}
    return {"action": "append" if flag.repeats else "store", "metavar": flag.metavar}
