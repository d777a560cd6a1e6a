"""Keeps the monitor in hand whatever its terminal does: sends stray bytes, or goes away."""

import codecs
import sys
from functools import partial


def accept_any_input() -> None:
    """Textual takes input for strict UTF-8, and one other byte would end it (its issue 6456)."""
    if sys.platform != "win32":
        from textual.drivers import linux_driver

        forgiving = partial(codecs.getincrementaldecoder("utf-8"), errors="replace")
        vars(linux_driver)["getincrementaldecoder"] = lambda _: forgiving


def is_gone() -> bool:
    """A terminal that has hung up is no terminal any more. SIGHUP may come late, or never."""
    return not (sys.stdin.isatty() and sys.stderr.isatty())
