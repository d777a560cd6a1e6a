"""`cellbench agent`: offers this computer's cells to a lab."""

import asyncio
import re
import socket
import zlib
from contextlib import closing

import click

from bench.cli.cells import DEFAULT_PROGRAM, seed_option
from bench.cli.output import note
from bench.errors import InputError
from bench.interrupts import on_stop
from bench.lab import require_extra
from bench.lab.access import Access
from bench.rigs.base import Rig


@click.command("agent")
@click.option("--lab", "url", required=True, metavar="URL", help="The lab's NATS server.")
@click.option("--name", help="Its name in the lab.  [default: made from the host's name]")
@click.option(
    "--port",
    "ports",
    multiple=True,
    metavar="PATH_OR_URL",
    help="Offer just this port. Repeatable.",
)
@click.option("--emulate", "layout", metavar="LAYOUT", help="Offer emulated cells instead.")
@seed_option()
@click.option("--forget", metavar="NAME", help="Only make the lab forget a host that has left it.")
def command(
    url: str,
    name: str | None,
    ports: tuple[str, ...],
    layout: str | None,
    seed: int,
    forget: str | None,
) -> None:
    """Offer this computer's cells to a lab, until stopped.

    It offers every cell on USB, those plugged in later too. Credentials come from the URL, or
    better from CELLBENCH_LAB_TOKEN or CELLBENCH_LAB_CREDS, which other users cannot see.
    """
    require_extra()
    from bench.lab.agent import Agent, forget_host

    if ports and layout is not None:
        raise InputError("give --port or --emulate, not both")
    if seed and layout is None:
        raise InputError("--seed has nothing to seed here; it goes with --emulate")
    access = Access.parse(url)
    if forget is not None:
        if name or ports or layout is not None:
            raise InputError("--forget starts no agent, so it goes only with --lab")
        asyncio.run(forget_host(access, forget))
        note(f"the lab has forgotten host {forget}")
        return
    name = name or _default_name(f"{layout} {seed}" if layout else " ".join(sorted(ports)))

    async def serve(rig: Rig) -> None:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        with on_stop(lambda: loop.call_soon_threadsafe(stop.set)):
            await Agent(rig, access, name, note, fixed=bool(ports)).run(stop)

    with closing(_open_rig(ports, layout, seed)) as rig:
        asyncio.run(serve(rig))


def _open_rig(ports: tuple[str, ...], layout: str | None, seed: int) -> Rig:
    if layout is not None:
        from bench import secret
        from bench.layout import Layout
        from bench.program import Program
        from bench.rigs.emulator import EmulatedRig

        program = Program.load(DEFAULT_PROGRAM)
        shape, owner = Layout.parse(layout), secret.for_emulated_cells()
        return EmulatedRig(shape, seed, program, heartbeats=False, owner=owner)
    from bench.rigs.serial import SerialRig

    return SerialRig(ports, heartbeats=False)


def _default_name(cells: str) -> str:
    """The same at every start, and different for agents that share a host."""
    host = re.sub("[^A-Za-z0-9_-]", "-", socket.gethostname().partition(".")[0])[:48] or "host"
    return f"{host}-{zlib.crc32(cells.encode(errors='replace')):08x}" if cells else host
