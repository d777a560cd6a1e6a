"""Where a lab's server is and how to get in. Nothing here ever repeats a secret."""

import os
import re
import ssl
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from bench.errors import InputError
from bench.files import cause, read_bounded

DEFAULT_PORT = 4222
TOKEN_VARIABLE = "CELLBENCH_LAB_TOKEN"
_MAX_CREDS_BYTES = 64 << 10
_BAD_URL = (
    "the lab's URL must look like nats://HOST:PORT or tls://USER:PASSWORD@HOST:PORT, "
    "with any / ? # in a password percent-encoded"
)


@dataclass(frozen=True)
class Access:
    url: str
    """Without credentials."""
    options: dict[str, Any] = field(repr=False)
    """For `nats.connect`."""

    @classmethod
    def parse(cls, url: str) -> "Access":
        """From a URL, and the environment for whatever the URL does not say."""
        public, options = _split(url)
        if not options and (token := os.environ.get(TOKEN_VARIABLE, "").strip()):
            options["token"] = token
        if creds := os.environ.get("CELLBENCH_LAB_CREDS"):
            if b"NKEY SEED" not in read_bounded(creds, _MAX_CREDS_BYTES, "credentials file"):
                raise InputError(f"{creds}: not a NATS credentials file (CELLBENCH_LAB_CREDS)")
            options["user_credentials"] = creds
        if authority := os.environ.get("CELLBENCH_LAB_CA"):
            try:
                options["tls"] = ssl.create_default_context(cafile=authority)
            except OSError as error:
                reason = "it is not PEM" if isinstance(error, ssl.SSLError) else cause(error)
                raise InputError(f"{authority}: cannot read CELLBENCH_LAB_CA: {reason}") from None
        return cls(public, options)


def public_url(url: str) -> str:
    """A lab's URL without its credentials, fit for a log."""
    return _split(url)[0]


def _split(url: str) -> tuple[str, dict[str, Any]]:
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname or "", parts.port
    except ValueError:
        raise InputError(_BAD_URL) from None
    if (
        parts.scheme not in ("nats", "tls")
        or not re.fullmatch(r"[\w.:-]{1,253}", host, re.ASCII)
        or port == 0
        or parts.path.strip("/") + parts.query + parts.fragment
    ):
        raise InputError(_BAD_URL)
    options = {}
    if parts.password is not None:
        options = {"user": unquote(parts.username or ""), "password": unquote(parts.password)}
    elif parts.username:
        options = {"token": unquote(parts.username)}
    host = f"[{host}]" if ":" in host else host
    return f"{parts.scheme}://{host}:{port or DEFAULT_PORT}", options
