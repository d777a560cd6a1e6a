"""The options by which every command is told which cells to work on."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bench.cli.output import note
from bench.errors import InputError
from bench.route import Route

if TYPE_CHECKING:
    from bench.check import Settings
    from bench.fleet.table_file import Table
    from bench.program import Program
    from bench.protocol import Fault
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


cables_option = click.option(
    "--cables",
    type=click.IntRange(1),
    metavar="N",
    help="Give only the first N emulated tiles a cable, and reach the others through them.",
)

history_option = click.option(
    "--history/--no-history",
    default=None,
    help="Whether to keep a record for `fleet health`.  [default: for real cells]",
)


@dataclass(frozen=True)
class CellSource:
    emulate: str | None = None
    seed: int = 0
    hil: bool = False
    ports: tuple[str, ...] = ()
    lab: str | None = None
    required_hosts: tuple[str, ...] = ()
    relay: bool = False
    cables: int | None = None
    table_path: Path | None = None
    no_table: bool = False
    table: Table | None = None
    """Set by `on_table`."""

    def __post_init__(self) -> None:
        if self.emulate is not None and (self.hil or self.ports or self.lab):
            raise InputError("--emulate does not go with --hil, --port or --lab")
        if "" in (self.lab, *self.ports):
            raise InputError("--port and --lab need a value; an empty one names no cells")
        if self.table_path and (self.no_table or self.emulate is not None) and not self.table:
            raise InputError("--table does not go with --no-table or --emulate")

    def on_table(self, *, relay: bool = True) -> CellSource:
        """With what cellbench.toml says, wherever no option says otherwise. Without `relay`, for a
        job that needs cables, the file's relay is left off."""
        if self.no_table or self.emulate is not None:
            return self
        from bench.fleet import table_file

        if (path := self.table_path or table_file.find(Path.cwd())) is None:
            return self
        table = table_file.read(path)
        if table.emulate and self.named:
            return self  # The file's tiles are not the real ones that were asked for.
        note(f"Using {path.name if path.parent == Path.cwd() else path}.")
        if table.emulate:
            cables, seed = self.cables or (table.cables if relay else None), self.seed or table.seed
            return replace(self, table=table, emulate=table.emulate, seed=seed, cables=cables)
        source = replace(self, table=table, relay=self.relay or (relay and table.relay))
        if self.ports or self.lab:
            return source
        hosts = self.required_hosts or table.required_hosts
        return replace(source, ports=table.ports, lab=table.lab, required_hosts=hosts)

    def demand(self, settings: Settings | None = None) -> Settings:
        """The settings, with the shape and the tiles of the table."""
        from bench.check import Settings

        settings = settings or Settings()
        return self.table.demand(settings) if self.table else settings

    def history(self, option: bool | None) -> bool | None:
        """Whether a record is wanted; None leaves that to the kind of the cells."""
        return self.table.history if option is None and self.table else option

    @property
    def named(self) -> bool:
        """Whether the user said which cells."""
        return self.emulate is not None or bool(self.hil or self.ports or self.lab or self.table)

    @property
    def relays(self) -> bool:
        """Whether cells without a cable are to be reached too."""
        return self.relay or self.cables is not None

    @property
    def route(self) -> Route:
        from bench.lab import public_url

        lab = self.lab and public_url(self.lab)
        return Route(self.emulate, self.seed, self.cables, self.ports, lab, self.relay)

    def refuse_idle_seed(self, *, also_with: str = "") -> None:
        """For a command that has no use for a seed but to emulate cells."""
        if self.seed and self.emulate is None:
            raise InputError(f"--seed has nothing to seed here; it goes with --emulate{also_with}")

    def open_rig(
        self,
        program: Program | None = None,
        *,
        allow_empty: bool = False,
        faults: Sequence[Fault] = (),
    ) -> Rig:
        """Emulated cells come with `program` in flash, or firefly; real ones are left alone.

        Only emulated cells get the `faults`, which are there from the start.
        """
        if self.cables is not None and self.emulate is None:
            raise InputError("--cables goes with --emulate; for real cells, use --relay")
        if self.required_hosts and not self.lab:
            raise InputError("--require-host needs --lab")
        if self.emulate is None:
            from bench.swarm.connect import open_rig

            return open_rig(
                self.ports, self.lab, allow_empty=allow_empty, required_hosts=self.required_hosts
            )

        from bench.layout import Layout
        from bench.program import Program
        from bench.rigs.emulator import EmulatedRig

        layout = Layout.parse(self.emulate)
        flashed = program or Program.load(DEFAULT_PROGRAM)
        return EmulatedRig(layout, self.seed, flashed, cables=self.cables, faults=faults)


def cell_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options to a command, which receives them as `source`, with cellbench.toml read."""

    @functools.wraps(command)
    def on_table(*args: Any, source: CellSource, **options: Any) -> Any:
        return command(*args, source=source.on_table(), **options)

    return typed_cell_options(on_table)


def typed_cell_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The same, for a command that calls `source.on_table` itself, if it has a use for the file."""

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
    @click.option("--relay", is_flag=True, help="Also reach the cells that have no cable.")
    @cables_option
    @click.option(
        "--table",
        "table_path",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="The table's file.  [default: cellbench.toml, here or in a folder above]",
    )
    @click.option("--no-table", is_flag=True, help="Ignore cellbench.toml.")
    @functools.wraps(command)
    def with_source(*args: Any, **options: Any) -> Any:
        names = {field.name for field in fields(CellSource)} - {"table"}
        source = CellSource(**{name: options.pop(name) for name in names})
        return command(*args, source=source, **options)

    return with_source
