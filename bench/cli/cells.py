"""The options by which every command is told which cells to work on."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from bench.errors import InputError

if TYPE_CHECKING:
    from bench.program import Program
    from bench.rigs.base import Rig

DEFAULT_PROGRAM = "firefly"


def seed_option(
    purpose: str = "all that is random: emulated cells, fault targets, programs",
    default: int | None = 0,
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """With `default=None`, the command can tell that no seed was given, and must itself use 0."""
    return click.option(
        "--seed",
        type=click.IntRange(0, 2**32 - 1),
        default=default,
        metavar="N",
        help=f"Seed for {purpose}.  [default: 0]",
    )


@dataclass(frozen=True)
class CellSource:
    emulate: str | None = None
    seed: int = 0
    hil: bool = False
    ports: tuple[str, ...] = ()
    lab: str | None = None
    required_hosts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.emulate is not None and (self.hil or self.ports or self.lab):
            raise InputError("--emulate does not go with --hil, --port or --lab")
        if "" in (self.lab, *self.ports):
            raise InputError("--port and --lab need a value; an empty one names no cells")
        if self.required_hosts and not self.lab:
            raise InputError("--require-host needs --lab")

    @property
    def named(self) -> bool:
        """Whether the user said which cells."""
        return self.emulate is not None or bool(self.hil or self.ports or self.lab)

    def open_rig(self, program: Program | None = None, *, allow_empty: bool = False) -> Rig:
        """Emulated cells come with `program` in flash, or firefly; real ones are left alone."""
        if self.emulate is None:
            from bench.swarm.connect import open_rig

            return open_rig(
                self.ports, self.lab, allow_empty=allow_empty, required_hosts=self.required_hosts
            )

        from bench.layout import Layout
        from bench.program import Program
        from bench.rigs.emulator import EmulatedRig

        layout = Layout.parse(self.emulate)
        return EmulatedRig(layout, self.seed, program or Program.load(DEFAULT_PROGRAM))


def cell_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options to a command, which receives them as `source`."""

    @click.option(
        "--emulate",
        metavar="LAYOUT",
        help="Use emulated cells: grid:WxH, disc:R, digit:4, polyomino:T4, or a layout file.",
    )
    @seed_option()
    @click.option("--hil", is_flag=True, help="Use real cells, or fail.")
    @click.option(
        "--port", "ports", multiple=True, metavar="PATH_OR_URL", help="Use this port. Repeatable."
    )
    @click.option("--lab", metavar="URL", help="Use the cells of the lab at this NATS server.")
    @click.option(
        "--require-host",
        "required_hosts",
        multiple=True,
        metavar="NAME",
        help="Fail unless this host, or `all` that the lab has known, offers cells. Repeatable.",
    )
    @functools.wraps(command)
    def with_source(
        *args: Any,
        emulate: str | None,
        seed: int,
        hil: bool,
        ports: tuple[str, ...],
        lab: str | None,
        required_hosts: tuple[str, ...],
        **options: Any,
    ) -> Any:
        source = CellSource(emulate, seed, hil, ports, lab, required_hosts)
        return command(*args, source=source, **options)

    return with_source
