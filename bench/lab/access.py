"""Where a lab's server is and how to get in. Nothing here ever repeats a secret."""

import os
import re
import ssl
from collections import UserString
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

import webencodings

from bench.errors import InputError
from bench.files import read_bounded
from bench.lab import own_token

DEFAULT_PORT = 4222
TOKEN_VARIABLE = "CELLBENCH_LAB_TOKEN"
_MAX_CREDS_BYTES = 64 << 10
_MAX_CA_BYTES = 4 << 20
_BAD_URL = (
    "the lab's URL must look like nats://HOST:PORT or tls://USER:PASSWORD@HOST:PORT, "
    "with any / ? # in a password percent-encoded"
)


@dataclass(frozen=True)
class Access:
    url: str
    """Without credentials."""
    options: dict[str, Any] = field(repr=False)
    """The credentials and the authority that the user gave."""

    @classmethod
    def parse(cls, url: str) -> "Access":
        """From a URL, and the environment for whatever the URL does not say."""
        public, options = _split(url)
        if not options and (token := os.environ.get(TOKEN_VARIABLE, "").strip()):
            options["token"] = token
        if creds := os.environ.get("CELLBENCH_LAB_CREDS"):
            options["user_credentials"] = _credentials(creds)
        if authority := os.environ.get("CELLBENCH_LAB_CA"):
            options["tls"] = _trusting(authority)
        return cls(public, options)

    def arguments(self) -> dict[str, Any]:
        """For one call of `nats.connect`. A server makes a new token at each start."""
        has_credentials = self.options.keys() - {"tls"}
        if has_credentials or not (token := own_token.find(self.url)):
            return {"servers": self.url, **self.options}
        # `localhost` also means ::1, where somebody else may listen.
        url = self.url.replace("//localhost:", "//127.0.0.1:")
        host = urlsplit(self.url).hostname
        return {"servers": url, "token": token, "tls_hostname": host, **self.options}


def public_url(url: str) -> str:
    """A lab's URL without its credentials, fit for a log."""
    return _split(url)[0]


def _credentials(path: str) -> str | UserString:
    """nats-py misreads any other line end than LF, and loops for ever if the JWT is missing."""
    data = read_bounded(path, _MAX_CREDS_BYTES, "credentials file")
    text = _tidied(data)
    if not all(f"BEGIN {part}" in text for part in ("NATS USER JWT", "USER NKEY SEED")):
        raise InputError(f"{path}: not a NATS credentials file (CELLBENCH_LAB_CREDS)")
    # A path is read again on each reconnection, which picks up renewed credentials.
    return path if text.encode() == data else UserString(text)


def _trusting(path: str) -> ssl.SSLContext:
    text = _tidied(read_bounded(path, _MAX_CA_BYTES, "file of CELLBENCH_LAB_CA"))
    try:
        return ssl.create_default_context(cadata=text)
    except ssl.SSLError:
        raise InputError(f"{path}: cannot read CELLBENCH_LAB_CA: it is not PEM") from None


def _tidied(data: bytes) -> str:
    """Keys or certificates as their tools wrote them: ASCII, with an LF after each bare line.

    It is never empty, which as a list of authorities would select the system's.
    """
    text = webencodings.decode(data, "utf-8")[0].encode("ascii", "ignore").decode()
    return "".join(f"{line.strip()}\n" for line in re.split(r"\r*\n|\r", text.rstrip("\x1a\r\n")))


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
