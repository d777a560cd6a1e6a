"""The token that a server makes when it is given none, in a file that only its user can read.

It is new at each start, and is shown only to the address where that server listens. So it is
worth nothing to another user who takes the port while the server is down.
"""

import ipaddress
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from bench.errors import MachineError
from bench.files import make_folder, write_atomically
from bench.machine import data_folder


def loopback_address(host: str) -> str | None:
    """None for a host that is not this computer's loopback."""
    with suppress(ValueError):
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
        if address.is_loopback:
            return str(address)
    return None


@contextmanager
def kept(url: str, token: str) -> Iterator[Path]:
    """Leave the token where `find` looks, for as long as its server runs."""
    path = _path(url)
    make_folder(path.parent)
    write_atomically(path, token.encode(), private=True)
    try:
        yield path
    finally:
        if find(url) == token:  # The next server may have the port already.
            with suppress(OSError):
                path.unlink()


def find(url: str) -> str | None:
    """The token of this user's own server at this URL, if there is one."""
    if loopback_address(urlsplit(url).hostname or ""):
        with suppress(MachineError, OSError, UnicodeError):
            return _path(url).read_text("ascii")
    return None


def _path(url: str) -> Path:
    parts = urlsplit(url)
    name = f"{loopback_address(parts.hostname or '')}-{parts.port}.token"
    return data_folder() / "lab" / name.replace(":", "_")
