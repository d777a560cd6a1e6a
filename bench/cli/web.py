"""`cellbench web`: the browser simulator, served on loopback or exported as static files."""

import contextlib
import os
import sys
import threading
import webbrowser
from pathlib import Path

import click

from bench.cli.output import note, overwrite_option, refuse_idle_overwrite
from bench.errors import BenchError, InputError
from bench.interrupts import until_stopped
from bench.web.server import SiteServer
from bench.web.site import export, site_files

# The same from run to run where it can be, so that a copied link goes on working.
_USUAL_PORT = 8350


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help=f"The TCP port to listen on.  [default: {_USUAL_PORT}, or any if that is taken]",
)
@click.option("--no-open", is_flag=True, help="Print the address, but start no browser.")
@click.option(
    "--export",
    "folder",
    type=click.Path(file_okay=False),
    metavar="DIR",
    help="Write the page as static files for any web server, and exit.",
)
@overwrite_option
def command(port: int | None, no_open: bool, folder: str | None, overwrite: bool) -> None:
    """Open the simulator in a browser. It runs the cells' own firmware, as WebAssembly."""
    refuse_idle_overwrite(overwrite, folder, "--export")
    if folder is not None:
        if port is not None:
            raise InputError("--export serves nothing, so it takes no --port")
        if not folder:
            raise InputError("--export needs the name of a folder")
        count = export(Path(folder), overwrite=overwrite)
        note(f"Wrote {count} files to {folder}. Put that folder on any web server.")
        return
    with _listen(port) as server, until_stopped():
        click.echo(server.url)
        note("Serving the simulator. Ctrl-C stops.")
        if not no_open and _has_desktop():
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        server.serve_forever()


def _listen(port: int | None) -> SiteServer:
    files = site_files()
    if port is None:
        with contextlib.suppress(BenchError):
            return SiteServer(files, _USUAL_PORT)
    return SiteServer(files, port or 0)


def _has_desktop() -> bool:
    """Without one, Linux would start a text browser in this terminal, which cannot run the page."""
    hints = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform != "linux" or any(os.environ.get(name) for name in hints)
