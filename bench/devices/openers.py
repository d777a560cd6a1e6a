"""Which other programs have a port open. Only Linux tells, and only of processes that we own."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from bench.text import printable

_PROC = Path("/proc")


def openers(ports: Iterable[str]) -> dict[str, str]:
    """For each port that another process has open, that process in words."""
    names = {os.path.realpath(port): port for port in ports}
    found: dict[str, str] = {}
    for process in _PROC.glob("[0-9]*"):
        if process.name != str(os.getpid()):
            with suppress(OSError):
                for path in _used_by(process) & names.keys():
                    command = (process / "comm").read_text("utf-8", "replace").strip()
                    found.setdefault(names[path], f"{printable(command)} (pid {process.name})")
    return found


def _used_by(process: Path) -> set[str]:
    """What a process has open, without the pseudo-terminals whose other end it serves."""
    opened, served = set(), set()
    for descriptor in (process / "fd").iterdir():
        with suppress(OSError):
            opened.add(path := str(descriptor.readlink()))
            if path.endswith("/ptmx"):
                facts = (process / "fdinfo" / descriptor.name).read_text("ascii")
                served.add("/dev/pts/" + facts.partition("tty-index:")[2].strip())
    return opened - served
