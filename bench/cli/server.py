"""`cellbench server`: a NATS server for a small lab."""

import os
from pathlib import Path

import click

from bench.cli.output import note
from bench.interrupts import until_stopped
from bench.lab.access import DEFAULT_PORT, TOKEN_VARIABLE
from bench.lab.server import ServerSettings, serve

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command("server")
@click.option(
    "--listen",
    default=f"127.0.0.1:{DEFAULT_PORT}",
    show_default=True,
    metavar="HOST:PORT",
    help="Where to listen; port 0 picks a free one.",
)
@click.option("--tls-cert", type=_FILE, help="Require TLS, with this PEM certificate.")
@click.option("--tls-key", type=_FILE, help="The certificate's private key.")
def command(listen: str, tls_cert: Path | None, tls_key: Path | None) -> None:
    """Start a NATS server for a small lab, and print its URL.

    If CELLBENCH_LAB_TOKEN is set, agents and clients must present it. Without it the server
    listens on loopback only, and makes a token that only your own agents and commands can find.
    """
    settings = ServerSettings(listen, os.environ.get(TOKEN_VARIABLE, "").strip(), tls_cert, tls_key)
    with until_stopped():
        serve(settings, click.echo, note)
